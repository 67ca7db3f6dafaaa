"""The ensemble transform Kalman filter."""

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Analysis, AnalysisScheme, Ensemble, Inflation, Observation, fields
from da_core.algebra import Forecast, Spectrum, centre, check_inflation, inflated, recombine, rotate
from da_plugins.enkf.transform_kernel import suits, transformed

_SMALL = 10_000  # Beyond this many entries of the members or their readings, BLAS is faster.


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
        ensemble, responses = forecast.ensemble, forecast.responses
        is_small = max(ensemble.size, responses.size) <= _SMALL
        # With few sensors, the eigenpairs are quickly found in their smaller space.
        if is_small and len(ensemble) < 2 * responses.shape[1] and suits(responses):
            analysis, taper = np.empty(ensemble.shape), np.ones((1, responses.shape[1]))
            transformed(centre(ensemble)[1], responses, forecast.innovation, taper, analysis)
            analysis += ensemble
        else:
            spectrum = Spectrum.of(responses)
            steps = spectrum.square_root(forecast.innovation, responses)
            analysis = recombine(ensemble, steps, spectrum.sources)
        return inflated(self, forecast, rotate(analysis, rng) if self.rotate else analysis)
