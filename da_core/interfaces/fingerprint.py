"""Telling cheaply whether an ensemble has changed, with no copy of it."""

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Ensemble, as_floats
from da_core.compiled import kernel


def fingerprint(ensemble: Ensemble) -> tuple[tuple[int, ...], int]:
    """The shape, and a checksum of every bit."""
    members = as_floats(ensemble, "the ensemble")
    return members.shape, _checksum(members.ravel().view(np.int64))


@kernel(nogil=False, _nrt=False)
def _checksum(words: NDArray[np.int64]) -> int:
    total = 0
    for i in range(len(words)):
        word = words[i] ^ (words[i] >> 32 & 0xFFFFFFFF)  # Or two changes of sign would cancel.
        total += word * (2 * i + 1)
    return total
