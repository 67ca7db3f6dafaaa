"""The hybrid of an ensemble's covariance and one of full rank."""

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
from da_plugins.lowrank.gauss_newton import gauss_newton
from da_plugins.lowrank.linearization import (
    Blend,
    DenseLinearization,
    KrylovLinearization,
    Linearization,
)
from da_plugins.lowrank.whitening import factor_of


@attrs.frozen
class HybridEnKF(AnalysisScheme):
    """A square-root filter whose covariance blends the ensemble's with one of full rank.

    Args:
        weight: The share of the full-rank covariance, from 0 (the ETKF) to 1.
        iterations: Above 1, the mean takes up to this many Gauss-Newton steps.
        background: The full-rank covariance, or a prior that has one. By default it is the
            diagonal of the ensemble's covariance.
        inflation: A factor on the analysis anomalies, or an inflation rule.
        matrix_free: Use only products with the Jacobian, through the operator's `linearize`.
    """

    weight: float = attrs.field(default=0.5, validator=fields.number(at_least=0, at_most=1))
    iterations: int = attrs.field(default=1, validator=fields.count(at_least=1))
    background: Covariance | Prior | None = None
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    matrix_free: bool = attrs.field(default=False, validator=fields.flag())

    def __attrs_post_init__(self) -> None:
        if self.background is not None:
            Covariance.of(self.background)

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = Forecast.of(ensemble, observation)
        mean, anomalies = centre(forecast.ensemble)
        factor = factor_of("diagonal" if self.background is None else self.background, anomalies)
        blend = Blend(anomalies, factor, self.weight)
        kind = KrylovLinearization if self.matrix_free else DenseLinearization
        if self.iterations == 1:
            linear: Linearization = kind(blend, mean, observation, forecast.responses)
            changes = blend.changes(linear.square_root(forecast.innovation))
            return inflated(self, forecast, forecast.ensemble + changes)

        def linearize(state: Array) -> Linearization:
            return kind(blend, state, observation, None)

        best, linear, diagnostics = gauss_newton(
            mean, blend, observation, linearize, self.iterations
        )
        changes = blend.changes(linear.square_root(np.zeros_like(forecast.innovation)))
        return inflated(self, forecast, forecast.ensemble + (best - mean) + changes, diagnostics)
