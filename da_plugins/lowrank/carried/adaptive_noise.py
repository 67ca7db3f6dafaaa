"""Adaptive process noise, measured by how far one update repeats the last ones.

The steps of a filter with the right gain are uncorrelated in time. If its process noise is too
small by q, a step times the sum of the earlier ones, which fade as the filter forgets them, has the
mean q / 4. A spike or a wrong noise level does not raise that product.

Beyond its first value, a variance gets back at most what the readings took, and the covariance that
the tangent's errors may have had with the state. So it cannot run away.

Nor is more added than the latest steps bear out: under a gain k, noise of the variance q makes
steps whose mean square is at least k² q. The product cannot show that. Once the gain is near 1 it
hardly depends on q, and would hold a variance at its first value for hundreds of cycles.
Where a few sensors feel many components, each component's gain is small and hides that. So what is
added is also halved whenever the readings miss the forecast by less than its own spread allows.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from da_core import Array, Belief, InnovationFit
from da_core.compiled import kernel

_MEMORIES = 4  # The test looks back this many times as far as the filter remembers.
_DEVIATIONS = 2  # Of the test's statistic, which chance is taken to explain.
_LATELY = 0.8  # What a cycle leaves of the sums over the latest steps.
_CHANCE = 0.01  # That a cycle's innovations seem too small, though the spread is right.
_SLACK = 2  # The steps' squares may fall this many times short by chance.


def adapted_noise(forecast: Belief, analysis: Belief) -> dict[str, Any]:
    """What to carry on: the test so far, and the deviations for the next forecast to add."""
    assert forecast.mean is not None
    carried, size = forecast.carried, len(forecast.mean)
    # The fading sum of the steps, and then six numbers.
    test = carried["noise_test"].copy() if "noise_test" in carried else np.zeros(size + 6)
    missed, added = carried.get("missed"), np.zeros(size)
    if missed is not None:
        added[:] = missed
    moments: Any = forecast.mean, forecast.spread, analysis.mean, analysis.spread
    product, room, loss, found, expected = _sums(test, added, carried["first"], *moments)

    total, squares, rooms, share, seen, implied = test[size:].tolist()
    fading = 1 - loss / size / _MEMORIES
    total = fading * total + product + share * room
    squares, rooms = fading * fading * squares + product * product, fading * rooms + room
    seen, implied = _LATELY * seen + _SLACK * found, _LATELY * implied + expected
    margin = _DEVIATIONS * math.sqrt(squares)
    share = min((total - margin) / rooms, 1.0) if total > margin and rooms > 0 else 0.0
    most = seen / implied if share * implied > seen else share
    if most and analysis.fit is not None and _is_too_wide(analysis.fit):
        most /= 2
    if most < share:
        share, total = most, margin + most * rooms
    test[size:] = min(total, rooms + margin), squares, rooms, share, seen, implied
    return {"noise_test": test, "added": np.sqrt(share * added) if share > 0 else None}


def _is_too_wide(fit: InnovationFit) -> bool:
    """Whether the innovations are too small for the forecast, even if the sensors had no noise."""
    freedom = float(np.square(1 - fit.redundancies).sum())
    return freedom > 0 and fit.misfit < 2 * gammaincinv(freedom / 2, _CHANCE)


@kernel(nogil=False, _nrt=False)
def _sums(
    steps: Array, added: Array, first: Array, old: Array, before: Array, new: Array, after: Array
) -> tuple[float, float, float, float, float]:
    """Add this step to `steps`, and turn the misses in `added` into the most that may be added."""
    product = room = loss = found = expected = 0.0
    for j in range(len(added)):
        spread, left, step, earlier = before[j], after[j], new[j] - old[j], steps[j]
        variance, left = spread * spread, left * left
        weight = 1.0 / variance if variance > 1e-300 else 0.0
        taken = variance - left if variance > left else 0.0
        below = first[j] - variance
        if below < 0.0:
            below = 0.0
        elif below > _MEMORIES * taken:
            below = _MEMORIES * taken
        added[j] = most = taken + below + math.sqrt(added[j]) * spread
        steps[j], gain = earlier * weight * left + step, taken * weight
        product += 4.0 * step * earlier * weight
        room += most * weight
        loss += gain
        found += step * step * weight
        expected += most * weight * gain * gain
    return product, room, loss, found, expected
