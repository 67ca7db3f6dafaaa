"""The ensemble Kalman filter with perturbed readings."""

from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Analysis,
    AnalysisScheme,
    Array,
    Belief,
    Ensemble,
    FilterError,
    Inflation,
    Link,
    Observation,
    fields,
)
from da_core.algebra import (
    Forecast,
    centre,
    check_inflation,
    inflated,
    perturbations,
    perturbed_weights,
    recombine,
    regression_link,
)
from da_plugins.enkf.perturbed_kernel import perturbed_update
from da_plugins.enkf.smoothing import following_link
from da_plugins.enkf.tapers import sensor_taper, state_taper

_MOST_SENSORS, _MOST_ENTRIES = 64, 10_000


@attrs.frozen
class StochasticEnKF(AnalysisScheme):
    """Each member assimilates the readings plus its own draw of the noise (Burgers et al. 1998).

    Args:
        noise_covariance: "exact" uses the known covariance of the noise in the gain. "sampled" uses
            that of the draws, as Le Provost et al. (2022) do, and needs many more members.
        inflation: A factor on the analysis anomalies, or an inflation rule.
        localization: The half-width of a Gaspari-Cohn taper on the covariances, in the units of
            the operator's distances. By default there is no taper.
        centred: Take the mean out of the draws, so that they add no noise to the analysis mean.
            That helps a small ensemble. The paper's filter does not.
    """

    noise_covariance: str = attrs.field(
        default="exact", validator=fields.choice("exact", "sampled")
    )
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    localization: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.number(above=0))
    )
    centred: bool = attrs.field(default=False, validator=fields.flag())

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = (
            None if self._is_small(ensemble, observation) else Forecast.of(ensemble, observation)
        )
        draws = perturbations(rng, ensemble, observation)
        if self.centred:  # Scaled so that each draw keeps its variance of 1.
            draws = centre(draws)[1] * len(draws) ** 0.5
        sampled = self.noise_covariance == "sampled"
        if forecast is None:
            analysis, std = np.empty(ensemble.shape), observation.noise.std.ravel()
            predicted, values = observation.predict(ensemble), observation.values
            if perturbed_update(ensemble, predicted, values, std, draws, sampled, analysis):
                if self.inflation == 1:
                    return Analysis(analysis)
                return inflated(self, Forecast.of(ensemble, observation), analysis)
            forecast = Forecast.of(ensemble, observation)
        if self.localization is None:
            weights = perturbed_weights(forecast.responses, forecast.innovation, draws, sampled)
            analysis = recombine(forecast.ensemble, *weights)
        else:
            analysis = _tapered(forecast, observation, draws, sampled, self.localization)
        return inflated(self, forecast, analysis)

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        if self.localization is None:
            return following_link(self.inflation, before, after, notes)
        return regression_link(before, after, notes)

    def _is_small(self, ensemble: Any, observation: Observation) -> bool:
        """Whether one kernel can do the update, and faster. A filter has checked its ensemble."""
        return (
            observation.model is not None
            and self.localization is None
            and observation.noise.cov is None
            and type(ensemble) is np.ndarray
            and len(observation.values) < _MOST_SENSORS
            and (self.noise_covariance == "exact" or len(observation.values) < len(ensemble))
            and ensemble.size <= _MOST_ENTRIES
        )


def _tapered(
    forecast: Forecast, observation: Observation, draws: Array, sampled: bool, half_width: float
) -> Ensemble:
    """X + D (ρ ∘ BᵀB + R)⁻¹ (ρ ∘ BᵀA). A sampled R is tapered too, since it is as spurious."""
    ensemble, noise = forecast.ensemble, observation.noise
    between_sensors = sensor_taper(ensemble, observation, half_width)
    to_state = state_taper(ensemble, observation, half_width).T
    # Whitening would mix sensors that lie apart, so readings are only scaled here.
    b = noise.colour(forecast.responses) / noise.std
    innovations = forecast.innovation - np.sqrt(len(b) - 1) * forecast.responses - draws
    innovations = noise.colour(innovations) / noise.std
    if not b.any():
        return ensemble.copy()
    if sampled:
        c = centre(noise.colour(draws) / noise.std)[1]
        errors = between_sensors * (c.T @ c)
    elif noise.cov is None:
        errors = np.eye(b.shape[1])
    else:
        errors = noise.cov / np.outer(noise.std, noise.std)
    try:
        weights = np.linalg.solve(between_sensors * (b.T @ b) + errors, innovations.T).T
    except np.linalg.LinAlgError:
        raise FilterError(
            "the tapered covariance of the readings is singular to rounding. Set "
            'noise_covariance="exact", or check for a member whose predictions are far off.'
        ) from None
    analysis: Ensemble = ensemble + weights @ (to_state * (b.T @ centre(ensemble)[1]))
    return analysis
