"""The scheme: the first survey gives the ground, and each later one its change."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Array,
    Belief,
    BeliefScheme,
    Ensemble,
    Expectation,
    InputError,
    Observation,
    Outputs,
    StateSpaceModel,
    StaticModel,
    fields,
)
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.ground import evidence
from da_plugins.elliptic.ground.data import Data, kinds, merged
from da_plugins.elliptic.ground.evidence import Hyperprior
from da_plugins.elliptic.ground.fitting import LEAST_NOISE, Fit, Problem, fit
from da_plugins.elliptic.ground.prior import GroundPrior

# Where the search for the variances starts, and how far it may stray: the standard deviation of
# their logarithms, one by one and all together.
_NOISE = np.log([0.01, 0.005, 0.003, 0.003]) * 2
_FIRST_CHANGE = 0.2  # as a share of the prior's standard deviation
_APART, _TOGETHER = 1.5, 3.0
_NORMAL_90 = 1.645


@attrs.frozen(eq=False)
class Inversion(BeliefScheme):
    """The most probable ground and its posterior spread, with nothing to tune.

    The first survey gives the baseline. After it, the change is a random walk, which an iterated
    Kalman filter follows. For each survey, the evidence chooses the size of each of the prior's
    fields and of each kind of noise. Readings that the others contradict lose weight.

    Args:
        prior: The ground and its fields.
        iterations: The most Gauss-Newton steps for one survey.
    """

    prior: GroundPrior = attrs.field(validator=fields.instance(GroundPrior))
    iterations: int = attrs.field(default=15, validator=fields.count(at_least=1))

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        size = self.prior.operator.state_size
        members = fields.array(ensemble, "ensemble", "members", size)
        spread = np.sqrt(self.prior.diagonal(self.prior.variances))
        return Belief(members, np.full(size, math.log(self.prior.resistivity)), spread)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        if not isinstance(model, StaticModel):
            raise InputError(
                f"elliptic.inversion learns from the surveys how the ground changes, so it cannot "
                f"follow {type(model).__name__}. Use the model core.static, or another scheme."
            )
        return attrs.evolve(belief, diagnostics={})

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        ground, carried = self.prior.operator, belief.carried
        rows, mean = self._rows(observation), _mean(belief)
        expected = ground.observe(mean[None], observation.time)[0]
        if not carried:
            return Expectation(expected[rows], np.full((1, len(rows)), 3 * self.prior.std))
        deviations = np.hypot(carried["swing"], np.isnan(carried["offsets"]) * carried["doubt"])
        return Expectation(
            (expected + np.nan_to_num(carried["offsets"]))[rows], deviations[None, rows]
        )

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        rows, values = self._rows(observation), observation.values
        stated = np.broadcast_to(observation.noise.std**2, values.shape)
        if belief.carried:
            return self._change(belief, rows, values, stated, observation.time, rng)
        data = merged(self._kinds, rows, values, stated, values)
        level = np.median(values - expected.mean)
        logs = np.append(np.log(self.prior.variances), _NOISE)
        problem = self._problem(_mean(belief) + level, None, data, logs)
        found = fit(problem, logs, self.iterations, "the first survey")
        posterior = _Posterior(problem, found)
        anomalies = posterior.anomalies(np.zeros(belief.members.shape), rng)
        variance = posterior.variance()
        doubt = np.sqrt(posterior.reading_variance())
        offsets = np.full(len(found.predicted), np.nan)
        sound = found.excess[data.of_reading] == 0
        offsets[rows[sound]] = (values - found.predicted[rows])[sound]
        count = len(self.prior.scales)
        logs[:count] += 2 * math.log(_FIRST_CHANGE)
        logs[count:] = found.logs[count:] - 1
        carried = {
            "baseline": {"variance": variance, "anomalies": anomalies},
            "doubt": doubt,
            "swing": np.full(len(doubt), _FIRST_CHANGE),
            "offsets": offsets,
            "logs": logs,
        }
        outputs = posterior.outputs(rows, doubt, variance, self.prior.diagonal(posterior.variances))
        return Belief(found.state + anomalies, found.state, np.sqrt(variance), carried, outputs)

    def _change(
        self,
        belief: Belief,
        rows: Indices,
        values: Array,
        stated: Array,
        time: float,
        rng: Generator,
    ) -> Belief:
        """What the model misses in a reading stays from survey to survey, as its offset."""
        before, mean = belief.carried, _mean(belief)
        baseline, offsets = before["baseline"], np.array(before["offsets"])
        new = np.isnan(offsets[rows])
        data = merged(self._kinds, rows, values - np.nan_to_num(offsets[rows]), stated, values)
        unknown = np.bincount(data.of_reading, new) > 0
        data = data._replace(
            repeatability=data.repeatability + unknown * before["doubt"][data.rows] ** 2
        )
        problem = self._problem(mean, before.get("covariance"), data, before["logs"])
        found = fit(problem, before["logs"], self.iterations, f"the survey at time {time:g}")
        posterior = _Posterior(problem, found)
        changes = posterior.anomalies(belief.members - mean - baseline["anomalies"], rng)
        covariance = posterior.covariance()
        variance = baseline["variance"] + covariance.diagonal()
        own = posterior.reading_variance()
        learnt = new & (found.excess[data.of_reading] == 0)
        offsets[rows[learnt]] = (values - found.predicted[rows])[learnt]
        swing = np.sqrt(own + np.mean(found.innovation**2))
        carried = {**before, "offsets": offsets, "covariance": covariance, "swing": swing}
        carried["logs"] = (before["logs"] + found.logs) / 2
        outputs = posterior.outputs(rows, np.sqrt(before["doubt"] ** 2 + own), None, None)
        members = found.state + baseline["anomalies"] + changes
        return Belief(members, found.state, np.sqrt(variance), carried, outputs)

    def _problem(self, start: Array, known: Array | None, data: Data, logs: Array) -> Problem:
        return Problem(
            self.prior,
            start,
            known,
            data,
            lambda p: noise_shapes(self.prior, data, p)[:, data.rows],
            _hyperprior(logs, len(self.prior.scales)),
        )

    @cached_property
    def _kinds(self) -> Indices:
        return kinds(self.prior.operator.survey.quadrupoles)

    def _rows(self, observation: Observation) -> Indices:
        index = {name: row for row, name in enumerate(self.prior.operator.sensor_names)}
        names = observation.operator.sensor_names
        if names is None or not index.keys() >= set(names):
            raise InputError(
                "elliptic.inversion takes the readings of its prior's own operator, not those of "
                f"{type(observation.operator).__name__}. Use elliptic.ground alone."
            )
        return np.array([index[name] for name in names])


def _mean(belief: Belief) -> Array:
    return belief.members.mean(axis=0) if belief.mean is None else belief.mean


def _hyperprior(logs: Array, count: int) -> Hyperprior:
    is_field = np.arange(len(logs)) < count
    covariance = _APART**2 * np.eye(len(logs)) + _TOGETHER**2 * (is_field[:, None] == is_field)
    return Hyperprior(logs, np.linalg.inv(covariance))


def noise_shapes(prior: GroundPrior, data: Data, predicted: Array) -> Array:
    """How each kind of noise varies over the survey's readings: (kinds, readings)."""
    stated = np.full(len(predicted), np.median(data.stated))
    stated[data.rows] = data.stated
    cancellation = np.minimum(prior.operator.solver.cancellation, 1e6)
    shapes = np.array([np.ones(len(stated)), stated, np.exp(-2 * predicted), cancellation**2])
    return np.asarray(shapes / np.median(shapes[:, data.rows], axis=1, keepdims=True))


