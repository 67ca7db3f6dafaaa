"""An ensemble's mean and anomalies, and a cheap way to tell whether it has changed."""

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, as_floats
from da_core.compiled import kernel

_SMALL = 10_000  # Up to this many entries, a copy is quicker than a checksum.


def centred(samples: Array) -> tuple[Array, Array]:
    """The mean of the rows, and the rows less that mean over √(rows − 1)."""
    mean, anomalies = np.empty(samples.shape[1]), np.empty(samples.shape)
    centre_into(samples, mean, anomalies)
    return mean, anomalies


# Its callers' freedom to reorder sums would spoil the exact zeros.
@kernel(fastmath=False, nogil=False, _nrt=False)
def centre_into(samples: Array, mean: Array, anomalies: Array) -> None:
    rows, columns = samples.shape
    # Sums are taken about the first row, so that equal rows give anomalies of exactly zero.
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


def fingerprint(ensemble: Ensemble) -> tuple[tuple[int, ...], bytes | int]:
    """The shape, and every bit or a checksum of them."""
    members = as_floats(ensemble, "the ensemble")
    if members.size <= _SMALL:
        return members.shape, members.tobytes()
    return members.shape, _checksum(members.ravel().view(np.int64))


@kernel(nogil=False, _nrt=False)
def _checksum(words: NDArray[np.int64]) -> int:
    total = 0
    for i in range(len(words)):
        word = words[i] ^ (words[i] >> 32 & 0xFFFFFFFF)  # Or two changes of sign would cancel.
        total += word * (2 * i + 1)
    return total
