"""Gauss-Newton steps to the likeliest ground, with the prior and the noise chosen on the way."""

import logging
from typing import NamedTuple

import attrs
import numpy as np

from da_core import Array
from da_core.algebra import (
    Hyperprior,
    InnovationCovariance,
    LeastSquares,
    Step,
    VarianceComponents,
    gauss_newton,
    maximize_marginal_likelihood,
)
from da_plugins.elliptic.ground import evidence
from da_plugins.elliptic.ground.data import Data
from da_plugins.elliptic.ground.field_sum import Fields
from da_plugins.elliptic.ground.sensors import Sensors

_LONGEST_STEP = 3.0  # in ln(resistivity)
_FIRST_ROWS = 400  # The first step is too far from the answer for its evidence to need more.
_CHORDS = 3  # The most corrections of one step with the same Jacobian.
# A step aims at no less than this share of the misfit that it starts from: for a baseline, and
# for a change.
_AMBITION = 0.1, 0.03


class Problem(NamedTuple):
    """A state has the mean `start`, and the covariance `known` plus the fields of `prior`.

    No datum has a standard deviation below `least`. With `is_change`, the start is an earlier fit,
    so that the problem is nearly linear.
    """

    prior: Fields
    sensors: Sensors
    start: Array
    known: Array | None
    data: Data
    hyperprior: Hyperprior
    least: float
    is_change: bool

    def shapes(self, predicted: Array) -> Array:
        """How each kind of noise varies over all readings: (kinds, readings)."""
        rows, stated = self.data.rows, np.full(len(predicted), np.median(self.data.stated))
        stated[rows] = self.data.stated
        weak = np.exp(-2 * np.clip(predicted - np.median(predicted), -15, 15))
        shapes = np.array([np.ones(len(stated)), stated, weak, self.sensors.cancellation**2])
        return np.asarray(shapes / np.median(shapes[:, rows], axis=1, keepdims=True))


class Linear(NamedTuple):
    """The problem, linearized about a state.

    Args:
        state: That state.
        predicted: All readings there.
        residual: The data less their predictions.
        every_slope: The transposed Jacobian, for all readings.
        slopes: Its columns for the data.
        innovation: The data of the linear problem.
        logs: The logarithms of the fields' variances, and then of the kinds of noise.
        noise: The variance of each datum, if it is sound.
        excess: What an outlier has beyond that.
        covariance: That of the data.
        carried: `known` times `slopes`.
        held_back: Whether the noise was raised to keep the step short.
    """

    state: Array
    predicted: Array
    residual: Array
    every_slope: Array
    slopes: Array
    innovation: Array
    logs: Array
    noise: Array
    excess: Array
    covariance: InnovationCovariance
    carried: Array | None
    held_back: bool

    def misfit(self, residual: Array) -> float:
        """The mean squared residual in units of the noise, in which large ones count linearly."""
        value = float(8 * (np.sqrt(1 + residual**2 / (self.noise + self.excess) / 4) - 1).mean())
        return value if np.isfinite(value) else np.inf


class _Point(NamedTuple):
    """A state with all its readings, and what the step to it learnt."""

    state: Array
    predicted: Array
    logs: Array
    excess: Array
    problem: Problem
    settled: bool = False


class Fit(NamedTuple):
    """The likeliest state, all of its readings, and the last of the `steps` linear problems."""

    state: Array
    predicted: Array
    linear: Linear
    steps: int
    settled: bool


def fit(problem: Problem, logs: Array, most_steps: int, label: str) -> Fit:
    """Each step linearizes the readings, learns the variances, and moves as far as that holds."""
    predicted, excess = problem.sensors.exact(problem.start), np.zeros(len(problem.data.rows))
    start = _Point(problem.start, predicted, logs, excess, problem)
    (found,) = gauss_newton(_Ground(label), [start], most_steps)
    point, linear = found.point, found.step.direction[1]
    steps, settled = found.iterations + found.stalled, found.converged or found.stalled
    return Fit(point.state, point.predicted, linear, steps, settled)


@attrs.frozen
class _Ground(LeastSquares[_Point]):
    """A rough solver tries each share of a step, and the exact one checks the share that passes."""

    label: str

    shrink, shortest = 0.4, 0.003

    def linearize(self, point: _Point, iteration: int) -> Step:
        problem = point.problem
        linear = _linearized(problem, *point[:4], iteration + 1)
        target = linear.residual + problem.sensors.rough(point.state)[problem.data.rows]
        direction = problem.start + _gain(problem, linear, linear.innovation) - point.state
        share = min(1.0, _LONGEST_STEP / max(float(np.quantile(np.abs(direction), 0.999)), 1e-300))
        # The prior is no part of the misfit, so `attempt` judges each trial itself.
        return Step(np.inf, 0.0, (problem, linear, target, direction, share, iteration + 1))

    def attempt(self, step: Step, length: float) -> tuple[_Point, float]:
        problem, linear, target, direction, share, number = step.direction
        data, share, before = problem.data, share * length, linear.misfit(linear.residual)
        planned = linear.residual - share * direction @ linear.slopes
        state, rough = _corrected(
            problem, linear, linear.state + share * direction, target, planned
        )
        unmoved = _Point(linear.state, linear.predicted, linear.logs, linear.excess, problem)
        if not linear.misfit(rough) <= max(before, 1.2 * linear.misfit(planned)):
            return unmoved, np.inf
        state, predicted, surprise = _checked(problem, linear, state, rough)
        residual = data.values - predicted[data.rows]
        after = linear.misfit(residual)
        is_misled = surprise > max(0.5, 0.1 * before) and after > 0.6 * before
        if is_misled:  # As on steep slopes with strong contrasts. The exact solver takes over.
            problem = problem._replace(sensors=problem.sensors.without_shortcuts())
        if is_misled and not after < before:
            return unmoved._replace(problem=problem), before
        text = f"{self.label}, step {number}: misfit {100 * _typical(residual):.2g}%"
        logging.getLogger("ellida.progress").info(text)
        as_planned = share == 1 and linear.misfit(residual - planned) < 0.3
        is_near = problem.is_change or np.quantile(np.abs(state - linear.state), 0.95) < 0.5
        is_stalled = after > (0.8 if after < 2 else 0.95) * before and not is_misled
        settled = bool((as_planned and is_near and not linear.held_back) or is_stalled)
        return _Point(state, predicted, linear.logs, linear.excess, problem, settled), after

    def is_final(self, point: _Point) -> bool:
        return point.settled


