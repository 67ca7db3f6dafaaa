"""The hybrid of an ensemble's covariance and one of full rank."""

from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Analysis,
    AnalysisScheme,
    Array,
    Covariance,
    Ensemble,
    Inflation,
    Observation,
    Prior,
    fields,
)
from da_core.algebra import Forecast, centre, check_inflation, inflated
from da_plugins.lowrank.carried import MOST_COMPONENTS, Carried, Memory, as_ensemble
from da_plugins.lowrank.gauss_newton import gauss_newton
from da_plugins.lowrank.jacobians import tangent_at
from da_plugins.lowrank.linearization import Blend
from da_plugins.lowrank.whitening import EnsembleFactor, factor_of

_NOTHING = np.empty((0, 0))


@attrs.frozen(eq=False)
class HybridEnKF(AnalysisScheme):
    """A square-root filter that joins the ensemble with a covariance of full rank.

    That covariance reaches the readings through one Jacobian a cycle. With no `weight` and no
    `background`, and up to 64 state components, it is carried from cycle to cycle: the members
    track how the model changes it, and are laid out afresh after each analysis. The diagnostic
    `carried_spread` then holds its standard deviations. Otherwise the two covariances are blended,
    and each member keeps its identity.

    Args:
        weight: The share of the full-rank covariance in a blend, from 0 (the ETKF) to 1. A blend
            with no weight takes 0.5.
        iterations: Above 1, the mean takes up to this many Gauss-Newton steps, and the spread
            comes from the last linearization.
        background: The full-rank covariance of a blend, or a prior that has one. By default it is
            the diagonal of the ensemble's covariance.
        inflation: A factor on the analysis anomalies, or an inflation rule.
        matrix_free: Use only products with the Jacobian, through the operator's `linearize`.
    """

    weight: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.number(at_least=0, at_most=1))
    )
    iterations: int = attrs.field(default=1, validator=fields.count(at_least=1))
    background: Covariance | Prior | None = None
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    matrix_free: bool = attrs.field(default=False, validator=fields.flag())
    # The fields of a `Memory`. Only a successor has them filled.
    _root: Array = attrs.field(default=_NOTHING, init=False, repr=False)
    _sample: Array = attrs.field(default=_NOTHING, init=False, repr=False)
    _turn: int = attrs.field(default=0, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.background is not None:
            Covariance.of(self.background)

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = Forecast.of(ensemble, observation)
        mean, anomalies = centre(forecast.ensemble)
        if self.weight is None and self.background is None and len(mean) <= MOST_COMPONENTS:
            return self._carried(forecast, mean, anomalies, observation)
        return self._blended(forecast, mean, anomalies, observation)

    def _blended(
        self, forecast: Forecast, mean: Array, anomalies: Array, observation: Observation
    ) -> Analysis:
        factor = factor_of("diagonal" if self.background is None else self.background, anomalies)
        blend = Blend(anomalies, factor, 0.5 if self.weight is None else self.weight)
        if self.iterations == 1:
            tangent = tangent_at(mean, observation, self.matrix_free)
            changes = blend.linearized(tangent, forecast.responses).square_root(forecast.innovation)
            return inflated(self, forecast, forecast.ensemble + changes)
        fit = gauss_newton(mean, blend, observation, self.iterations, self.matrix_free)
        changes = fit.state - mean + fit.linear.square_root(np.zeros_like(forecast.innovation))
        return inflated(self, forecast, forecast.ensemble + changes, fit.diagnostics)

    def _carried(
        self, forecast: Forecast, mean: Array, anomalies: Array, observation: Observation
    ) -> Analysis:
        if self._sample.shape == anomalies.shape:
            carried = Carried.after(Memory(self._root, self._sample, self._turn), anomalies)
        else:
            carried = Carried.first(anomalies)

        diagnostics: dict[str, Any] = {}
        if self.iterations == 1:
            tangent = tangent_at(mean, observation, self.matrix_free)
            responses = tangent.forward(carried.root)
            errors = forecast.responses - tangent.forward(anomalies)
            errors *= carried.persistence(responses) ** 0.5
            step, root, spread = carried.update(responses, errors, forecast.innovation)
            mean = mean + step
        else:
            blend = Blend(anomalies, EnsembleFactor(carried.root), 1.0)
            fit = gauss_newton(mean, blend, observation, self.iterations, self.matrix_free)
            responses = fit.linear.tangent.forward(carried.root)
            _, root, spread = carried.update(responses, responses[:0], forecast.innovation)
            mean, diagnostics = fit.state, fit.diagnostics

        factor: float | Array
        rule = self.inflation
        if isinstance(rule, Inflation):  # The members are new, so the rule is shown the roots.
            both = np.vstack([responses, -responses]) / 2**0.5
            before = Forecast(as_ensemble(carried.root), both, forecast.innovation)
            factor, rule = rule.choose(before, as_ensemble(root))
            diagnostics["inflation"] = float(np.mean(factor))
        else:
            factor = rule
        if rule != 1:
            root, spread = root * factor, spread * factor
        memory = carried.sampled(root)
        diagnostics["carried_spread"] = ("state",), spread
        return Analysis(memory.members(mean), diagnostics, self._successor(memory, rule))

    def _successor(self, memory: Memory, inflation: float | Inflation) -> "HybridEnKF":
        # Neither `evolve` nor `copy`: they would check every field again, each cycle.
        successor = object.__new__(type(self))
        for field in attrs.fields(type(self)):
            object.__setattr__(successor, field.name, getattr(self, field.name))
        object.__setattr__(successor, "inflation", inflation)
        object.__setattr__(successor, "_root", memory.root)
        object.__setattr__(successor, "_sample", memory.sample)
        object.__setattr__(successor, "_turn", memory.turn)
        return successor
