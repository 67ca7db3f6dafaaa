"""Laying members out from a root, compiled: on a small state it replaces several NumPy calls."""

import math

from da_core import Array
from da_core.compiled import kernel, small_product


@kernel(reorder=True, nogil=False, _nrt=False)
def lay_out(mean: Array, rows: Array, pattern: Array, members: Array, spread: Array) -> None:
    """Write mean + pattern · rows to `members`, and the roots of diag rowsᵀ rows to `spread`."""
    small_product(pattern, rows, members, False)
    for j in range(len(mean)):
        variance, centre = 0.0, mean[j]
        for i in range(len(rows)):
            variance += rows[i, j] * rows[i, j]
        spread[j] = math.sqrt(variance)
        for i in range(len(members)):
            members[i, j] += centre
