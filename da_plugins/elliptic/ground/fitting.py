"""Gauss-Newton steps to the likeliest ground, with the prior and the noise chosen on the way."""

import logging
from typing import NamedTuple

import numpy as np

from da_core import Array
from da_plugins.elliptic.ground import evidence
from da_plugins.elliptic.ground.data import Data
from da_plugins.elliptic.ground.evidence import Hyperprior, Terms
from da_plugins.elliptic.ground.field_sum import FieldSum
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

    prior: FieldSum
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
        whitener: L⁻¹, where L Lᵀ is the covariance of the data.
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
    whitener: Array
    carried: Array | None
    held_back: bool

    def misfit(self, residual: Array) -> float:
        """The mean squared residual in units of the noise, in which large ones count linearly."""
        value = float(8 * (np.sqrt(1 + residual**2 / (self.noise + self.excess) / 4) - 1).mean())
        return value if np.isfinite(value) else np.inf


class _Move(NamedTuple):
    """A `share` of a step, with the residual that was planned and the one by the rough solver."""

    state: Array
    planned: Array
    residual: Array
    share: float


class Fit(NamedTuple):
    """The likeliest state, all of its readings, and the last of the `steps` linear problems."""

    state: Array
    predicted: Array
    linear: Linear
    steps: int
    settled: bool


def fit(problem: Problem, logs: Array, most_steps: int, label: str) -> Fit:
    """Each step linearizes the readings, climbs the evidence, and moves as far as that holds."""
    data, sensors = problem.data, problem.sensors
    state, excess, settled = problem.start, np.zeros(len(data.rows)), False
    predicted = sensors.exact(state)
    for step in range(1, most_steps + 1):
        linear = _linearized(problem, state, predicted, logs, excess, step)
        logs, excess = linear.logs, linear.excess
        move = _moved(problem, linear)
        state, predicted, surprise = _checked(problem, linear, move)
        residual = data.values - predicted[data.rows]
        before, after = linear.misfit(linear.residual), linear.misfit(residual)
        is_misled = surprise > max(0.5, 0.1 * before) and after > 0.6 * before
        if is_misled:  # As on steep slopes with strong contrasts. The exact solver takes over.
            problem = problem._replace(sensors=sensors.without_shortcuts())
        if is_misled and not after < before:
            state, predicted = linear.state, linear.predicted
            continue
        text = f"{label}, step {step}: misfit {100 * _typical(residual):.2g}%"
        logging.getLogger("ellida.progress").info(text)
        as_planned = move.share == 1 and linear.misfit(residual - move.planned) < 0.3
        is_near = problem.is_change or np.quantile(np.abs(state - linear.state), 0.95) < 0.5
        is_stalled = after > (0.8 if after < 2 else 0.95) * before and not is_misled
        if settled := bool((as_planned and is_near and not linear.held_back) or is_stalled):
            break
    return Fit(state, predicted, linear, step, settled)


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
    terms, excess = Terms(known, prior.grams(some), least[rows], shapes[:, rows]), excess.copy()
    logs, excess[rows] = evidence.climb(
        terms, innovation[rows], logs, excess[rows], problem.hyperprior, 5 if step == 1 else 2
    )
    if is_whole:
        signal = terms.signal(logs)
    else:
        del terms
        signal = prior.gram(np.exp(logs[:count]), slopes)
        signal += 0 if carried is None else slopes.T @ carried

    noise = least + np.exp(logs[count:]) @ shapes
    floor = (_AMBITION[problem.is_change] * _typical(residual)) ** 2
    held_back, noise = bool(floor > np.median(noise)), np.maximum(noise, floor)
    whitener = evidence.inverse_root(signal.copy(), noise + excess)
    if not is_whole:
        diagonal = np.einsum("ij,ij->j", whitener, whitener)
        excess = evidence.excesses(whitener @ innovation @ whitener, diagonal, excess)
        whitener = evidence.inverse_root(signal, noise + excess)
    about = state, predicted, residual, every_slope, slopes, innovation
    return Linear(*about, logs, noise, excess, whitener, carried, held_back)


def _gain(problem: Problem, linear: Linear, innovation: Array) -> Array:
    """The Kalman gain times these data."""
    variances = np.exp(linear.logs[: len(problem.prior.scales)])
    weights = linear.whitener @ innovation @ linear.whitener
    change = problem.prior.times(variances, (linear.slopes @ weights)[:, None])[:, 0]
    return change if linear.carried is None else change + linear.carried @ weights


def _checked(problem: Problem, linear: Linear, move: _Move) -> tuple[Array, Array, float]:
    """The state after a move, its exact readings, and the misfit of the rough ones to those."""
    data, exact = problem.data, problem.sensors.exact
    state, predicted = move.state, exact(move.state)
    residual = data.values - predicted[data.rows]
    surprise, misfit = linear.misfit(residual - move.residual), linear.misfit(residual)
    if max(0.1, 0.3 * misfit) < surprise < np.inf:
        mended = state + _gain(problem, linear, residual - move.residual)
        readings = exact(mended)
        if linear.misfit(data.values - readings[data.rows]) < misfit:
            return mended, readings, surprise
    return state, predicted, surprise


def _moved(problem: Problem, linear: Linear) -> _Move:
    """The longest share of the Gauss-Newton step that the rough solver bears out."""
    data, rough, before = problem.data, problem.sensors.rough, linear.residual
    target = before + rough(linear.state)[data.rows]
    direction = problem.start + _gain(problem, linear, linear.innovation) - linear.state
    share = min(1.0, _LONGEST_STEP / max(float(np.quantile(np.abs(direction), 0.999)), 1e-300))
    for _ in range(6):
        state = linear.state + share * direction
        planned = before - share * direction @ linear.slopes
        residual = target - rough(state)[data.rows]
        # The same gain, applied to what the linear model missed, saves Jacobians.
        for _ in range(_CHORDS):
            if not 0.04 < linear.misfit(residual - planned) < np.inf:
                break
            mended = state + _gain(problem, linear, residual - planned)
            left = target - rough(mended)[data.rows]
            if not linear.misfit(left) < linear.misfit(residual):
                break
            state, residual = mended, left
        if linear.misfit(residual) <= max(linear.misfit(before), 1.2 * linear.misfit(planned)):
            return _Move(state, planned, residual, share)
        share /= 2.5
    return _Move(linear.state, before, before, 0.0)
