"""The hybrid of an ensemble's covariance and one of full rank."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Analysis,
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
    DenseFactor,
    FactorSum,
    Forecast,
    Gain,
    SquareRoot,
    WhitenedJacobian,
    centre,
    check_inflation,
    inflated,
    posterior_mode,
    prior_mean,
    reciprocal,
)
from da_core.derivatives import Replay, checked_forecast
from da_plugins.lowrank.carried.motion import (
    LinearForecast,
    applied,
    by_tangent,
    checked_by_members,
)
from da_plugins.lowrank.carried.probing import FEWEST_MEMBERS, by_probing
from da_plugins.lowrank.carried.readings import Linearized
from da_plugins.lowrank.carried.samples import diagonal, shrunk
from da_plugins.lowrank.carried.scheme import CarryingScheme, believed, root_of
from da_plugins.lowrank.carried.shortfall import shortfall
from da_plugins.lowrank.whitening import factor_of, given_factor

_WORK = 256**3  # The state's size times the square of the rank, which sets a cycle's cost.
_BLENDING = {"blending": True}
# The share of the readings' spread that the Jacobian misses, averaged over some ten cycles, above
# which the members take over, and below which the covariance is carried again.
_CURVED, _FLAT, _FADING = 0.5, 0.05, 0.9
# Once the members have found a model's tangent and the Jacobian to hold in so many cycles running,
# they check them only once in so many.
_PATIENCE = 7


@attrs.frozen(eq=False)
class HybridEnKF(CarryingScheme):
    """A square-root filter that joins the ensemble with a covariance of full rank.

    With no `weight` and no `background`, it carries that covariance through the model, with no
    more model runs in a cycle than it has members. It uses the model's tangent, or else learns one
    from those runs, and the members measure what the tangent and the operator's Jacobian miss.
    They are laid out afresh after each analysis, and `spread` is that of the covariance. While its
    updates keep pushing one way, as they do under a wrong model, it adds process noise.

    If the covariance grows so wide that the Jacobian misses most of the readings' spread, it
    blends until that is over. With a `weight` or a `background` it always blends. In a blend each
    member keeps its identity.

    Args:
        weight: The share of the full-rank covariance in a blend, from 0 (the ETKF) to 1. A blend
            with no weight takes 0.5.
        iterations: Above 1, the mean takes up to this many Gauss-Newton steps, and the spread
            comes from the last linearization.
        background: The full-rank covariance of a blend, or a prior that has one. By default it is
            the diagonal of the ensemble's covariance.
        inflation: A factor on the analysis anomalies, or an inflation rule.
        matrix_free: Use only products with the Jacobian, through the operator's `linearize`.

    >>> from da_core import FunctionOperator, GaussianNoise, StaticModel, assimilate
    >>> cube = Observation(0, [8.0], FunctionOperator(lambda x: x**3), GaussianNoise(std=0.01))
    >>> scheme = HybridEnKF(weight=1.0, iterations=8)
    >>> assimilate(StaticModel(), scheme, [[1.0], [2.0]], [cube])["mean"].values.round(3)
    array([[2.]])
    """

    weight: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.number(at_least=0, at_most=1))
    )
    iterations: int = attrs.field(default=1, validator=fields.count(at_least=1))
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
        root = SquareRoot.of_sum(factors, size, self._rank(members, size), rng)
        first = {"first": root.variances(), "curved": 0.0, "calm": 0}
        return believed(own if mean is None else mean, root, members, first, {}, ensemble)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        if belief.mean is None:
            return super().propagate(belief, model, start, stop, rng)
        mean, rows, members = belief.mean, root_of(belief).stacked(), belief.members
        if (step := model.forecast_with_tangent(mean, start, stop)) is not None:
            motion = by_tangent(model, step, mean, rows)
            if _skips_check(belief):
                return self._moved(belief, motion, rng)
            linear = applied(step.tangent, members - mean)
            moved = checked_forecast(model, members, start, stop, rng)
            return self._moved(belief, checked_by_members(motion, linear, moved, rng), rng)

        learned = None
        if len(members) >= FEWEST_MEMBERS:
            replay, memory = Replay.of(model, start, stop, rng), belief.carried.get("memory", {})
            learned = by_probing(
                replay, mean, rows, len(members), self._rank(*members.shape), memory
            )
        if learned is None:
            return super().propagate(Belief(members, carried=_BLENDING), model, start, stop, rng)
        belief = self._moved(belief, learned[0], rng)
        belief.members[: learned[1]] = np.nan  # So that the filter counts the failed runs.
        return belief

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        if belief.mean is None:
            return super().expect(belief, observation)
        mean, members = belief.mean, belief.members
        if _skips_check(belief):
            return Linearized.of_mean(mean, root_of(belief), observation, self.matrix_free)
        expected = Linearized.at(mean, root_of(belief), observation, self.matrix_free)
        expected.members = observation.predict(members)
        expected.mean, errors = centre(
            expected.members - applied(expected.jacobian, members - mean)
        )
        expected.deviations = np.concatenate([errors, expected.deviations])
        return expected

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        if belief.mean is None:
            return self._condition_members(belief, observation, rng)
        assert belief.spread is not None
        first, curved, calm = (belief.carried[key] for key in ("first", "curved", "calm"))
        if expected.members is not None:
            responses, count = observation.noise.whiten(expected.deviations), len(belief.members)
            share = _share(responses[:count], responses[count:])
            curved += (1 - _FADING) * (share - curved)
            calm = calm if share < 2 * _FLAT and belief.carried.get("missed") is None else -1
            before = belief.spread**2
            if curved > _CURVED and (before - first).dot(reciprocal(before + first)) > 0:
                # The readings have not cured it. Members that keep their identity stay on the
                # curved set of likely states, and those drawn from a Gaussian do not.
                members = Belief(belief.members, carried={"first": first, "curved": curved})
                return self._condition_members(members, observation, rng)

        analysis = super().condition(belief, observation, expected, rng)
        tests = shortfall(belief, analysis)
        analysis.carried = {**analysis.carried, **tests, "curved": curved, "calm": calm + 1}
        if not len(analysis.carried["rest"]):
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

    def _rank(self, members: int, size: int) -> int:
        return min(max(math.isqrt(_WORK // size), members), size)

    def _moved(self, belief: Belief, motion: LinearForecast, rng: Generator) -> Belief:
        if (added := belief.carried.get("added")) is not None:
            motion.noise.append(diagonal(added))
            belief = attrs.evolve(belief, carried={**belief.carried, "added": None})
        return super()._moved(belief, motion, rng)

    def _condition_members(
        self, belief: Belief, observation: Observation, rng: Generator
    ) -> Belief:
        blend, prior, tangent = self._blended(belief.members, observation)
        result = Belief(blend.ensemble, None, None, _BLENDING, blend.diagnostics, blend.successor)
        if "curved" not in belief.carried:
            return result
        linear = tangent.forward(centre(prior.ensemble)[1])
        curved = belief.carried["curved"]
        curved += (1 - _FADING) * (_share(prior.responses - linear, linear) - curved)
        kept = {"first": belief.carried["first"], "curved": curved}
        if curved < _FLAT:
            fresh = self._begun(blend.ensemble, None, None, rng)
            result.mean, result.spread, kept = fresh.mean, fresh.spread, {**fresh.carried, **kept}
        result.carried = kept
        return result

    def _blended(
        self, ensemble: Ensemble, observation: Observation
    ) -> tuple[Analysis, Forecast, WhitenedJacobian]:
        """The blend's analysis, with the forecast and the Jacobian behind it."""
        prior = Forecast.of(ensemble, observation)
        mean, anomalies = centre(prior.ensemble)
        factor = factor_of("diagonal" if self.background is None else self.background, anomalies)
        weight = 0.5 if self.weight is None else self.weight
        blend = FactorSum([DenseFactor(anomalies), factor], [1 - weight, weight])
        if self.iterations == 1:
            tangent = WhitenedJacobian.at(mean, observation, self.matrix_free)
            changes = Gain.of(blend, tangent, prior.responses).square_root(prior.innovation)
            return inflated(self, prior, prior.ensemble + changes), prior, tangent
        fit = posterior_mode(
            mean, blend, observation, self.iterations, matrix_free=self.matrix_free
        )
        changes = fit.state - mean + fit.gain.square_root(np.zeros_like(prior.innovation))
        analysis = inflated(self, prior, prior.ensemble + changes, fit.diagnostics)
        return analysis, prior, fit.gain.jacobian


def _skips_check(belief: Belief) -> bool:
    """Whether to skip the ensemble's check of linearity in this cycle."""
    calm: int = belief.carried["calm"]
    return calm > _PATIENCE and calm % _PATIENCE > 0


def _share(errors: Array, linear: Array) -> float:
    """The errors' share in the spread of the whitened readings."""
    missed = float(np.vdot(errors, errors))
    return missed / (missed + float(np.vdot(linear, linear))) if missed > 0 else 0.0
