"""The hybrid of an ensemble's covariance and one of full rank."""

import math
from collections.abc import Mapping
from typing import Any, cast

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Array,
    Belief,
    Covariance,
    Ensemble,
    Expectation,
    Inflation,
    InputError,
    Link,
    Observation,
    Prior,
    StateSpaceModel,
    fields,
)
from da_core.algebra import (
    SquareRoot,
    centre,
    check_inflation,
    innovation_fit,
    prior_mean,
    reciprocal,
    squares,
)
from da_core.derivatives import agree, checked_forecast
from da_plugins.lowrank.blend import blended
from da_plugins.lowrank.carried.adaptive_noise import adapted_noise
from da_plugins.lowrank.carried.bounds import exceeds, held_by_members, know_better, within
from da_plugins.lowrank.carried.frames import frame
from da_plugins.lowrank.carried.lost_track import (
    fresh_directions,
    reopening,
    variance_wanted,
    with_estimate,
)
from da_plugins.lowrank.carried.motion import (
    LinearForecast,
    applied,
    by_tangent,
    checked_by_members,
    inflated_for,
)
from da_plugins.lowrank.carried.probing import FEWEST_MEMBERS, by_probing
from da_plugins.lowrank.carried.readings import Linearized
from da_plugins.lowrank.carried.samples import diagonal, shrunk
from da_plugins.lowrank.carried.scheme import CarryingScheme, believed, root_of
from da_plugins.lowrank.carried.stated_noise import replay_and_noise
from da_plugins.lowrank.carried.updates import HOLDS, Whitened
from da_plugins.lowrank.whitening import given_factor

_WORK = 256**3  # The state's size times the square of the rank, which sets a cycle's cost.
# Directions beyond those that count, into which the covariance can grow. Each costs a product with
# a model's own tangent, and nothing with a fitted one.
_SPARE, _SPARE_FITTED = 5, 25
# For so many cycles after a lost track, a variance grows to at most the prior's, plus this share of
# that of the estimates so far. A wider one sends members where a model overflows.
_SEARCH, _CLIMATE = 30, 0.25
# Variances this many times the prior's are not being held by the readings. Inflation would only
# speed their growth.
_RUNAWAY = 4
_BLENDING = {"blending": True}
# The share of the readings' spread that the Jacobian misses, averaged over some ten cycles, above
# which the members take over, and below which the covariance is carried again.
_CURVED, _FLAT, _FADING = 0.5, 0.05, 0.9
# Once the members have found a model's tangent and the Jacobian to hold in so many cycles running,
# they check them only once in so many, or when the time since the last analysis is this many times
# what it was at their last check.
_PATIENCE, _LONGER = 7, 1.5
_OUTAGE = 8  # From this many times that time on, the members bound the covariance.


