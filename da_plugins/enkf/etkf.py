"""The ensemble transform Kalman filter."""

import attrs
from numpy.random import Generator

from da_core import Analysis, AnalysisScheme, Ensemble, Inflation, Observation, fields
from da_core.algebra import Forecast, Spectrum, check_inflation, inflated, recombine, rotate


@attrs.frozen
class ETKF(AnalysisScheme):
    """The symmetric square-root filter (Bishop et al. 2001, Hunt et al. 2007).

    For a linear operator, the analysis has exactly the Kalman mean and covariance of the forecast
    ensemble.

    Args:
        inflation: A factor on the analysis anomalies, or an inflation rule.
        rotate: Mix the members by a random rotation that keeps their mean and covariance. It stops
            the spread from gathering in one outlying member.

    >>> from da_core import GaussianNoise, MatrixOperator, StaticModel, assimilate
    >>> reading = Observation(0, [3.0], MatrixOperator([[1.0]]), GaussianNoise(std=1.0))
    >>> result = assimilate(StaticModel(), ETKF(), [[-1.0], [1.0]], [reading])
    >>> round(result["mean"].item(), 3), round(result["spread"].item() ** 2, 3)
    (2.0, 0.667)
    """

    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    rotate: bool = attrs.field(default=False, validator=fields.flag())

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = Forecast.of(ensemble, observation)
        spectrum = Spectrum.of(forecast.responses)
        steps = spectrum.square_root(forecast.innovation, forecast.responses)
        analysis = recombine(forecast.ensemble, steps, spectrum.sources)
        return inflated(self, forecast, rotate(analysis, rng) if self.rotate else analysis)
