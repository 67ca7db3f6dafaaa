"""Noticing a lost track, and the covariance that lets the readings pull the estimate back.

The innovations of a lost filter are large, and each sensor's keeps its sign from one cycle to the
next. Spikes and understated noise are large too, but their signs are independent, and a few faulty
sensors are outvoted.
"""

import math
from typing import Any

import numpy as np

from da_core import Array
from da_core.algebra import reciprocal, squares
from da_plugins.lowrank.carried.frames import frame
from da_plugins.lowrank.carried.samples import shrunk

LARGE = 2.0
"""The lasting part of a lost filter's squared innovations is this many times the noise's."""

_KEPT = 0.75  # The chance that an innovation of a lost filter keeps its sign.
_EVIDENCE = 8.0  # The log of the odds at which it counts as lost.
_MOST = 3.0  # The share of its variance that a cycle may add.


def variance_wanted(
    innovation: Array, previous: Array | None, signal: float, evidence: float
) -> tuple[float, float]:
    """The share by which the variance is too small, and the evidence to carry on.

    The test of the signs is Page's cumulative sum.

    Args:
        innovation: This cycle's, whitened.
        previous: The last cycle's, if it is known.
        signal: The sum of the whitened readings' variances under the forecast.
    """
    if previous is None or previous.shape != innovation.shape:
        return 0.0, 0.0
    products, sensors = innovation * previous, len(innovation)
    kept = int(np.count_nonzero(products > 0))
    evidence += kept * math.log(2 * _KEPT) + (sensors - kept) * math.log(2 - 2 * _KEPT)
    evidence, lasting = min(max(evidence, 0.0), 1.5 * _EVIDENCE), float(products.sum())
    if evidence < _EVIDENCE or lasting < LARGE * sensors or not 0 < signal < lasting:
        return 0.0, evidence
    return min(lasting / signal - 1, _MOST), evidence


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