@attrs.frozen(eq=False)
class HybridEnKF(CarryingScheme):
    """A square-root filter that joins the ensemble with a covariance of full rank.

    With no `weight` and no `background`, it carries that covariance through the model, with no
    more model runs in a cycle than it has members. It uses the model's tangent, or else learns one
    from those runs, and the members measure what the tangent and the operator's Jacobian miss.
    They are laid out afresh after each analysis, and `spread` is that of the covariance. While its
    updates keep pushing one way, as they do under a wrong model, it adds process noise, and when it
    has lost track it widens the covariance.

    If a nonlinear model makes the covariance so wide that the Jacobian misses most of the
    readings' spread, it blends until that is over. With a `weight` or a `background` it always
    blends. In a blend each member keeps its identity.

    Args:
        weight: The share of the full-rank covariance in a blend, from 0 (the ETKF) to 1. A blend
            with no weight takes 0.5.
        iterations: The most Gauss-Newton steps in each update. By default an update whose
            linearization does not hold is iterated until it converges, except in a blend that has
            no `background` and a `weight` below 1.
        background: The full-rank covariance of a blend, or a prior that has one. By default it is
            the diagonal of the ensemble's covariance.
        inflation: A factor on the analysis anomalies, or an inflation rule.
        matrix_free: Use only products with the Jacobian, through the operator's `linearize`.

    >>> from da_core import FunctionOperator, GaussianNoise, StaticModel, assimilate
    >>> cube = Observation(0, [8.0], FunctionOperator(lambda x: x**3), GaussianNoise(std=0.01))
    >>> scheme = HybridEnKF()
    >>> assimilate(StaticModel(), scheme, [[1.0], [2.0]], [cube])["mean"].values.round(3)
    array([[2.]])
    """

    weight: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.number(at_least=0, at_most=1))
    )
    iterations: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.count(at_least=1))
    )
    background: Covariance | Prior | None = None
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    matrix_free: bool = attrs.field(default=False, validator=fields.flag())

    def __attrs_post_init__(self) -> None:
        if self.background is not None:
            Covariance.of(self.background)

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        if not self._carries:
            return Belief(ensemble, carried=_BLENDING)
        return self._begun(ensemble, None, None, rng)

    def begin_from(self, prior: Prior, ensemble: Ensemble, rng: Generator) -> Belief:
        if not self._carries or prior.covariance is None:
            return self.begin(ensemble, rng)
        factor = given_factor(prior, ensemble.shape)
        return self._begun(ensemble, prior_mean(prior, ensemble), factor, rng)

    def migrated(self, belief: Belief, version: int, rng: Generator) -> Belief:
        if version == 1 and self._carries and (rows := belief.carried.get("_root")) is not None:
            return self._begun(belief.members, None, rows.T, rng)
        return super().migrated(belief, version, rng)

    def updates_unread(self, size: int) -> bool:
        return self.weight != 1

    def _begun(self, ensemble: Ensemble, mean: Array | None, factor: Any, rng: Generator) -> Belief:
        """The members give the mean and the covariance's factor, where those are `None`."""
        (own, anomalies), (members, size) = centre(ensemble), ensemble.shape
        factors = shrunk(anomalies, members - 1) if factor is None else [factor]
        root = SquareRoot.of_sum(factors, size, self._rank(Belief(ensemble)), rng, members)
        first = {"first": root.variances(), "curved": 0.0, "calm": 0}
        return believed(own if mean is None else mean, root, members, first, {}, ensemble)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        if belief.mean is None:
            return super().propagate(belief, model, start, stop, rng)
        mean, rows, members = belief.mean, root_of(belief).stacked(), belief.members
        elapsed = (carried := belief.carried).get("elapsed", 0.0) + stop - start
        usual = carried.get("checked_over", stop - start)
        is_outage, is_fitted = elapsed > _OUTAGE * usual, bool(carried.get("memory"))
        if is_outage and is_fitted and carried.get("missed") is not None and know_better(members):
            # Laid out afresh in each step, as a fitted tangent needs, they would leave the flow.
            own = Belief(members, carried={"first": carried["first"], "curved": 0.0})
            return super().propagate(own, model, start, stop, rng)
        if elapsed > _LONGER * usual and _skips_check(belief):
            belief = attrs.evolve(belief, carried={**carried, "calm": _PATIENCE})
        motion, failed = self._forecast(belief, model, mean, rows, (start, stop), rng)
        if motion is None:
            return super().propagate(Belief(members, carried=_BLENDING), model, start, stop, rng)
        belief = self._moved(belief, motion, rng)
        if is_outage and motion.is_curved and motion.members is not None and not failed:
            belief = held_by_members(belief)
        cast("dict[str, Any]", belief.carried)["elapsed"] = elapsed  # It is new.
        if failed and motion.members is None:
            belief.members[:failed] = np.nan  # So that the filter counts the failed runs.
        return belief

    def _forecast(
        self,
        belief: Belief,
        model: StateSpaceModel,
        mean: Array,
        rows: Array,
        span: tuple[float, float],
        rng: Generator,
    ) -> tuple[LinearForecast | None, int]:
        """The linearized forecast, if it can be had, and the number of runs that failed."""
        members = belief.members
        if (step := model.forecast_with_tangent(mean, *span)) is not None:
            motion = by_tangent(model, step, mean, rows)
            if not math.isfinite(np.vdot(motion.mean, motion.mean)):
                return motion, len(members)
            if _skips_check(belief):
                return motion, 0
            # A tangent's products may cost as much as runs, and the rows' often give the members'.
            pattern = frame(len(members), len(rows), belief.carried.get("turn", 0))
            is_cheap = type(step.tangent) is np.ndarray
            if is_cheap or not agree(members, mean + pattern @ rows, np.sqrt(squares(rows))):
                linear = applied(step.tangent, members - mean)
            else:
                linear = pattern @ motion.rows
            moved = checked_forecast(model, members, *span, rng)
            is_finite = np.vdot(moved, moved) < math.inf
            failed = 0 if is_finite else int(np.sum(~np.isfinite(moved).all(axis=1)))
            return checked_by_members(motion, linear, moved, rng), failed

        if len(members) < FEWEST_MEMBERS:
            return None, 0
        replay, stated = replay_and_noise(model, mean, *span, rng)
        memory = belief.carried.get("memory", {})
        learned = by_probing(replay, mean, rows, len(members), self._rank(belief), memory, rng)
        if learned is None:
            return None, 0
        learned[0].noise += stated
        return learned

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        if belief.mean is None:
            return super().expect(belief, observation)
        mean, members = belief.mean, belief.members
        if _skips_check(belief):
            return Linearized.of_mean(mean, root_of(belief), observation, self.matrix_free)
        expected = Linearized.at(mean, root_of(belief), observation, self.matrix_free)
        return expected.with_errors(mean, members, observation)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        if belief.mean is None:
            return self._condition_members(belief, observation, rng)
        assert belief.spread is not None
        carried, wanted, track = belief.carried, 0.0, None
        first, curved, calm = carried["first"], carried["curved"], carried["calm"]
        if expected.members is not None:
            responses, innovation = Whitened.of(observation, expected)
            errors, linear = responses[: len(belief.members)], responses[len(belief.members) :]
            missed, signal = float(np.vdot(errors, errors)), float(np.vdot(linear, linear))
            share = _share(missed, signal)
            curved += (1 - _FADING) * (share - curved)
            if curved > _CURVED and _may_be_nonlinear(carried) and exceeds(belief.spread**2, first):
                # The readings have not cured it. Members that keep their identity stay on the
                # flow's curved set of likely states, and those drawn from a Gaussian do not.
                members = Belief(belief.members, carried={"first": first, "curved": curved})
                return self._condition_members(members, observation, rng)
            flow = responses if carried.get("missed") is not None else None
            wanted, track = variance_wanted(innovation, signal, flow, carried.get("track"))
            is_surprise = np.vdot(innovation, innovation) > 2 * (len(innovation) + signal) + 10
            if share > 2 * _FLAT or is_surprise or carried.get("missed") is not None:
                calm = -1

        analysis = super().condition(belief, observation, expected, rng)
        assert analysis.mean is not None
        assert analysis.spread is not None
        kept = cast("dict[str, Any]", analysis.carried)  # It is new, and so may be changed.
        if analysis.fit is None:
            forecast = expected.mean, expected.deviations
            analysis.fit = innovation_fit(observation.values, *forecast, observation.noise)
        kept |= adapted_noise(belief, analysis)
        kept["curved"], kept["calm"], kept["track"] = curved, calm + 1, track
        elapsed = kept.pop("elapsed", None)
        if elapsed is not None and expected.members is not None:
            kept["checked_over"] = elapsed
        if wanted:
            kept["reopened"] = reopening(wanted, first, belief.spread**2, analysis.spread**2)
            analysis.diagnostics = {**analysis.diagnostics, "reopened": 1.0}
        if carried.get("missed") is not None:
            kept["climate"] = with_estimate(carried.get("climate"), analysis.mean)
            kept["lost"] = _SEARCH if wanted else max(carried.get("lost", 0) - 1, 0)
        if not len(analysis.carried["residual"]):
            spread = ("state",), analysis.spread
            analysis.diagnostics = {**analysis.diagnostics, "carried_spread": spread}
        return analysis

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        members, size = before.members.shape
        if not self._carries and self.weight != 0 and members <= size:
            raise InputError(
                f"smooth does not go with a HybridEnKF that has a weight or a background: its "
                f"{members} members cannot span the {size:,} components, and nothing else links "
                "one time to the next. Use lowrank.kalman with that background, or remove the "
                "weight and the background."
            )
        return super().smoothing_link(before, after, notes)

    @property
    def _carries(self) -> bool:
        return self.weight is None and self.background is None

    def _rank(self, belief: Belief) -> int:
        members, size = belief.members.shape
        if size**3 <= _WORK:
            return int(size)
        most = math.isqrt(_WORK // size)
        return int(min(max(min(belief.carried.get("rank", most), most), members), size))

    def _is_checked(
        self, belief: Belief, mean: Array, observation: Observation, expected: Expectation
    ) -> bool:
        if expected.members is None or belief.mean is None or belief.spread is None:
            return False
        steps = (mean - belief.mean) / (belief.spread + 1e-300)
        if not np.vdot(steps, steps) < 1:
            return False
        errors = observation.noise.whiten(expected.deviations[: len(expected.members)])
        return bool(np.vdot(errors, errors) < HOLDS)

    def _moved(self, belief: Belief, motion: LinearForecast, rng: Generator) -> Belief:
        carried, memory, is_curved = belief.carried, motion.memory, motion.is_curved
        added, reopened = carried.get("added"), carried.get("reopened")
        if added is None and reopened is None and not is_curved:
            return super()._moved(belief, motion, rng)
        carried, root = {**carried, "added": None, "reopened": None}, root_of(belief)
        variances, first = root.variances(), carried["first"]
        if is_curved and (carried.get("lost") or not exceeds(variances, _RUNAWAY * first)):
            motion.rows = inflated_for(motion.rows, motion.missed)
        if reopened is not None:
            turn = carried.get("turn", 0)
            motion.noise += fresh_directions(reopened, motion.rows, len(belief.members), turn)
        if added is not None and is_curved:
            # The errors of a nonlinear flow lie along its own directions, and not along the axes.
            motion.rows = motion.rows * np.sqrt(1 + added**2 * reciprocal(variances))
        elif added is not None:
            motion.noise.append(diagonal(added))
        if is_curved and len(root.residual):
            carried["rank"] = _telling_directions(root) + (_SPARE_FITTED if memory else _SPARE)
        moved = super()._moved(attrs.evolve(belief, carried=carried), motion, rng)
        if not (is_curved and carried.get("lost")):
            return moved
        # A tangent knows no bounds, but a lost state is still somewhere on the attractor.
        most = np.maximum(first + _CLIMATE * carried["climate"]["variance"], variances)
        root, count = root_of(moved), len(belief.members)
        kept = dict(moved.carried)
        if exceeds(root.variances(), most):  # The search lasts while it needs that bound.
            kept["lost"] = _SEARCH
        root = root.mapped(within(root.stacked(), most))
        return believed(motion.mean, root, count, kept, moved.diagnostics, motion.members)

    def _condition_members(
        self, belief: Belief, observation: Observation, rng: Generator
    ) -> Belief:
        blend, prior, tangent = blended(self, belief.members, observation)
        result = Belief(blend.ensemble, None, None, _BLENDING, blend.diagnostics, blend.successor)
        if "curved" not in belief.carried:
            return result
        linear = tangent.forward(centre(prior.ensemble)[1])
        curved = belief.carried["curved"]
        missed, signal = (float(np.vdot(x, x)) for x in (prior.responses - linear, linear))
        curved += (1 - _FADING) * (_share(missed, signal) - curved)
        kept = {"first": belief.carried["first"], "curved": curved}
        if curved < _FLAT:
            fresh = self._begun(blend.ensemble, None, None, rng)
            result.mean, result.spread, kept = fresh.mean, fresh.spread, {**fresh.carried, **kept}
        result.carried = kept
        return result


def _may_be_nonlinear(carried: Mapping[str, Any]) -> bool:
    """Whether the last forecast showed curvature, or had noise that would hide it."""
    return carried.get("missed") is not None or bool(carried.get("memory", {}).get("noisy"))


def _telling_directions(root: SquareRoot) -> int:
    """How many directions hold more variance than one component does (Kaiser's rule)."""
    scaled = root.rows * reciprocal(np.sqrt(root.variances()))
    return int(np.count_nonzero(np.linalg.eigvalsh(scaled @ scaled.T) > 1))


def _skips_check(belief: Belief) -> bool:
    """Whether to skip the ensemble's check of linearity in this cycle."""
    calm: int = belief.carried["calm"]
    return calm > _PATIENCE and calm % _PATIENCE > 0


def _share(missed: float, signal: float) -> float:
    """The share of the readings' variance that the Jacobian misses."""
    return missed / (missed + signal) if missed > 0 else 0.0
