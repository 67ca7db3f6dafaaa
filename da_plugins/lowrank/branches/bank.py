"""A weighted bank of Kalman filters: their steps, and how they merge, end and split."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import (
    Array,
    Ensemble,
    Expectation,
    FilterError,
    InputError,
    Observation,
    StateSpaceModel,
)
from da_core.algebra import (
    SquareRoot,
    checked_jacobians,
    condition,
    log_density,
    posterior_mode,
    reciprocal,
    squares,
    upper,
)
from da_plugins.lowrank.branches.window import wrapped
from da_plugins.lowrank.carried.differences import by_differences
from da_plugins.lowrank.carried.motion import LinearForecast, by_tangent
from da_plugins.lowrank.carried.readings import blend_of
from da_plugins.lowrank.carried.stated_noise import replay_and_noise

HOPELESS = 25.0
"""A branch ends when its log weight is this far below the best."""

_SAME = 1.0  # The squared distance, in standard deviations, within which two branches agree.
_NUDGE = 1e-4  # Of the spread, to see what a relabelling does to the covariance.
_ITERATIONS = 8
# Three Gaussians that stand for a standard normal, with its variance.
_PIECES = ((-1.2, 0.26), (0.0, 0.48), (1.2, 0.26))
_PIECE_WIDTH = math.sqrt(1 - sum(weight * shift**2 for shift, weight in _PIECES))


class Branch(NamedTuple):
    """One Gaussian, of covariance rowsᵀ rows.

    `track` is its estimate at each time of the open window, and `memory` is what the differences of
    a model with no tangent have learned of its noise.
    """

    log_weight: float
    mean: Array
    rows: Array
    track: Ensemble
    memory: dict[str, Any]

    def root(self) -> SquareRoot:
        return SquareRoot(self.rows, self.rows[:0])


@attrs.define(eq=False)
class Expected(Expectation):
    """The bank's expectation, with each branch's readings and Jacobian."""

    readings: Any = None
    jacobians: Any = None
    whole: Any = None
    sensors: Any = slice(None)

    @classmethod
    def of(cls, bank: list[Branch], observation: Observation) -> "Expected":
        """A branch at which the operator is not finite takes no part in the mean."""
        means, values = np.array([branch.mean for branch in bank]), observation.values
        readings = observation.predict(means).copy()
        if len(bank) > 1:
            short = wrapped(residuals := values - readings, observation, means)
            readings = readings + np.nan_to_num(residuals - short)
        jacobians = checked_jacobians(means, observation)
        mean, deviations = readings[0], bank[0].rows.dot(jacobians[0].T)
        if len(bank) > 1:
            needed = ~np.isnan(values)
            fine = np.isfinite((readings + jacobians.sum(axis=2))[:, needed]).all(axis=1)
            if chosen := np.flatnonzero(fine).tolist():
                logs = np.array([bank[i].log_weight for i in chosen])
                weights = np.exp(logs - np.logaddexp.reduce(logs))
                mean = weights @ readings[chosen]
                parts = [
                    np.vstack([bank[i].rows @ jacobians[i].T, readings[i] - mean]) for i in chosen
                ]
                deviations = np.concatenate(
                    [w**0.5 * x for w, x in zip(weights, parts, strict=True)]
                )
        return cls(mean, deviations, None, readings, jacobians, observation)

    def widened(self, states: Ensemble, origin: Array) -> "Expected":
        """This with what the best branch's Jacobian, at `origin`, misses of these states' readings.

        Such misses have heavy tails, so they count double.
        """
        linear = self.readings[0] + (states - origin) @ self.jacobians[0].T
        with np.errstate(all="ignore"):
            misses = wrapped(self.whole.predict(states) - linear, self.whole, states)
        misses = np.nan_to_num(misses, posinf=0.0, neginf=0.0) * 2 / math.sqrt(len(states))
        return attrs.evolve(self, deviations=np.concatenate([self.deviations, misses]))

    def select(self, sensors: NDArray[np.intp]) -> "Expected":
        mean, deviations = self.mean[sensors], self.deviations.take(sensors, axis=1)
        each = self.readings[:, sensors], self.jacobians[:, sensors]
        return Expected(mean, deviations, None, *each, self.whole, sensors)


def motion(
    model: StateSpaceModel, branch: Branch, start: float, stop: float, rng: Generator, members: int
) -> LinearForecast:
    """What the model does to a branch, found as `ExtendedKalman` finds it."""
    if (step := model.forecast_with_tangent(branch.mean, start, stop)) is not None:
        return by_tangent(model, step, branch.mean, branch.rows)
    replay, stated = replay_and_noise(model, branch.mean, start, stop, rng)
    forecast = by_differences(replay, branch.mean, branch.rows, members, branch.memory)
    forecast.noise += stated
    return forecast


def moved(
    bank: list[Branch],
    model: StateSpaceModel,
    times: tuple[float, float],
    members: int,
    rng: Generator,
) -> tuple[list[Branch], int]:
    """The branches whose forecasts are finite, and the number of model runs."""
    kept, runs = [], 0
    for branch in bank:
        try:
            step = motion(model, branch, *times, rng, members)
        except FilterError:
            continue
        runs += step.runs
        rows = SquareRoot(step.rows, step.rows[:0]).plus(step.noise, len(step.mean), rng).rows
        if math.isfinite(step.mean.sum() + rows.sum()):
            mean = model.constrain(step.mean[None])[0]
            kept.append(Branch(branch.log_weight, mean, rows, branch.track, step.memory))
    if not kept:
        raise FilterError(
            f"{type(model).__name__}'s forecast is not finite for any branch. Try a shorter model "
            "step or a narrower prior."
        )
    return kept if len(kept) == len(bank) else normalized(kept)[0], runs


def updated(
    branch: Branch, observation: Observation, readings: Array, jacobian: Array
) -> tuple[Branch, Array] | None:
    """The branch after the readings, and its whitened residuals. `None` if they are not finite.

    Its weight is multiplied by the density that it gave the readings.
    """
    noise, deviations = observation.noise, branch.rows.dot(jacobian.T)
    density = log_density(observation.values, readings, deviations, noise)
    if not math.isfinite(density):
        return None
    residuals = observation.values - readings
    step, rows = condition(branch.rows, noise.whiten(deviations), noise.whiten(residuals))
    mean = observation.constrain((branch.mean + step)[None])[0]
    after = Branch(branch.log_weight + density, mean, rows, branch.track, branch.memory)
    return after, noise.whiten(residuals - jacobian.dot(step))


def curvature(branch: Branch, observation: Observation, readings: Array) -> tuple[float, Array]:
    """How far the operator is from linear over a branch, and along which mix of its rows.

    The measure is the summed square of the second-order terms at one standard deviation, in units
    of the noise.
    """
    rows = branch.rows
    if not len(rows):
        return 0.0, np.empty(0)
    axes = _principal(rows)
    states = observation.constrain(branch.mean + np.concatenate([axes @ rows, -axes @ rows]))
    with np.errstate(all="ignore"):
        changes = wrapped(observation.predict(states) - readings, observation, states)
    bends = observation.noise.whiten(np.nan_to_num(changes[: len(axes)] + changes[len(axes) :]) / 2)
    sizes = squares(bends.T)
    return float(sizes.sum()), axes[np.argmax(sizes)]


def discrepancy(bank: list[Branch], model: StateSpaceModel | None) -> float | None:
    """The RMS `relative_discrepancy` from the estimate that the bank expects, if the model has one.

    Within the best branch it is taken as linear, so the squares along its axes add up.
    """
    if model is None:
        return None
    best, steps = bank[0], _principal(bank[0].rows) @ bank[0].rows
    states = np.vstack([best.mean + steps, best.mean - steps, *(x.mean for x in bank)])
    if (sizes := model.relative_discrepancy(model.constrain(states), best.mean)) is None:
        return None
    if np.shape(sizes) != (len(states),):
        raise InputError(
            f"{type(model).__name__}.relative_discrepancy returned the shape {np.shape(sizes)}. "
            f"Return one number for each of the {len(states)} states."
        )
    weights = np.exp(
        [best.log_weight - math.log(2)] * 2 * len(steps) + [x.log_weight for x in bank]
    )
    return math.sqrt(weights @ np.square(sizes))


def split(branch: Branch, axis: Array, observation: Observation) -> list[tuple[Branch, Array]]:
    """`updated` for three narrower pieces of a branch, each linearized where it fits best."""
    along = axis @ branch.rows
    rows = branch.rows - (1 - _PIECE_WIDTH) * np.outer(axis, along)
    pieces = []
    for shift, weight in _PIECES:
        mean = observation.constrain((branch.mean + shift * along)[None])[0]
        piece = branch._replace(
            log_weight=branch.log_weight + math.log(weight), mean=mean, rows=rows
        )
        try:
            best = posterior_mode(mean, blend_of(piece.root()), observation, _ITERATIONS).state
        except FilterError:
            continue
        jacobian = checked_jacobians(best[None], observation)[0]
        readings = observation.predict(best[None])[0] + jacobian @ (mean - best)
        pieces.append(updated(piece, observation, readings, jacobian))
    return [piece for piece in pieces if piece is not None]


def normalized(bank: list[Branch]) -> tuple[list[Branch], float]:
    """The branches that are not hopeless, likeliest first, and the log of the weights' old sum."""
    if len(bank) == 1:
        return [bank[0]._replace(log_weight=0.0)], bank[0].log_weight
    bank = sorted(bank, key=lambda branch: -branch.log_weight)
    bank = [branch for branch in bank if branch.log_weight >= bank[0].log_weight - HOPELESS]
    total = float(np.logaddexp.reduce([branch.log_weight for branch in bank]))
    return [branch._replace(log_weight=branch.log_weight - total) for branch in bank], total


