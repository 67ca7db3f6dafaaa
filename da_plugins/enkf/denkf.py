"""The deterministic ensemble Kalman filter."""

import math

import attrs
from numpy.random import Generator

from da_core import Analysis, AnalysisScheme, Ensemble, Inflation, Observation, fields
from da_core.algebra import Forecast, check_inflation, inflated, kalman_weights, recombine, rotate


@attrs.frozen
class DEnKF(AnalysisScheme):
    """The Kalman gain for the mean, and half of it for the anomalies (Sakov and Oke 2008).

    That is close to the square root when an update is small. When it is large, the spread stays
    too wide: one update can at most halve it.

    Args:
        inflation: A factor on the analysis anomalies, or an inflation rule.
        rotate: Mix the members by a random rotation that keeps their mean and covariance.
    """

    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    rotate: bool = attrs.field(default=False, validator=fields.flag())

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = Forecast.of(ensemble, observation)
        b = forecast.responses
        innovations = forecast.innovation - math.sqrt(len(b) - 1) / 2 * b
        analysis = recombine(forecast.ensemble, *kalman_weights(b, innovations))
        return inflated(self, forecast, rotate(analysis, rng) if self.rotate else analysis)
