"""Student's weight for each reading of a frame that the forecast and the others contradict."""

from typing import NamedTuple

import numpy as np

from da_core import Array, InnovationFit
from da_core.algebra import InnovationCovariance, outlier_excess
from da_plugins.inverse.tracking.sample import Frame
from da_plugins.inverse.tracking.variances import Model

_OUTLIER, _PASSES = 4.0, 14  # An outlier's error is over 4 of its standard deviations.
_SATURATED = 100.0  # The variance of a reading at its limit, over the most that it could have.


class Screened(NamedTuple):
    """A frame whose outliers have lost weight. The arrays have all the readings.

    Args:
        excess: The variance that each is given as an outlier of this frame.
        weights: The share of a sound reading's precision that each has, or NaN if it is missing.
        estimate: The signal that they then give.
        errors: By how much the forecast and the others miss each of those that are there.
        variances: Those of these errors, without the reading's own noise.
        fit: How they fit the forecast together.
    """

    excess: Array
    weights: Array
    estimate: Array
    errors: Array
    variances: Array
    fit: InnovationFit


def screen(frame: Frame, mean: Array, root: Array, model: Model) -> Screened:
    """For a forecast of the signal with this mean and the covariance rootᵀ root."""
    rows = frame.rows
    responses, innovation = root[:, rows], (frame.values - mean)[rows]
    forecast, noise = responses.T @ responses, (model.noise + frame.stated)[rows]
    lasting, widest = model.excess[rows], model.signal.diagonal()[rows] + innovation**2
    excess = least = frame.is_saturated[rows] * _SATURATED * (widest + noise)
    for passes in range(1, _PASSES + 1):
        total = InnovationCovariance.of(forecast.copy(), noise + lasting + excess)
        errors, variances = total.left_out(innovation)
        usual = np.maximum(variances - excess, noise + lasting)
        found = np.maximum(outlier_excess(errors, usual, excess > 0, _OUTLIER), least)
        if not found[excess == 0].any() or passes == _PASSES:
            break
        excess = found
    excesses, weights = np.zeros(len(mean)), np.full(len(mean), np.nan)
    excesses[rows], weights[rows] = excess, np.maximum(usual - lasting, noise) / (usual + excess)
    pulls, redundancies = errors / variances, (noise + lasting + excess) / variances
    fit = InnovationFit(total.log_density(innovation), float(innovation @ pulls), redundancies)
    estimate = mean + responses @ pulls @ root
    return Screened(excesses, weights, estimate, errors, usual - noise - lasting, fit)
