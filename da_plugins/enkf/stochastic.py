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
    Expectation,
    FilterError,
    Inflation,
    InnovationFit,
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

_MOST_SENSORS, _MOST_ENTRIES = 64, 10_000  # Up to these, one kernel does the update faster.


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
        forecast = Forecast.of(ensemble, observation)
        return self._updated(forecast, observation, self._draws(ensemble, observation, rng))

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        ensemble, values, noise = belief.members, observation.values, observation.noise
        sampled = self.noise_covariance == "sampled"
        if (
            type(self) is not StochasticEnKF  # It may have its own `update`.
            or self.localization is not None
            or noise.cov is not None
            or len(values) >= (min(_MOST_SENSORS, len(ensemble)) if sampled else _MOST_SENSORS)
            or ensemble.size > _MOST_ENTRIES
        ):
            return super().condition(belief, observation, expected, rng)
        draws, members = self._draws(ensemble, observation, rng), np.empty(ensemble.shape)
        mean, deviations, std = expected.mean, expected.deviations, noise.std.ravel()
        # With fewer members than sensors, the filter finds the fit sooner among the members.
        shares = np.empty(len(values) if len(ensemble) >= len(values) else 0)
        is_sound, density, misfit = perturbed_update(
            ensemble, values, mean, deviations, std, draws, sampled, members, shares
        )
        if not is_sound:
            analysis = self._updated(Forecast.of(ensemble, observation), observation, draws)
        elif self.inflation == 1:
            fit = InnovationFit(density, misfit, shares) if len(shares) else None
            return Belief(members, fit=fit)
        else:
            analysis = inflated(self, Forecast.of(ensemble, observation), members)
        return Belief(analysis.ensemble, None, None, {}, analysis.diagnostics, analysis.successor)

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        if self.localization is None:
            return following_link(self.inflation, before, after, notes)
        return regression_link(before, after, notes)

    def _draws(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Array:
        draws = perturbations(rng, ensemble, observation)
        if self.centred:  # Scaled so that each draw keeps its variance of 1.
            draws = centre(draws)[1] * len(draws) ** 0.5
        return draws

    def _updated(self, forecast: Forecast, observation: Observation, draws: Array) -> Analysis:
        sampled = self.noise_covariance == "sampled"
        if self.localization is None:
            weights = perturbed_weights(forecast.responses, forecast.innovation, draws, sampled)
            analysis = recombine(forecast.ensemble, *weights)
        else:
            analysis = _tapered(forecast, observation, draws, sampled, self.localization)
        return inflated(self, forecast, analysis)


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
