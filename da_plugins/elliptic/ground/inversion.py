"""The scheme: the first survey gives the ground, and each later one its change."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Array,
    Belief,
    BeliefScheme,
    Ensemble,
    Expectation,
    Finding,
    InputError,
    Link,
    Observation,
    Outputs,
    StateSpaceModel,
    StaticModel,
    fields,
)
from da_core.algebra import Hyperprior
from da_plugins.elliptic.ground.data import merged
from da_plugins.elliptic.ground.field_sum import Fields
from da_plugins.elliptic.ground.findings import findings
from da_plugins.elliptic.ground.fitting import Fit, Problem, fit
from da_plugins.elliptic.ground.posterior import Posterior, blur_variance
from da_plugins.elliptic.ground.prior import GroundPrior
from da_plugins.elliptic.ground.sensors import Sensors, sensors_of

if TYPE_CHECKING:
    import xarray as xr

# Where the search for the variances starts, and how far it may stray: the standard deviation of
# their logarithms, one by one and all together.
_NOISE = np.log([0.01, 0.005, 0.003, 0.003]) * 2
_FIRST_CHANGE = 0.2  # as a share of the prior's standard deviation
_APART, _TOGETHER = 0.5, 3.0  # The first was chosen on simulated layers, blocks and faults.
_REMEMBERED = 6  # The next change of a reading is expected to be as large as its last few.
# Electrodes are never quite where the file says, nor is the ground as simple as the grid. So no
# reading is trusted beyond the first share, and no change of a reading beyond the second.
_LEAST_NOISE, _LEAST_CHANGE = 0.007, 0.002


@attrs.frozen(eq=False)
class Inversion(BeliefScheme):
    """The most probable ground and its posterior spread, with nothing to tune.

    The first survey gives the baseline. After it, the change is a random walk, which an iterated
    Kalman filter follows. For each survey, the evidence chooses the size of each of the prior's
    fields and of each kind of noise. Readings that the others contradict lose weight.

    Args:
        prior: The ground and its fields.
        iterations: The most Gauss-Newton steps for one survey.

    >>> from da_core import GaussianNoise, assimilate
    >>> from da_plugins.elliptic import Ground, profile
    >>> ground = Ground(profile([0.0, 7.0], [0.0, 0.0], electrodes=8))
    >>> readings = np.log(50 * np.abs(ground.survey.half_space()))
    >>> survey = Observation(0.0, readings, ground, GaussianNoise(std=0.03))
    >>> prior = GroundPrior(ground)
    >>> members = prior.sample(2, np.random.default_rng(0))
    >>> result = assimilate(StaticModel(), Inversion(prior), members, [survey])
    >>> round(float(result["resistivity"].median()))
    50
    """

    prior: GroundPrior = attrs.field(validator=fields.instance(GroundPrior))
    iterations: int = attrs.field(default=15, validator=fields.count(at_least=1))

    # It learns its prior from the readings, so it is not meant to agree with the Kalman filter.
    check_tolerance: ClassVar[float] = math.inf
    takes_unknowns, learns_noise = False, True

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        size = self.prior.operator.state_size
        members = fields.array(ensemble, "ensemble", "members", "state")
        if members.shape[1] != size:
            raise InputError(
                f"elliptic.inversion estimates the {size} cells of its prior's ground, but the "
                f"state has {members.shape[1]} components. Use another scheme."
            )
        spread = np.sqrt(self._fields.sum(self._fields.variances).variances())
        return Belief(members, np.full(size, math.log(self.prior.resistivity)), spread)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        if not isinstance(model, StaticModel):
            raise InputError(
                f"elliptic.inversion learns from the surveys how the ground changes, so it cannot "
                f"follow {type(model).__name__}. Use the model core.static, or another scheme."
            )
        spread = belief.spread
        if belief.carried and spread is not None:  # The next survey will tell the change's size.
            variances = np.exp(belief.carried["logs"][: len(self._fields.scales)])
            spread = np.sqrt(spread**2 + self._fields.sum(variances).variances())
        return attrs.evolve(belief, spread=spread, diagnostics={}, log_likelihood=None)

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        carried, mean = belief.carried, _mean(belief)
        expected = observation.predict(mean[None])[0]
        sensors = sensors_of(self.prior.operator, observation, mean)
        if not sensors.is_survey:
            return Expectation(expected, super().expect(belief, observation).deviations)
        if not carried:
            return Expectation(expected, np.full((1, len(expected)), 3 * self.prior.std))
        rows = sensors.rows
        offsets, doubt, swing = (carried[name][rows] for name in ("offsets", "doubt", "swing"))
        deviations = np.sqrt(swing + np.isnan(offsets) * doubt)
        return Expectation(expected + np.nan_to_num(offsets), deviations[None])

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        sensors = sensors_of(self.prior.operator, observation, _mean(belief))
        values = observation.values
        stated = np.broadcast_to(observation.noise.std**2, values.shape)
        if not belief.carried:
            start = _mean(belief) + np.clip(np.median(values - expected.mean), -30, 30)
            return self._baseline(start, len(belief.members), sensors, values, stated, rng)
        if not sensors.is_survey:
            raise InputError(
                "elliptic.inversion follows a series only with the plain readings of its prior's "
                "own operator. Use elliptic.ground alone, or another scheme."
            )
        return self._change(belief, sensors, values, stated, rng)

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        """The smoother of Bryson and Frazier, for the change since the baseline."""
        size = len(_mean(before))
        if before is after:  # The filter is asking how large a link is.
            return Link(np.zeros((size, size)), np.zeros(size), *np.zeros((2, size, size)))
        if "covariance" not in before.carried:
            later = size * ("covariance" in after.carried)
            return Link(np.zeros((0, size)), np.zeros(0), np.zeros((later, 0)), np.zeros((0, 0)))
        if "posterior" not in notes:
            nothing = np.zeros(size), np.eye(size), np.zeros((size, size))
            return Link(before.carried["covariance"], *nothing)
        posterior: Posterior = notes["posterior"]
        return posterior.link(before.carried["covariance"])

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        return findings(result)

    @property
    def _fields(self) -> Fields:
        return self.prior.fields

    def _baseline(
        self,
        start: Array,
        members: int,
        sensors: Sensors,
        values: Array,
        stated: Array,
        rng: Generator,
    ) -> Belief:
        rows, count = sensors.rows, len(self._fields.scales)
        data = merged(sensors.kinds, rows, values, stated, values)
        logs = np.append(np.log(self._fields.variances), _NOISE)
        hyperprior = _hyperprior(logs, count)
        problem = Problem(self._fields, sensors, start, None, data, hyperprior, _LEAST_NOISE, False)
        found = fit(problem, logs, self.iterations, "survey 1")
        posterior = Posterior(problem, found)
        anomalies = posterior.anomalies(np.zeros((members, len(start))), rng)
        variance, doubt = posterior.variance(), posterior.reading_variance()
        offsets = np.full(len(doubt), np.nan)
        _learn_offsets(offsets, problem, found, values)
        # The first field is the ground's mean, which any reading reveals.
        unresolved = self._fields.sum(np.append(0.0, posterior.variances[1:])).variances()
        resolved = np.maximum(1 - variance / unresolved, 0.0)
        whole = variance + blur_variance(self._fields.cells, found.state)
        variance, anomalies = whole, anomalies * np.sqrt(whole / np.maximum(variance, 1e-12))
        carried = {
            "baseline": {"variance": variance, "anomalies": anomalies},
            "doubt": doubt,
            "swing": np.full(len(doubt), _FIRST_CHANGE**2),
            "offsets": offsets,
            "logs": np.append(logs[:count] + 2 * math.log(_FIRST_CHANGE), _NOISE - 1),
            "surveys": 1,
        }
        outputs = _outputs(problem, found, doubt, np.zeros(len(start)))
        outputs["resolved"] = ("state", resolved)
        return _belief(found, anomalies, variance, carried, outputs)

    def _change(
        self, belief: Belief, sensors: Sensors, values: Array, stated: Array, rng: Generator
    ) -> Belief:
        """What the model misses in a reading stays from survey to survey, as its offset."""
        before, mean, rows = belief.carried, _mean(belief), sensors.rows
        baseline, offsets, logs = before["baseline"], np.array(before["offsets"]), before["logs"]
        data = merged(sensors.kinds, rows, values - np.nan_to_num(offsets[rows]), stated, values)
        is_new = np.bincount(data.of_reading, np.isnan(offsets[rows])) > 0
        data = data._replace(repeatability=data.repeatability + is_new * before["doubt"][data.rows])
        known, hyperprior = before.get("covariance"), _hyperprior(logs, len(self._fields.scales))
        problem = Problem(self._fields, sensors, mean, known, data, hyperprior, _LEAST_CHANGE, True)
        surveys = int(before["surveys"]) + 1
        earlier = sensors.exact(mean)
        found = fit(problem, logs, self.iterations, f"survey {surveys}")
        posterior = Posterior(problem, found)
        if belief.notes is not None:
            belief.notes["posterior"] = posterior
        changes = posterior.anomalies(belief.members - mean - baseline["anomalies"], rng)
        covariance, own = posterior.covariance(), posterior.reading_variance()
        _learn_offsets(offsets, problem, found, values)
        moves = (found.predicted - earlier) ** 2
        latest, swing = own + (moves + moves.mean()) / 2, before["swing"]
        swing = swing + (latest - swing) / min(surveys - 1, _REMEMBERED)
        carried = {**before, "offsets": offsets, "covariance": covariance, "swing": swing}
        carried |= {"logs": (logs + found.linear.logs) / 2, "surveys": surveys}
        variance = np.maximum(covariance.diagonal(), 0.0)
        outputs = _outputs(problem, found, before["doubt"] + own, variance)
        anomalies, variance = baseline["anomalies"] + changes, baseline["variance"] + variance
        return _belief(found, anomalies, variance, carried, outputs)


def _belief(
    found: Fit, anomalies: Array, variance: Array, carried: dict[str, Any], outputs: Outputs
) -> Belief:
    density = found.linear.covariance.log_density(found.linear.innovation)
    members, spread = found.state + anomalies, np.sqrt(variance)
    return Belief(members, found.state, spread, carried, outputs, log_likelihood=density)


def _mean(belief: Belief) -> Array:
    return belief.members.mean(axis=0) if belief.mean is None else belief.mean


def _hyperprior(logs: Array, count: int) -> Hyperprior:
    is_field = np.arange(len(logs)) < count
    covariance = np.diag(np.where(is_field, _APART, 2.0) ** 2)
    covariance += _TOGETHER**2 * (is_field[:, None] == is_field)
    return Hyperprior(logs, np.linalg.inv(covariance))


def _learn_offsets(offsets: Array, problem: Problem, found: Fit, values: Array) -> None:
    """Fill in the offsets of the readings that are sound for the first time."""
    rows = problem.sensors.rows
    learnt = np.isnan(offsets[rows]) & (found.linear.excess[problem.data.of_reading] == 0)
    offsets[rows[learnt]] = (values - found.predicted[rows])[learnt]


def _outputs(problem: Problem, found: Fit, readings: Array, change: Array) -> dict[str, Any]:
    """A cycle's outputs, given the variances of the readings and of the ground's change."""
    linear, data, sensors = found.linear, problem.data, problem.sensors
    outputs = {
        "resistivity": ("state", np.exp(found.state)),
        "change_spread": ("state", np.sqrt(change)),
        "steps": found.steps,
        "settled": found.settled,
    }
    if sensors.is_survey:
        weight = np.full(len(readings), np.nan)
        weight[sensors.rows] = (linear.noise / (linear.noise + linear.excess))[data.of_reading]
        outputs |= {"predicted_spread": ("sensor", np.sqrt(readings)), "weight": ("sensor", weight)}
    return outputs