def _typical(residual: Array) -> float:
    """The standard deviation, from the median."""
    return 1.48 * float(np.median(np.abs(residual)))


def _linearized(
    problem: Problem, state: Array, predicted: Array, logs: Array, excess: Array, step: int
) -> Linear:
    prior, data, count = problem.prior, problem.data, len(problem.prior.scales)
    every_slope = problem.sensors.rough_slopes(state)
    slopes = every_slope.take(data.rows, axis=1)
    residual = data.values - predicted[data.rows]
    innovation = residual + (state - problem.start) @ slopes
    carried = None if problem.known is None else problem.known @ slopes
    least, shapes = data.repeatability + problem.least**2, problem.shapes(predicted)[:, data.rows]

    is_first = step == 1 and not problem.is_change
    most = _FIRST_ROWS if is_first else evidence.MOST_ROWS
    is_whole = len(residual) <= most
    rows = np.sort(np.random.default_rng(0).permutation(len(residual))[:most])
    some = slopes if is_whole else slopes.take(rows, axis=1)
    known = None if carried is None else some.T @ (carried if is_whole else carried[:, rows])
    terms = VarianceComponents(known, prior.grams(some), least[rows], shapes[:, rows])
    given, excess = (terms, innovation[rows], logs, problem.hyperprior), excess.copy()
    logs, excess[rows] = maximize_marginal_likelihood(
        *given, 5 if step == 1 else 2, excess[rows], evidence.excesses
    )
    if is_whole:
        signal = terms.signal(logs)
    else:
        del terms, given
        signal = prior.sum(np.exp(logs[:count])).gram(slopes.T)
        signal += 0 if carried is None else slopes.T @ carried

    noise = least + np.exp(logs[count:]) @ shapes
    floor = (_AMBITION[problem.is_change] * _typical(residual)) ** 2
    held_back, noise = bool(floor > np.median(noise)), np.maximum(noise, floor)
    covariance = InnovationCovariance.of(signal.copy(), noise + excess)
    if not is_whole:
        errors, variances = covariance.left_out(innovation)
        excess = evidence.excesses(errors, np.maximum(variances - excess, noise), noise)
        covariance = InnovationCovariance.of(signal, noise + excess)
    about = state, predicted, residual, every_slope, slopes, innovation
    return Linear(*about, logs, noise, excess, covariance, carried, held_back)


def _gain(problem: Problem, linear: Linear, innovation: Array) -> Array:
    """The Kalman gain times these data."""
    variances = np.exp(linear.logs[: len(problem.prior.scales)])
    weights = linear.covariance.solve(innovation)
    change: Array = problem.prior.sum(variances).times((linear.slopes @ weights)[None])[0]
    return change if linear.carried is None else change + linear.carried @ weights


def _checked(
    problem: Problem, linear: Linear, state: Array, rough: Array
) -> tuple[Array, Array, float]:
    """The state after a move, its exact readings, and the misfit of the rough ones to those."""
    data, exact = problem.data, problem.sensors.exact
    predicted = exact(state)
    residual = data.values - predicted[data.rows]
    surprise, misfit = linear.misfit(residual - rough), linear.misfit(residual)
    if max(0.1, 0.3 * misfit) < surprise < np.inf:
        mended = state + _gain(problem, linear, residual - rough)
        readings = exact(mended)
        if linear.misfit(data.values - readings[data.rows]) < misfit:
            return mended, readings, surprise
    return state, predicted, surprise


def _corrected(
    problem: Problem, linear: Linear, state: Array, target: Array, planned: Array
) -> tuple[Array, Array]:
    """A state and its residual by the rough solver, after chord steps towards the planned one.

    The same gain, applied to what the linear model missed, saves Jacobians.
    """
    rows, rough = problem.data.rows, problem.sensors.rough
    residual = target - rough(state)[rows]
    for _ in range(_CHORDS):
        if not 0.04 < linear.misfit(residual - planned) < np.inf:
            break
        mended = state + _gain(problem, linear, residual - planned)
        left = target - rough(mended)[rows]
        if not linear.misfit(left) < linear.misfit(residual):
            break
        state, residual = mended, left
    return state, residual
