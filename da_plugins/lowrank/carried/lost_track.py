"""Noticing a lost track, and the covariance that lets the readings pull the estimate back.

The innovations of a lost filter are large, and each sensor's keeps its sign from one cycle to the
next. Spikes and understated noise are large too, but their signs are independent, and a few faulty
sensors are outvoted. A fast flow turns its errors from one cycle to the next, so under a nonlinear
model it also counts that most innovations are far larger than they have been.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_core.algebra import reciprocal, squares
from da_plugins.lowrank.carried.frames import frame
from da_plugins.lowrank.carried.samples import shrunk

_LARGE = 2.0  # A lost filter's squared innovations are this many times the noise's.
_KEPT = 0.75  # The chance that an innovation of a lost filter keeps its sign.
# The chances that an innovation exceeds so many of its deviations, on the track and off it.
_FAR, _FAR_ON, _FAR_OFF = 2.5, 0.02, 0.7
_EVIDENCE = 8.0  # The log of the odds at which it counts as lost.
_MOST = 3.0  # The share of its variance that a cycle may add.
_FADING = 0.8  # What a cycle leaves of the innovations' recent mean square.


def variance_wanted(
    innovation: Array, signal: float, responses: Array | None, track: dict[str, Any] | None
) -> tuple[float, dict[str, Any]]:
    """The share by which the variance is too small, and what to carry on as `track`.

    The test is Page's cumulative sum.

    Args:
        innovation: This cycle's, whitened.
        signal: The sum of the whitened readings' variances under the forecast.
        responses: A root of their covariance, if the model is nonlinear.
    """
    sensors, size = len(innovation), float(np.vdot(innovation, innovation))
    level = size / sensors
    recent = level if track is None else level + _FADING * (track["recent"] - level)
    least = recent if track is None else min(recent, track["least"])
    kept = {"innovation": innovation, "recent": recent, "least": least, "evidence": 0.0}
    if track is None or level <= _LARGE or track["innovation"].shape != innovation.shape:
        return 0.0, kept
    products = innovation * track["innovation"]
    odds, excess = _log_odds(products > 0, _KEPT, 0.5), float(products.sum())
    if responses is not None:
        noise = max(least, 1.0)  # Understated noise would have shown from the start.
        is_far = innovation**2 > _FAR**2 * (noise + squares(responses))
        if (by_size := min(_log_odds(is_far, _FAR_OFF, _FAR_ON), _EVIDENCE / 2)) > max(odds, 0):
            odds, excess = by_size, size - noise * sensors
    kept["evidence"] = evidence = min(max(track["evidence"] + odds, 0.0), 1.5 * _EVIDENCE)
    if evidence < _EVIDENCE or excess < _LARGE * sensors or not 0 < signal < excess:
        return 0.0, kept
    return min(excess / signal - 1, _MOST), kept


def _log_odds(events: NDArray[np.bool_], lost: float, found: float) -> float:
    """For a lost track, from events that have these chances with and without one."""
    count = int(np.count_nonzero(events))
    others = len(events) - count
    return count * math.log(lost / found) + others * math.log((1 - lost) / (1 - found))


def reopening(share: float, first: Array, before: Array, after: Array) -> Array:
    """The variances to add, from those of the prior and of this cycle's forecast and analysis.

    Only what the readings narrow may grow beyond its prior.
    """
    return np.maximum(np.minimum(share * after, first - after), share * (before - after)).clip(0)


def with_estimate(climate: dict[str, Any] | None, mean: Array) -> dict[str, Any]:
    """The count, the mean and the variance of the estimates so far, with one more."""
    if climate is None:
        return {"count": 1, "mean": mean, "variance": np.zeros(len(mean))}
    count, step = climate["count"] + 1, mean - climate["mean"]
    variance = (1 - 1 / count) * (climate["variance"] + step**2 / count)
    return {"count": count, "mean": climate["mean"] + step / count, "variance": variance}


def fresh_directions(variances: Array, rows: Array, members: int, turn: int) -> list[Any]:
    """Factors of a full covariance with these variances, and the local pattern of `rows`."""
    samples = frame(members, len(rows), turn) @ rows
    return shrunk(samples * np.sqrt(variances * reciprocal(squares(samples))), members - 1)
