"""The local ensemble transform Kalman filter."""

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Analysis,
    AnalysisScheme,
    Array,
    Ensemble,
    GaussianNoise,
    Inflation,
    Observation,
    fields,
)
from da_core.algebra import Forecast, Spectrum, centre, check_inflation, inflated, rotate
from da_plugins.enkf.tapers import state_taper
from da_plugins.enkf.transform_kernel import suits, transformed


@attrs.frozen
class LETKF(AnalysisScheme):
    """An ETKF for each state component, in which far sensors count for less (Hunt et al. 2007).

    The operator must offer `state_distances`.

    Args:
        localization: The half-width of the Gaspari-Cohn taper on the sensors' precision, in the
            units of the operator's distances. The default suits Lorenz 96.
        inflation: A factor on the analysis anomalies, or an inflation rule.
        rotate: Mix the members by a random rotation that keeps their mean and covariance.
    """

    localization: float = attrs.field(default=7.28, validator=fields.number(above=0))
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    rotate: bool = attrs.field(default=False, validator=fields.flag())

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = Forecast.of(ensemble, observation)
        taper = state_taper(forecast.ensemble, observation, self.localization)
        anomalies, b = centre(forecast.ensemble)[1], forecast.responses
        if observation.noise.cov is None and suits(b):
            changes = np.empty(anomalies.shape)
            transformed(anomalies, b, forecast.innovation, taper, changes)
        else:
            changes = _one_at_a_time(anomalies, forecast, observation.noise, taper)
        analysis = forecast.ensemble + changes
        return inflated(self, forecast, rotate(analysis, rng) if self.rotate else analysis)


def _one_at_a_time(
    anomalies: Array, forecast: Forecast, noise: GaussianNoise, taper: Array
) -> Array:
    """The members' changes. Neighbours with one taper, such as a point's fields, share the work."""
    readings = noise.colour(np.vstack([forecast.innovation, forecast.responses]))
    changes = np.zeros_like(anomalies)
    starts = np.flatnonzero(np.r_[True, (taper[1:] != taper[:-1]).any(axis=1)])
    for start, stop in zip(starts, [*starts[1:], len(taper)], strict=True):
        near = np.flatnonzero(taper[start])
        if near.size:
            local = noise.select(near).whiten(readings[:, near] * np.sqrt(taper[start, near]))
            spectrum = Spectrum.of(local[1:])
            steps = spectrum.square_root(local[0], local[1:])
            changes[:, start:stop] = steps @ (spectrum.sources @ anomalies[:, start:stop])
    return changes
