"""The scheme `inverse.series`: each observation gives the state's change since a reference."""

import math
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import (
    Array,
    Belief,
    BeliefScheme,
    EllidaWarning,
    Ensemble,
    Expectation,
    Finding,
    GaussianNoise,
    Hindsight,
    InputError,
    Link,
    Observation,
    Outputs,
    Prior,
    StateSpaceModel,
    fields,
)
from da_core.algebra import reciprocal
from da_plugins.inverse import statement, static
from da_plugins.inverse.averaging import Average, Near
from da_plugins.inverse.changes import Change, fit_change
from da_plugins.inverse.description import Errors, Field
from da_plugins.inverse.findings import of_outliers
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.outliers import SOUND

if TYPE_CHECKING:
    import xarray as xr

_SIZE_WIDTH = 2.0  # of the logarithm of a change's variance, about the prior's
_UNCONFINED = 0.7  # This share of what confining a change has moved is added to its spread.
_NORMAL_90, _DOUBTED, _MOST_WIDENING = 1.645, 10, 2.0
_CLASS, _MOST_CLASSES = 50, 5  # The fewest readings that are calibrated together.


class Data(NamedTuple):
    """One observation, as the fits take it.

    Args:
        near: The operator.
        errors: Those of the readings.
        values: The readings, with NaN for those that are not fitted.
        sources: For each, the reading that stands for it, where repeats have been averaged.
    """

    near: Near
    errors: Errors
    values: Array
    sources: NDArray[np.intp]


class Baseline(NamedTuple):
    """The fits that give the reference, a further variance of it, and variables for the result."""

    found: Average
    variance: Array
    outputs: Outputs


class Reference(NamedTuple):
    """What the scheme carries.

    Args:
        state: That against which each change is taken.
        variance: Its variance.
        anomalies: Draws of its error.
        offsets: What the operator misses in each reading there.
        offset_variances: Their variances, which are 0 once a reading has been sound.
        misses: The sum, over the later times, of how far the others missed each reading.
        counts: The terms in that sum.
    """

    state: Array
    variance: Array
    anomalies: Ensemble
    offsets: Array
    offset_variances: Array
    misses: Array
    counts: Array