def merged(bank: list[Branch], model: StateSpaceModel | None, most: int) -> list[Branch]:
    """At most `most` branches, where each has taken in the lighter ones that agree with it.

    They come in the forms that are nearest to the best one, so that they can be compared.
    """
    kept: list[Branch] = []
    while len(bank) > 1 and len(kept) < most:
        first, others = bank[0], bank[1:]
        means = equivalent(model, np.array([other.mean for other in others]), first.mean)
        near = distances(means - first.mean, first.rows) < _SAME
        for index in np.flatnonzero(near):
            first = _joined(first, relabelled(others[index], model, first.mean))
        kept.append(first)
        bank = [other for other, taken in zip(others, near, strict=True) if not taken]
    best, *rivals = normalized((kept + bank)[:most])[0]
    return [best, *(relabelled(rival, model, best.mean) for rival in rivals)]


def distances(offsets: Array, rows: Array) -> Array:
    """The squared Mahalanobis length of each offset, for the covariance rowsᵀ rows."""
    scale = reciprocal(np.sqrt(squares(rows) + 1e-20 * squares(offsets)))
    unit, offsets = rows * scale, offsets * scale
    solved = np.linalg.solve(unit.T @ unit + 1e-13 * np.eye(len(scale)), offsets.T)
    return np.asarray(np.einsum("ij,ji->i", offsets, solved))


