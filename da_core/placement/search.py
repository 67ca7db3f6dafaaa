"""Looking for the subset of sensors with the least error."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from da_core.placement.forecast import ExpectedError

# In multiplications.
_BUDGET = 8e9  # For each of adding the sensors and trying all subsets.
_EXCHANGE_BUDGET = 3e9
_CURVE_BUDGET = 2e9  # For the errors with more sensors than were asked for.
# Whatever the budget, each sensor may cost this many subsets, or among many sensors all together.
_TRIALS, _ALL_TRIALS = 6, 60
_MOST_SUBSETS = 50_000


def best_subset(
    error: ExpectedError, kept: list[int], count: int, last: int, on_step: Callable[[int], None]
) -> tuple[list[int], list[float]]:
    """`count` sensors that include `kept`, and the error with each number from there to `last`."""
    chosen, errors = list(kept), [float(error.of(np.array([kept], dtype=np.intp))[0])]

    def grow(sensors: list[int], size: int, budget: float) -> None:
        while len(sensors) < size:
            tried = error.with_each(sensors, budget)
            sensors.append(int(tried.argmin()))
            errors.append(float(tried.min()))
            on_step(len(sensors))

    free, wanted = sorted(set(range(error.sensors)) - set(kept)), count - len(kept)
    each = max(_BUDGET, error.cost * min(_TRIALS * wanted, _ALL_TRIALS)) / max(1, wanted)
    grow(chosen, count, each)
    if 0 < wanted < len(free):
        if math.comb(len(free), wanted) <= min(_MOST_SUBSETS, _BUDGET / error.cost):
            subsets = np.array([[*kept, *more] for more in itertools.combinations(free, wanted)])
            tried = error.of(subsets)
            chosen, errors[-1] = subsets[tried.argmin()].tolist(), float(tried.min())
        else:
            chosen, errors[-1] = _exchanged(error, chosen, len(kept), errors[-1], each)
    grow(list(chosen), last, _CURVE_BUDGET / max(1, last - count))
    return chosen, errors


def _exchanged(
    error: ExpectedError, chosen: list[int], fixed: int, least: float, each: float
) -> tuple[list[int], float]:
    """Replace each free sensor in turn by the best one, until none changes or the budget ends."""
    free, settled = len(chosen) - fixed, 1
    for _ in range(int(_EXCHANGE_BUDGET / error.cost_of_exchange(len(chosen), each))):
        if settled >= free:
            break
        others = [*chosen[:fixed], *chosen[fixed + 1 :]]
        tried = error.with_each(others, each)
        if tried.min() < least * (1 - 1e-6):
            chosen, least, settled = [*others, int(tried.argmin())], float(tried.min()), 1
        else:
            chosen, settled = [*others, chosen[fixed]], settled + 1
    return chosen, least