@attrs.frozen(eq=False)
class Series(BeliefScheme):
    """Follows a state that departs from the prior's mean in few places, with no model of how.

    Each observation is fitted against that reference and never against the one before it, so
    errors do not pile up. The size of the change is learnt each time. A subclass may take the
    reference from the first observation: what the operator misses there is then taken to stay.

    Args:
        prior: Its mean is the reference, and its covariance is that of the largest change.
        iterations: The most Gauss-Newton steps of one fit.
        one_way: Whether the state changes mostly in one direction, as under a tracer. A change of
            the other sign then needs more evidence.
    """

    prior: Prior = attrs.field(validator=fields.instance(Prior))
    iterations: int = attrs.field(default=15, validator=fields.count(at_least=1))
    one_way: bool = attrs.field(
        default=False, kw_only=True, validator=fields.flag(), metadata=fields.ADDED
    )

    # It learns its prior from the readings, so it is not meant to agree with the Kalman filter.
    check_tolerance: ClassVar[float] = math.inf
    takes_unknowns: ClassVar[bool] = False
    learns_noise: ClassVar[bool] = True
    sees_all_sensors: ClassVar[bool] = True
    remedy: ClassVar[str] = "check the sensors' positions, and the readings' order and unit"

    def data(self, observation: Observation, values: Array, is_change: bool) -> Data:
        """`values` are the observation's, less what the operator missed at the reference."""
        errors, each = statement.errors_of(observation, outliers=True), np.arange(len(values))
        return Data(lambda _: Forward(observation.operator, observation.time), errors, values, each)

    def baseline(self, observation: Observation, data: Data, rng: Generator) -> Baseline | None:
        """The reference from the first observation. With `None` it is the prior's mean."""
        return None

    def change(self, reference: Array, observation: Observation, data: Data) -> Change:
        """The prior of the state at any time, and the errors of these readings."""
        field = statement.field_of(self.prior, np.random.default_rng(0))
        terms = [
            attrs.evolve(
                term, width=term.width or 0.01, name=f"change {number}", most=term.variance
            )
            for number, term in enumerate(field.terms, 1)
        ]
        together, shared = field.together + _SIZE_WIDTH**2, data.errors.shared
        return Change(
            data.near(reference),
            Field(field.mean, terms, together, field.known, field.bounds),
            lambda x: attrs.evolve(data.errors, shared=shared(x) if callable(shared) else shared),
        )

    def change_variance(self, change: Array) -> Array | float:
        """What the Gaussian about a change leaves out."""
        return 0.0

    def outputs(self, mean: Array, observation: Observation, rng: Generator) -> Outputs:
        """Further variables for each time."""
        return {}

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        size = self.prior.sample(2, np.random.default_rng(0)).shape[1]
        return Belief(static.checked_members(self, ensemble, size))

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        static.check_model(self, model)
        return Belief(
            belief.members, belief.mean, belief.spread, belief.carried, notes=belief.notes
        )

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        """Any change may come, so no reading is a surprise before the others have been seen."""
        if not belief.diagnostics:  # It has been propagated since its last readings.
            return static.anything(observation)
        return super().expect(belief, observation)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        values, count = observation.values, len(belief.members)
        if belief.carried:
            reference = Reference(*(belief.carried[name] for name in Reference._fields))
            return self._changed(reference, observation, rng)
        data, nothing = self._data(observation, values, is_change=False), np.zeros(len(values))
        if (baseline := self.baseline(observation, data, rng)) is None:
            field = statement.field_of(self.prior, rng)
            mean = field.centre
            exact = mean, 0 * mean, np.zeros((count, len(mean)))
            return self._changed(Reference(*exact, *[nothing] * 4), observation, rng)

        found, (mean, spread) = baseline.found, baseline.found.moments
        hindsight, predictive, _, outputs = _account(found, data, nothing, nothing, nothing)
        # A sound reading shows what the operator misses in it. Of another, there is an estimate.
        is_sound = found.best.weights[data.sources] > SOUND
        offsets = np.where(is_sound, values, found.predicted) - observation.predict(mean[None])[0]
        variance = spread**2 + baseline.variance
        anomalies = _anomalies(found, variance, count, rng)
        readings = offsets, ~is_sound * predictive, nothing, nothing
        outputs |= {"change_spread": ("state", 0 * mean), **baseline.outputs}
        outputs |= self.outputs(mean, observation, rng)
        return Belief(
            *(_within(mean + anomalies, found), mean, np.sqrt(variance)),
            carried=Reference(mean, variance, anomalies, *readings)._asdict(),
            diagnostics=outputs,
            log_likelihood=found.log_evidence,
            hindsight=hindsight,
        )

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        """Later readings say nothing of an earlier change, so smoothing leaves it as it is."""
        warnings.warn(
            f"smooth changes nothing under {type(self).__name__}, which compares each observation "
            "with the reference alone. smoothed_mean is mean, so remove smooth.",
            EllidaWarning,
            stacklevel=2,
        )
        size = before.members.shape[1]
        own, later = (size * ("linked" in each.carried) for each in (before, after))
        return Link(
            np.zeros((own, size)), np.zeros(own), np.zeros((later, own)), np.zeros((own, own))
        )

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        return of_outliers(result) if "weight" in result else ()

    def _data(self, observation: Observation, values: Array, is_change: bool) -> Data:
        data = self.data(observation, values, is_change)
        return data._replace(errors=statement.as_asked(data.errors, observation))

    def _changed(self, reference: Reference, observation: Observation, rng: Generator) -> Belief:
        values, offsets, unsure = observation.values, reference.offsets, reference.offset_variances
        if len(offsets) != len(values):
            raise InputError(
                f"the observation at time {observation.time:g} has {len(values)} readings, but "
                f"the first had {len(offsets)}. Give all, with NaN for a missing one."
            )
        data = self._data(observation, values - offsets, is_change=True)
        errors = attrs.evolve(data.errors, floor=data.errors.floor + unsure)
        problem = self.change(reference.state, observation, data._replace(errors=errors))
        change, unconfined = fit_change(
            data.near, problem, data.values, rng, self.iterations, self.one_way
        )
        found = Average([change], np.ones(1))
        mean, spread = found.moments
        variance = spread**2 + self.change_variance(mean - reference.state)
        variance += (_UNCONFINED * (mean - unconfined)) ** 2
        # The reference's own noise is in every change, and the earlier misses tell of it.
        lasting = reference.misses / (1 + reference.counts)
        hindsight, _, misses, outputs = _account(found, data, offsets, unsure, lasting)
        is_sound = change.weights[data.sources] > SOUND
        is_new = is_sound & (unsure > 0)
        reference = reference._replace(
            offsets=np.where(is_new, values - change.predicted, offsets),
            offset_variances=unsure * ~is_new,
            misses=reference.misses + (is_sound & ~is_new) * misses,
            counts=reference.counts + (is_sound & ~is_new),
        )
        outputs["change_spread"] = "state", np.sqrt(variance)
        members = (
            mean + reference.anomalies + _anomalies(found, variance, len(reference.anomalies), rng)
        )
        return Belief(
            *(_within(members, found), mean, np.sqrt(reference.variance + variance)),
            carried=reference._asdict(),
            diagnostics=outputs | dict(self.outputs(mean, observation, rng)),
            log_likelihood=found.log_evidence,
            hindsight=hindsight,
        )


