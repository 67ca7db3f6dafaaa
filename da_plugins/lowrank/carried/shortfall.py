"""Variance that a forecast lacks, measured by how far one update repeats the last ones.

The steps of a filter with the right gain are uncorrelated in time. If its process noise is too
small by q, a step times the sum of the earlier ones, which fade as the filter forgets them, has the
mean q / 4. A spike or a wrong noise level does not raise that product.

Beyond its first value, a variance gets back at most what the readings took, and the covariance that
the tangent's errors may have had with the state. So it cannot run away.

Nor is more added than the latest steps bear out: under a gain k, noise of the variance q makes
steps whose mean square is at least k² q. The product cannot show that. Once the gain is near 1 it
hardly depends on q, and would hold a variance at its first value for hundreds of cycles.
"""

import math
from typing import Any

import numpy as np

from da_core import Array, Belief
from da_core.compiled import kernel

_MEMORIES = 4  # The test looks back this many times as far as the filter remembers.
_DEVIATIONS = 2  # Of the test's statistic, which chance is taken to explain.
_LATELY = 0.8  # What a cycle leaves of the sums over the latest steps.
_SLACK = 2  # The steps' squares may fall this many times short by chance.


def shortfall(forecast: Belief, analysis: Belief) -> dict[str, Any]:
    """What to carry on: the test so far, and the deviations for the next forecast to add."""
    assert forecast.mean is not None
    carried, size = forecast.carried, len(forecast.mean)
    test = carried["shortfall"].copy() if "shortfall" in carried else np.zeros(size + 6)
    missed, added = carried.get("missed"), np.zeros(size)
    if missed is not None:
        added[:] = missed
    moments: Any = forecast.mean, forecast.spread, analysis.mean, analysis.spread
    is_short = _advance(test, added, carried["first"], *moments)
    return {"shortfall": test, "added": added if is_short else None}


@kernel(nogil=False, compact=True, _nrt=False)
def _advance(
    test: Array, added: Array, first: Array, old: Array, before: Array, new: Array, after: Array
) -> bool:
    """`test` holds the sum of the steps, and six numbers. `added` holds the misses on entry."""
    size = len(added)
    product = room = loss = 0.0
    seen, implied = _LATELY * test[size + 4], _LATELY * test[size + 5]
    for j in range(size):
        variance, step = before[j] ** 2, new[j] - old[j]
        weight = 1 / variance if variance > 1e-300 else 0.0
        taken = max(variance - after[j] ** 2, 0.0)
        below = min(max(first[j] - variance, 0.0), _MEMORIES * taken)
        added[j] = taken + below + math.sqrt(added[j]) * before[j]
        product += 4 * step * test[j] * weight
        room += added[j] * weight
        loss += taken * weight
        seen += _SLACK * step * step * weight
        implied += added[j] * weight * (taken * weight) ** 2
        test[j] = test[j] * weight * after[j] ** 2 + step
    fading = 1 - loss / size / _MEMORIES
    total = fading * test[size] + product + test[size + 3] * room
    squares = fading**2 * test[size + 1] + product**2
    rooms, margin = fading * test[size + 2] + room, _DEVIATIONS * math.sqrt(squares)
    share = min((total - margin) / rooms, 1.0) if total > margin and rooms > 0 else 0.0
    if share * implied > seen:
        share = seen / implied
        total = margin + share * rooms
    test[size], test[size + 1] = min(total, rooms + margin), squares
    test[size + 2], test[size + 3] = rooms, share
    test[size + 4], test[size + 5] = seen, implied
    for j in range(size):
        added[j] = math.sqrt(share * added[j])
    return share > 0