class _Posterior:
    """The Gaussian about a fit. Its covariance is Σ − BᵀB, with B = L⁻¹ J Σ."""

    def __init__(self, problem: Problem, found: Fit) -> None:
        self.problem, self.found, prior = problem, found, problem.prior
        self.variances = np.exp(found.logs[: len(prior.scales)])
        self.slopes = found.slopes.take(problem.data.rows, axis=1)
        spread = prior.times(self.variances, self.slopes)
        if found.carried is not None:
            spread += found.carried
        self.explained = found.whitener @ spread.T
        self.diagonal = np.einsum("ij,ij->j", found.whitener, found.whitener)

    def variance(self) -> Array:
        lost = np.einsum("ij,ij->j", self.explained, self.explained)
        return np.asarray(np.maximum(self.problem.prior.diagonal(self.variances) - lost, 0.0))

    def covariance(self) -> Array:
        matrix = self.problem.prior.matrix(self.variances)
        if self.problem.known is not None:
            matrix += self.problem.known
        matrix -= self.explained.T @ self.explained
        return matrix

    def anomalies(self, earlier: Array, rng: Generator) -> Array:
        found = self.found
        drawn = earlier + self.problem.prior.draws(self.variances, len(earlier), rng)
        errors = rng.normal(0, np.sqrt(found.noise + found.excess), (len(drawn), len(found.noise)))
        return np.asarray(
            drawn - (drawn @ self.slopes + errors) @ found.whitener.T @ self.explained
        )

    def reading_variance(self) -> Array:
        found, problem, data = self.found, self.problem, self.problem.data
        prior = problem.prior
        shapes = noise_shapes(prior, data, found.predicted)
        noise = LEAST_NOISE**2 + np.exp(found.logs[len(prior.scales) :]) @ shapes
        noise += data.law[0] + data.law[1] * np.exp(-2 * found.predicted)
        used = found.noise + found.excess
        signal = np.empty(len(noise))
        signal[data.rows] = used - used**2 * self.diagonal
        others = np.setdiff1d(np.arange(len(noise)), data.rows)
        if len(others):
            slopes = found.slopes.take(others, axis=1)
            spread = prior.times(self.variances, slopes)
            if problem.known is not None:
                spread += problem.known @ slopes
            signal[others] = (slopes * spread).sum(axis=0) - ((self.explained @ slopes) ** 2).sum(0)
        weights = found.whitener @ found.innovation @ found.whitener
        errors, variances = evidence.left_out(weights, self.diagonal, found.excess)
        widening = np.quantile(errors**2 / variances, 0.9) / _NORMAL_90**2
        return np.asarray(max(widening, 0.5) * (np.maximum(signal, 0) + noise))

    def outputs(self, rows: Indices, spread: Array, variance: Any, before: Any) -> Outputs:
        found, data = self.found, self.problem.data
        weight = np.full(len(spread), np.nan)
        weight[rows] = (found.noise / (found.noise + found.excess))[data.of_reading]
        return {
            "resistivity": ("state", np.exp(found.state)),
            "predicted_spread": ("sensor", spread),
            "weight": ("sensor", weight),
            "steps": found.steps,
        }
