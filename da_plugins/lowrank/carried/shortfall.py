"""Variance that a forecast lacks, measured by how far one update repeats the last ones."""

import math
from typing import Any

import numpy as np

from da_core import Array
from da_plugins.lowrank.carried.root import inverse

_MEMORIES = 4  # The test looks back this many times as far as the filter remembers.
_DEVIATIONS = 2  # Of the test's statistic, which chance is taken to explain.


def shortfall(
    test: dict[str, Any] | None,
    step: Array,
    first: Array,
    before: Array,
    after: Array,
    missed: Array | float,
) -> dict[str, Any]:
    """The test after an update. Its entry `added` has the variances for the next forecast to add.

    The steps of a filter with the right gain are uncorrelated in time. If its process noise is too
    small by q, a step times the sum of the earlier ones, which fade as the filter forgets them,
    has the mean q / 4. A spike or a wrong noise level does not raise that product.

    Beyond its `first` value, a variance gets back at most what the readings took, and the covariance
    that the tangent's errors may have had with the state. So it cannot run away.

    Args:
        test: What the last call returned.
        step: The change of the mean.
        first: The variances at the start of the run.
        before: The variances before the update.
        after: The variances after it.
        missed: The variances of the last forecast's errors of linearization.
    """
    weights, taken = inverse(before), np.maximum(before - after, 0.0)
    if test is None:
        test = {"steps": 0 * step, "sum": 0.0, "squares": 0.0, "room": 0.0, "share": 0.0}
    fading = 1 - float(taken.dot(weights)) / len(step) / _MEMORIES
    room = taken + np.clip(first - before, 0.0, _MEMORIES * taken) + np.sqrt(missed * before)
    earlier = test["steps"] * weights
    product, size = 4 * float(step.dot(earlier)), float(room.dot(weights))
    total = fading * test["sum"] + product + test["share"] * size
    squares = fading**2 * test["squares"] + product**2
    rooms = fading * test["room"] + size
    excess = total - _DEVIATIONS * math.sqrt(squares)
    share = min(excess / rooms, 1.0) if excess > 0 and rooms > 0 else 0.0
    return {
        "steps": earlier * after + step,
        "sum": min(total, rooms + _DEVIATIONS * math.sqrt(squares)),
        "squares": squares,
        "room": rooms,
        "share": share,
        "added": share * room,
    }