def _anomalies(found: Average, variance: Array, count: int, rng: Generator) -> Ensemble:
    """Draws about the mean, widened to this variance."""
    mean, spread = found.moments
    return (found.draws(count, rng) - mean) * np.sqrt(variance) * reciprocal(spread)


def _within(members: Ensemble, found: Average) -> Ensemble:
    bounds = found.best.hierarchy.field.bounds
    return members if bounds is None else members.clip(bounds.lower, bounds.upper)


def _account(
    found: Average, data: Data, offsets: Array, unsure: Array, lasting: Array
) -> tuple[Hindsight, Array, Array, dict[str, Any]]:
    """The readings as the loop judges them, and the variance of a new measurement of each.

    Then come by how much the others miss each, of which `lasting` was foreseen, and the outputs.
    """
    best, sources = found.best, data.sources
    rows, (errors, variances) = best.problem.fitted_readings, best.left_out()
    noise, signal, mean = best.noise, found.reading_variance(), found.predicted.copy()
    predictive, weights, misses = noise + signal, best.weights[sources], np.zeros(len(mean))
    mean[rows], signal[rows] = data.values[rows] - errors, variances - noise[rows]
    misses[rows] = errors
    is_learnt = any(term.width for term in data.errors.noise)  # A stated noise is believed.
    squares = (errors - lasting[rows]) ** 2 / variances
    factor = _calibrations(squares, rows, noise) if is_learnt else np.ones(len(noise))
    # The doubt about an offset was scaled when it was found, and it holds a reading's noise too.
    scaled = np.maximum(noise - unsure, unsure / factor)
    noise, predictive = scaled, predictive - noise + scaled
    deviations = np.sqrt(factor * signal)[sources][None]
    expected = Expectation(mean[sources] + offsets + lasting, deviations)
    used = GaussianNoise(np.sqrt(factor * noise / np.nan_to_num(weights, nan=1.0)))
    outputs = {
        "predicted_spread": ("sensor", np.sqrt(factor * predictive)),
        "weight": ("sensor", weights),
        "steps": sum(each.steps for each in found.fits),
        "settled": best.converged,
        "converged": best.converged,
    }
    if (rejected := best.rejected(data.errors.reject)) is not None:
        rejected = rejected[sources]
    return (
        Hindsight(found.predicted + offsets, expected, used, rejected),
        factor * predictive,
        misses[sources],
        outputs,
    )


def _calibrations(squares: Array, rows: NDArray[np.intp], noise: Array) -> Array:
    """A factor for each reading. Quiet and noisy ones get their own, since floors differ."""
    count = int(np.clip(len(rows) // _CLASS, 1, _MOST_CLASSES))
    classes = np.array_split(np.argsort(noise[rows], kind="stable"), count)
    levels = [np.median(noise[rows[each]]) for each in classes]
    return np.interp(noise, levels, [_calibration(squares[each]) for each in classes])


def _calibration(squares: Array) -> float:
    """The factor on the variances that puts 90% of these squared scores in their 90% interval.

    A floor on the noise protects the estimate, but would make the readings' intervals too wide.
    """
    if not (count := len(squares)):
        return 1.0
    ninetieth = np.quantile(squares, min(1.0, 0.9 * (count + 1) / count))
    # A few small scores are weak grounds for a narrow interval, and large ones are for the verdict.
    return float(
        np.clip(ninetieth / _NORMAL_90**2, 1e-4, _MOST_WIDENING) ** (count / (count + _DOUBTED))
    )
