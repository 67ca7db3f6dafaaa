"""The statistics of an ensemble that every cycle needs, compiled.

Sums are taken relative to the first member, so identical members have a spread of exactly zero.
"""

import math

import numpy as np
from numpy import empty, ndarray
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, as_floats
from da_core.compiled import kernel

_SMALL = 10_000  # Up to this many entries, a copy is quicker than a checksum.


def centred(samples: Array) -> tuple[Array, Array]:
    """The mean of the rows, and the rows less that mean over √(rows − 1)."""
    mean, anomalies = empty(samples.shape[1]), empty(samples.shape)
    centre_into(samples, mean, anomalies)
    return mean, anomalies


# Its callers' freedom to reorder sums would spoil those exact zeros.
@kernel(fastmath=False, nogil=False, _nrt=False)
def centre_into(samples: Array, mean: Array, anomalies: Array) -> None:
    rows, columns = samples.shape
    for j in range(columns):
        mean[j] = 0.0
    for i in range(1, rows):
        for j in range(columns):
            mean[j] += samples[i, j] - samples[0, j]
    for j in range(columns):
        mean[j] = samples[0, j] + mean[j] / rows
    scale = (rows - 1.0) ** -0.5
    for i in range(rows):
        for j in range(columns):
            anomalies[i, j] = (samples[i, j] - mean[j]) * scale


@kernel(nogil=False)
def sample_moments(samples: Array, out: Array) -> float:
    """Write the mean and the standard deviation to rows 0 and 1, and return the RMS deviation."""
    members, size = samples.shape
    first, mean, spread = samples[0], out[0], out[1]
    for j in range(size):
        mean[j] = 0.0
        spread[j] = 0.0
    for i in range(1, members):
        member = samples[i]
        for j in range(size):
            offset = member[j] - first[j]
            mean[j] += offset
            spread[j] += offset * offset
    total = 0.0
    for j in range(size):
        variance = abs(spread[j] - mean[j] * mean[j] / members) / (members - 1)
        total += variance
        mean[j] = first[j] + mean[j] / members
        spread[j] = math.sqrt(variance)
    return math.sqrt(total / size)


@kernel(reorder=True, nogil=False, _nrt=False)
def given_moments(mean: Array, spread: Array, out: Array) -> float:
    """`sample_moments`, where they are known."""
    total = 0.0
    for j in range(len(mean)):
        out[0, j], out[1, j] = mean[j], spread[j]
        total += spread[j] * spread[j]
    return math.sqrt(total / len(mean))


@kernel(reorder=True, nogil=False, _nrt=False)
def all_finite(ensemble: Ensemble) -> bool:
    total = 0.0
    for value in ensemble.flat:
        total += value * 0.0
    return total == 0.0


def not_finite(rows: Ensemble) -> NDArray[np.bool_]:
    """Which rows hold a NaN or an infinity."""
    return ~np.asarray(np.isfinite(rows).all(axis=1))


def fingerprint(ensemble: Ensemble) -> tuple[tuple[int, ...], bytes | int]:
    """The shape, and every bit or a checksum of them."""
    if type(ensemble) is ndarray and ensemble.size <= _SMALL:
        return ensemble.shape, ensemble.tobytes()
    members = as_floats(ensemble, "the ensemble")
    return members.shape, _checksum(members.ravel().view(np.int64))


@kernel(nogil=False, _nrt=False)
def _checksum(words: NDArray[np.int64]) -> int:
    total = 0
    for i in range(len(words)):
        word = words[i] ^ (words[i] >> 32 & 0xFFFFFFFF)  # Or two changes of sign would cancel.
        total += word * (2 * i + 1)
    return total