def equivalent(model: StateSpaceModel | None, states: Ensemble, references: Array) -> Ensemble:
    """The model's `nearest_equivalent`, for one reference or for one to each state."""
    if model is None:
        return states
    if references.shape != states.shape:
        references = np.tile(references, (len(states), 1))
    return model.nearest_equivalent(states, references)


def relabelled(branch: Branch, model: StateSpaceModel | None, reference: Array) -> Branch:
    """The same explanation, in the form that is nearest to `reference`."""
    mean = equivalent(model, branch.mean[None], reference)[0]
    if (mean == branch.mean).all():
        return branch
    rows = (equivalent(model, branch.mean + _NUDGE * branch.rows, mean) - mean) / _NUDGE
    return branch._replace(mean=mean, rows=rows)


def _principal(rows: Array) -> Array:
    """The mixes of the rows that are the principal axes of their correlations."""
    return np.linalg.svd(rows * reciprocal(np.sqrt(squares(rows))), full_matrices=False)[0].T


def _joined(first: Branch, second: Branch) -> Branch:
    """The Gaussian with the weight, the mean and the covariance of the two together."""
    total = float(np.logaddexp(first.log_weight, second.log_weight))
    share, offset = math.exp(second.log_weight - total), second.mean - first.mean
    parts = (1 - share, first.rows), (share, second.rows), (share * (1 - share), offset[None])
    rows = upper(np.concatenate([abs(weight) ** 0.5 * x for weight, x in parts]))
    return first._replace(log_weight=total, mean=first.mean + share * offset, rows=rows)
