"""Gauss-Newton steps to the likeliest ground, with the prior and the noise chosen on the way."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from da_core import Array, FilterError
from da_plugins.elliptic.ground import evidence
from da_plugins.elliptic.ground.data import Data
from da_plugins.elliptic.ground.evidence import Hyperprior, Mixture
from da_plugins.elliptic.ground.prior import GroundPrior

LEAST_NOISE = 5e-4
"""No reading is trusted to a smaller share than this, which is about the solver's own error."""
_AMBITION = 0.1  # A step aims at no less than this share of the misfit that it starts from.
_LONGEST_STEP = 3.0  # in ln(resistivity)


class Problem(NamedTuple):
    """A state has the mean `start`, and the covariance `known` plus the fields of `prior`.

    `shapes` gives the kinds of noise in the data, (kinds, data), from all predicted readings.
    """

    prior: GroundPrior
    start: Array
    known: Array | None
    data: Data
    shapes: Callable[[Array], Array]
    hyperprior: Hyperprior


class Fit(NamedTuple):
    """The likeliest state, and the linear problem about it.

    Args:
        state: The state.
        predicted: Every reading of the survey there.
        slopes: The Jacobian's transpose, for every reading.
        logs: The logarithms of the fields' variances, and then of the kinds of noise.
        noise: The variance of each datum, if it is sound.
        excess: What an outlier has beyond that.
        whitener: L⁻¹, where L Lᵀ is the covariance of the data.
        innovation: The data of the linear problem.
        carried: `known` times the data's slopes.
        steps: The number of Jacobians that it took.
        settled: Whether the steps came to an end by themselves.
    """

    state: Array
    predicted: Array
    slopes: Array
    logs: Array
    noise: Array
    excess: Array
    whitener: Array
    innovation: Array
    carried: Array | None
    steps: int
    settled: bool


def fit(problem: Problem, logs: Array, most_steps: int, label: str) -> Fit:
    """Each step linearizes the readings, climbs the evidence, and moves as far as that holds."""
    prior, data, ground = problem.prior, problem.data, problem.prior.operator
    state, excess = problem.start, np.zeros(len(data.rows))
    predicted = ground.observe(state[None], 0.0)[0]
    for step in range(1, most_steps + 1):
        everything = ground.slopes(state)
        slopes = everything.take(data.rows, axis=1)
        residual = data.values - predicted[data.rows]
        innovation = residual + (state - problem.start) @ slopes
        floor = max(LEAST_NOISE, _AMBITION * 1.48 * float(np.median(np.abs(residual))))
        carried = None if problem.known is None else problem.known @ slopes
        least, shapes = data.repeatability + floor**2, problem.shapes(predicted)
        logs, excess, signal = _chosen(
            problem, slopes, carried, least, shapes, innovation, logs, excess, 5 if step == 1 else 2
        )
        count = len(prior.scales)
        noise = least + np.exp(logs[count:]) @ shapes
        whitener = evidence.inverse_root(signal, noise + excess)
        linear = Fit(
            *(state, predicted, everything, logs, noise, excess, whitener, innovation, carried),
            *(step, False),
        )
        state, predicted, bend = _moved(problem, linear, slopes)
        if len(innovation) > evidence.MOST_ROWS:
            weights = whitener @ innovation @ whitener
            excess = evidence.excesses(weights, np.einsum("ij,ij->j", whitener, whitener), excess)

        left = data.values - predicted[data.rows]
        moved = np.abs(state - linear.state)
        settled = (
            bend < 0.5
            and np.quantile(moved, 0.99) < 0.3
            and floor**2 <= max(0.2 * float(np.median(noise)), 1.1 * LEAST_NOISE**2)
        )
        text = f"{label}, step {step}: misfit {100 * 1.48 * np.median(np.abs(left)):.2g}%"
        logging.getLogger("ellida.progress").info(text)
        if settled:
            break
    return linear._replace(state=state, predicted=predicted, settled=bool(settled))


def _chosen(
    problem: Problem,
    slopes: Array,
    carried: Array | None,
    least: Array,
    shapes: Array,
    innovation: Array,
    logs: Array,
    excess: Array,
    steps: int,
) -> tuple[Array, Array, Array]:
    """The variances and excesses after climbing the evidence, and the covariance of the signal."""
    scales, count = problem.prior.scales, len(innovation)
    is_whole = count <= evidence.MOST_ROWS
    picked = np.random.default_rng(0).permutation(count)[: evidence.MOST_ROWS]
    rows = slice(None) if is_whole else np.sort(picked)
    some = np.ascontiguousarray(slopes[:, rows])
    grams = np.empty((len(scales), some.shape[1], some.shape[1]))
    for scale, gram in zip(scales, grams, strict=True):
        features = scale.project(some)
        np.matmul(features.T, features, out=gram)
    known = None if carried is None else some.T @ carried[:, rows]
    mixture, excess = Mixture(known, grams, least[rows], shapes[:, rows]), excess.copy()
    logs, excess[rows] = evidence.climb(
        mixture, innovation[rows], logs, excess[rows], problem.hyperprior, steps
    )
    if is_whole:
        return logs, excess, mixture.signal(logs)
    spread = problem.prior.times(np.exp(logs[: len(scales)]), slopes)
    return logs, excess, slopes.T @ (spread if carried is None else spread + carried)


def _moved(problem: Problem, linear: Fit, slopes: Array) -> tuple[Array, Array, float]:
    """The next state, its readings, and how far those are from the plan, in units of the noise."""
    prior, data = problem.prior, problem.data
    variances, std = np.exp(linear.logs[: len(prior.scales)]), np.sqrt(linear.noise + linear.excess)

    def gain(innovation: Array) -> Array:
        weights = linear.whitener @ innovation @ linear.whitener
        change = prior.times(variances, (slopes @ weights)[:, None])[:, 0]
        return change if linear.carried is None else change + linear.carried @ weights

    def misfit(residual: Array) -> float:
        value = float(np.log1p((residual / std) ** 2 / 9).mean() * 9)
        return value if np.isfinite(value) else np.inf

    def tried(state: Array) -> tuple[Array, Array, Array]:
        predicted = prior.operator.observe(state[None], 0.0)[0]
        return state, predicted, data.values - predicted[data.rows]

    before = data.values - linear.predicted[data.rows]
    direction = problem.start + gain(linear.innovation) - linear.state
    share = min(1.0, _LONGEST_STEP / max(float(np.abs(direction).max()), 1e-300))
    for _ in range(8):
        planned = before - share * direction @ slopes
        state, predicted, residual = tried(linear.state + share * direction)
        if 0.04 < misfit(residual - planned) < np.inf:
            # The same gain, applied to what the linear model missed, saves a Jacobian.
            mended = tried(state + gain(residual - planned))
            if misfit(mended[2]) < misfit(residual):
                state, predicted, residual = mended
        if misfit(residual) <= max(misfit(before), 1.2 * misfit(planned)):
            return state, predicted, misfit(residual - planned) ** 0.5 + (share < 0.5)
        share /= 2.5
    if not np.isfinite(misfit(residual)):
        raise FilterError("no ground near the estimate can be solved for. Check the electrodes.")
    return linear.state, linear.predicted, 0.0
