"""Telling cheaply whether an ensemble has changed, with no copy of a large one."""

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Ensemble, as_floats
from da_core.compiled import kernel

_SMALL = 10_000  # Up to this many entries, a copy is quicker than a checksum.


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
