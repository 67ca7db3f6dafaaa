"""Gaspari-Cohn tapers from an operator's distances."""

import math
from collections.abc import Callable

import numpy as np

from da_core import Array, Ensemble, InputError, Observation
from da_core.algebra import gaspari_cohn

_MOST_ENTRIES = 2 * 10**8


def state_taper(ensemble: Ensemble, observation: Observation, half_width: float) -> Array:
    """(state, sensors)."""
    distances = observation.operator.state_distances
    return _taper(distances, ensemble.shape[1], ensemble, observation, half_width)


def sensor_taper(ensemble: Ensemble, observation: Observation, half_width: float) -> Array:
    """(sensors, sensors)."""
    distances = observation.operator.sensor_distances
    return _taper(distances, len(observation.values), ensemble, observation, half_width)


def _taper(
    distances: Callable[[Ensemble, float], Array],
    rows: int,
    ensemble: Ensemble,
    observation: Observation,
    half_width: float,
) -> Array:
    shape = rows, len(observation.values)
    if rows * shape[1] > _MOST_ENTRIES:
        raise InputError(
            f"localization would need {rows:,} × {shape[1]:,} distances, and the limit is "
            f"{_MOST_ENTRIES:,}. Use enkf.etkf, or enkf.stochastic with no localization."
        )
    taper = gaspari_cohn(distances(ensemble, observation.time), half_width)
    if taper.shape != shape or math.isnan(np.vdot(taper, taper)):
        found = "a NaN" if taper.shape == shape else f"the shape {taper.shape}"
        raise InputError(
            f"{type(observation.operator).__name__}.{distances.__name__} must return distances "
            f"of the shape {shape}, but returned {found}."
        )
    return taper
