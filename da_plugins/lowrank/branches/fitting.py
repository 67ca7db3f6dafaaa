"""The likeliest paths through a window, from many starts at once.

A path is a first state and the process noise w of each move. Its cost is −2 ln prior + Σ |w|² +
Σ |whitened residual|², which the Levenberg-Marquardt method lowers.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from da_core import Array, Ensemble, FilterError, Observation, StateSpaceModel
from da_core.algebra import (
    Fit,
    LeastSquares,
    SquareRoot,
    Step,
    checked_jacobians,
    gauss_newton,
    squares,
    upper,
)
from da_core.derivatives import Replay
from da_plugins.lowrank.branches.kernels import sweep
from da_plugins.lowrank.branches.window import Window, wrapped
from da_plugins.lowrank.carried.differences import by_differences
from da_plugins.lowrank.carried.motion import by_tangent

_CONVERGED = 0.02  # The fall in cost that a full step still promises.
_FIRST_DAMPING = 1e-3  # Of the mean curvature, for a start that is only a guess.
_PATIENCE = 6  # The steps after which the worse paths are given up, if they are far behind.
_FAR_BEHIND = 100.0
_DIFFERENCES = 0.01  # Of the prior's spread: the scale on which a model is differenced.


@attrs.define(eq=False)
class Paths:
    """Paths, each with the solution of the problem that is linearized about it. See `sweep`.

    `system` is the triangle [[R, z], [0, ρ]] of the prior and all readings, in the prior's
    coordinates. `gain` is the fall in cost that the linearized problem promises.
    """

    states: Array
    draws: Array
    gains: Array
    system: Array
    last: Array
    cost: Array
    gain: Array
    volume: Array

    def take(self, rows: Any) -> "Paths":
        return Paths(*(x[rows] for x in attrs.astuple(self, recurse=False)))

    @staticmethod
    def joined(parts: Iterable["Paths"]) -> "Paths":
        return Paths(
            *map(
                np.concatenate, zip(*(attrs.astuple(x, recurse=False) for x in parts), strict=True)
            )
        )


class _Iterate(NamedTuple):
    """One path, with the damping and the length of its next step."""

    path: Paths
    damping: float
    length: float


@attrs.define(eq=False)
class _Search(LeastSquares[_Iterate]):
    """A trial runs the tangents too, so each path comes linearized. `rounds` limits the trials."""

    step: Callable[[Paths, Array, Array], Paths]
    rounds: int

    sufficient, shortest = 0.0, 1e-3

    def linearize(self, point: _Iterate, iteration: int) -> Step:
        return Step(point.path.cost.item(), point.path.gain.item(), point, point.length)

    def is_negligible(self, step: Step) -> bool:
        return math.isfinite(step.cost) and step.slope <= _CONVERGED

    def attempt(self, step: Step, length: float) -> tuple[_Iterate, float]:
        return self.attempts([step], [length])[0]

    def attempts(self, steps: list[Step], lengths: list[float]) -> list[tuple[_Iterate, float]]:
        paths = Paths.joined(step.direction.path for step in steps)
        damping = np.array([step.direction.damping for step in steps])
        # Each halving of the length has raised the damping fourfold.
        shortened = np.array([step.length for step in steps]) / lengths
        weakest = np.square(np.diagonal(paths.system, 0, 1, 2)[:, :-1]).min(axis=1)
        raised = np.maximum(damping, 0.075 * weakest) * shortened**2
        damping = np.where(shortened > 1, raised, damping)
        trials = self.step(paths, damping, np.array(lengths))
        return [
            (_Iterate(trials.take([i]), damping[i] / 5, min(2 * length, 1.0)), trials.cost[i])
            for i, length in enumerate(lengths)
        ]

    def pursued(self, fits: list[Fit[_Iterate]], going: list[int], rounds: int) -> list[int]:
        costs = np.array([fit.point.path.cost.item() for fit in fits])
        going = [i for i in going if costs[i] < math.inf and rounds < self.rounds]
        if going and (rounds + 1) % _PATIENCE == 0:
            bar = max(costs.min() + _FAR_BEHIND, np.median(costs[going]))
            return [i for i in going if costs[i] <= bar]
        return going


@attrs.define(eq=False)
class Fitter:
    """Fits paths for one model, and counts its runs. With no model, the state stands still.

    `samples` is the number of forecasts that show the noise of a model with no tangent.
    """

    model: StateSpaceModel | None
    seed: int
    memory: dict[str, Any]
    scale: Array
    samples: int = 32
    runs: int = 0

    def fit(self, window: Window, tracks: Array, steps: int, guessed: Any, ends: bool) -> Paths:
        """The paths after at most `steps` steps. One that is not finite has an infinite cost.

        `tracks` is (paths, times, state), with NaN where the model is to fill in. `guessed` marks
        those that may be far from a solution. With `ends`, the paths come with `last`.
        """
        with np.errstate(
            all="ignore"
        ):  # A long step may leave the range of the model or the operator.
            paths = self._run(window, tracks, None, ends)
            if not np.isnan(tracks[:, 1:]).all():  # A track need not obey the model.
                still = np.zeros(len(tracks))
                paths = self._step(window, paths, still, 1 + still, ends)
            curvatures = np.square(paths.system[:, :-1, :-1]).sum(axis=1).mean(axis=1)
            damping = np.where(guessed, _FIRST_DAMPING * curvatures, 0.0)
            if not len(tracks):
                return paths
            starts = [_Iterate(paths.take([i]), each, 1.0) for i, each in enumerate(damping)]
            search = _Search(partial(self._step, window, ends=ends), steps)
            return Paths.joined(fit.point.path for fit in gauss_newton(search, starts, steps))

    def move(self, state: Array, start: float, stop: float, out: Array) -> None:
        """Write the noise factor, the tangent and the forecast to `out`, as `sweep` takes them."""
        model, size = self.model, len(state)
        if model is None or stop == start:
            out[size:-1], out[-1] = np.eye(size), state
            return
        step = model.forecast_with_tangent(state, start, stop)
        if step is not None and type(step.tangent) is np.ndarray:
            moved, tangent, runs = step.state, step.tangent.T, 1
            noise = [] if step.noise_factor is None else [step.noise_factor]
        else:
            scale = _DIFFERENCES * np.where(self.scale > 0, self.scale, 1.0)
            try:
                if step is not None:
                    motion = by_tangent(model, step, state, np.diag(scale))
                else:  # The same draws for each path and step, so that the cost is a function.
                    replay = Replay(model, start, stop, [self.seed, hash(start) % 2**63])
                    motion = by_differences(
                        replay, state, np.diag(scale), self.samples, self.memory
                    )
            except FilterError:
                out[-1] = np.nan
                return
            moved, tangent, runs = motion.mean, motion.rows / scale[:, None], motion.runs
            noise = motion.noise
        self.runs += runs
        out[size:-1], out[-1] = tangent, moved
        if len(noise) == 1 and type(noise[0]) is np.ndarray and noise[0].shape[1] <= size:
            out[: noise[0].shape[1]] = noise[0].T
        elif noise:
            rows = SquareRoot.of_sum(noise, size, size, np.random.default_rng(0)).rows
            out[: len(rows)] = rows

    def _step(
        self, window: Window, paths: Paths, damping: Array, lengths: Array, ends: bool
    ) -> Paths:
        system = np.nan_to_num(paths.system[:, :-1])
        pull = np.sqrt(np.nan_to_num(damping) + 1e-300)[:, None, None] * np.eye(*system.shape[1:])
        system = upper(np.concatenate([system, pull], axis=1))[:, : system.shape[1]]
        change = np.linalg.solve(system[:, :, :-1], system[:, :, -1:])[:, :, 0]
        tracks = np.full(paths.states.shape, np.nan)
        tracks[:, 0] = paths.states[:, 0] + change @ window.prior.basis
        return self._run(window, tracks, (paths, lengths[:, None]), ends)

    def _run(
        self, window: Window, tracks: Array, guide: tuple[Paths, Array] | None, ends: bool
    ) -> Paths:
        """Run the model along the tracks, or with the noise that the `guide` calls for."""
        assert window.observations is not None
        (count, cycles, size), times = tracks.shape, window.times.tolist()
        sensors = max(len(x.values) for x in window.observations if x is not None)
        states, draws = tracks.copy(), np.zeros(tracks.shape)
        moves = np.zeros((count, cycles, 2 * size + 1, size))
        readings = np.zeros((count, cycles, size + 1, sensors))
        failed, given = np.zeros(count, np.bool_), ~np.isnan(tracks[:, :, 0])
        for k, observation in enumerate(window.observations):
            now = states[:, k]
            if k:
                move = moves[:, k]
                for row in np.flatnonzero(~failed):
                    self.move(states[row, k - 1], times[k - 1], times[k], move[row])
                if guide is None:
                    now = np.where(given[:, k, None], now, move[:, -1])
                else:
                    old, lengths = guide
                    change = (states[:, k - 1] - old.states[:, k - 1])[:, None]
                    draws[:, k] = old.draws[:, k] + lengths * (
                        old.gains[:, k, -1] - old.draws[:, k]
                    )
                    draws[:, k] -= (change @ old.gains[:, k, :-1])[:, 0]
                    now = move[:, -1] + (draws[:, k, None] @ move[:, :size])[:, 0]
                move[:, -1] -= now
            if not math.isfinite(now.sum()) or failed.any():
                failed |= ~np.isfinite(now).all(axis=1)
                now = np.where(failed[:, None], window.prior.origin, now)
            now = np.ascontiguousarray(now)
            states[:, k] = now = now if self.model is None else self.model.constrain(now)
            if observation is not None:
                _read(observation, now, readings[:, k, :, : len(observation.values)])
        return _solved(window, states, draws, moves, readings, failed, ends)


def _read(observation: Observation, states: Ensemble, out: Array) -> None:
    residuals = wrapped(observation.values - observation.predict(states), observation, states)
    out[:, -1] = residuals
    if math.isfinite(residuals.sum()):
        out[:, :-1] = checked_jacobians(states, observation).swapaxes(1, 2)
    elif (fine := np.isfinite(residuals).all(axis=1)).any():
        out[fine, :-1] = checked_jacobians(states[fine], observation).swapaxes(1, 2)
    out[:] = observation.noise.whiten(out)


def _solved(
    window: Window,
    states: Array,
    draws: Array,
    moves: Array,
    readings: Array,
    failed: Any,
    ends: bool,
) -> Paths:
    (count, cycles, size), prior = states.shape, window.prior
    gains, first = np.zeros((count, cycles, size + 1, size)), np.zeros((count, size + 1, size))
    last, sums = np.zeros((count, (2 * size + 1) * ends, size)), np.zeros((count, 2))
    for row in np.flatnonzero(~failed):
        sums[row] = sweep(readings[row], moves[row], gains[row], first[row], last[row])
    u = prior.coordinates(states[:, 0])
    own, seen = prior.linearized(u), np.concatenate([prior.basis @ first[:, :-1], first[:, -1:]], 1)
    system = upper(np.concatenate([own, seen.swapaxes(1, 2)], axis=1))
    cost = np.square(draws).sum(axis=(1, 2)) + np.square(readings[:, :, -1]).sum(axis=(1, 2))
    gain = cost + squares(own[:, :, -1].T) - sums[:, 0] - system[:, -1, -1] ** 2
    cost -= 2 * prior.log(u)
    volume = sums[:, 1] + np.log(np.abs(np.diagonal(system, 0, 1, 2)[:, :-1])).sum(axis=1)
    cost[failed | ~np.isfinite(cost + gain + volume)] = np.inf
    return Paths(states, draws, gains, system, last, cost, gain, volume)
