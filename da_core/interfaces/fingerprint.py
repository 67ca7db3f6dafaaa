"""Telling cheaply whether an ensemble has changed, with no copy of it."""

from typing import Any

import numpy as np

from da_core.arrays import Array, Ensemble, as_floats
from da_core.compiled import kernel


def fingerprint(ensemble: Ensemble) -> tuple[tuple[int, ...], int]:
    """The shape, and a checksum of every bit."""
    members = as_floats(ensemble, "the ensemble")
    return members.shape, _checksum(members.ravel())


@kernel(nogil=False, _nrt=False)
def _checksum(values: Array) -> int:
    total = 0
    for i in range(len(values)):
        word: Any = np.float64(values[i]).view(np.int64)
        word ^= word >> 32 & 0xFFFFFFFF  # Or two changes of sign would cancel.
        total += word * (2 * i + 1)
    return total
