"""The finite-size ensemble Kalman filter."""

import math

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Analysis, AnalysisScheme, Array, Ensemble, Inflation, Observation, fields
from da_core.algebra import (
    Forecast,
    Spectrum,
    centre,
    check_inflation,
    inflated,
    informed,
    recombine,
    rotate,
)
from da_core.compiled import kernel

# The share of the readings' information from which a component gets the whole factor. It is about
# what chance gives an independent component among 20 members, and was not tuned.
_INFORMED = 0.05


@attrs.frozen
class EnKFN(AnalysisScheme):
    """An ETKF that inflates its own forecast by what sampling error calls for.

    This is the dual form of the EnKF-N, with the correction for weak updates of Bocquet, Raanes and
    Hannart (2015). The factor that it chose is the diagnostic `forecast_inflation`. It is taken
    back from the components that the readings hardly inform.

    Args:
        inflation: A further factor on the analysis anomalies, or an inflation rule.
        rotate: Mix the members by a random rotation that keeps their mean and covariance.
        confidence: A weight on the belief that the forecast needs no inflation. The original
            filter has 1, which inflates a little too much. Values of 2 to 4 suit nearly linear
            models.
    """

    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    rotate: bool = attrs.field(default=False, validator=fields.flag())
    confidence: float = attrs.field(default=1.2, validator=fields.number(above=0))

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = Forecast.of(ensemble, observation)
        members = len(forecast.ensemble)
        spectrum = Spectrum.of(forecast.responses)
        pulls = (forecast.innovation @ spectrum.sensors) ** 2 * (spectrum.sources**2).sum(axis=1)
        variance = _likeliest_variance(spectrum.values, pulls, members, float(self.confidence))
        factor = math.sqrt(variance)

        mean, anomalies = centre(forecast.ensemble)
        widened = mean + factor * math.sqrt(members - 1) * anomalies
        spectrum = Spectrum(variance * spectrum.values, spectrum.sensors, factor * spectrum.sources)
        steps = spectrum.square_root(forecast.innovation, factor * forecast.responses)
        analysis = recombine(widened, steps, spectrum.sources)
        shares = informed(Forecast(widened, forecast.responses, forecast.innovation), analysis)
        if shares.min() < _INFORMED:
            mean = analysis.mean(axis=0)
            analysis = mean + (analysis - mean) * factor ** (np.minimum(shares / _INFORMED, 1) - 1)
        analysis = rotate(analysis, rng) if self.rotate else analysis
        return inflated(self, forecast, analysis, {"forecast_inflation": factor})


@kernel()
def _likeliest_variance(values: Array, pulls: Array, members: int, confidence: float) -> float:
    """The minimum nearest to 1 of the dual cost, Σ δₖ² / (1 + α λₖ) + (M − 1) (ε / α + c log α).

    `pulls` holds λₖ δₖ². The cost's slope is zero at α = (ε + |w(α)|² / (M − 1)) / c, where w is
    the step of the mean. That map is increasing and bounded, so repeating it converges.
    """
    kept = 1.0  # The mean share of the variance that an update keeps.
    for value in values:
        kept -= value / (1 + value) / members
    epsilon, c = (members + 1) / members, members / (members - 1)
    correction = (epsilon / c) ** (kept / 2)  # It makes α = 1 where the readings say nothing.
    epsilon, c = confidence * epsilon / correction, confidence * c * correction
    alpha = 1.0
    for _ in range(200):
        step = 0.0
        for k in range(len(values)):
            step += pulls[k] / (1 / alpha + values[k]) / (1 / alpha + values[k])
        alpha, previous = (epsilon + step / (members - 1)) / c, alpha
        if np.abs(alpha - previous) < 1e-12 * alpha:
            break
    return alpha
