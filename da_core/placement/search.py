"""Looking for the subset of sensors with the least error."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from da_core.placement.forecast import ExpectedError

_BUDGET = 8e9  # In multiplications, for each of trying all subsets and exchanging sensors.
_MOST_SUBSETS = 50_000


def best_subset(
    error: ExpectedError, kept: list[int], count: int, last: int, on_step: Callable[[int], None]
) -> tuple[list[int], list[float]]:
    """`count` sensors that include `kept`, and the error with each number from there to `last`."""
    chosen, errors = list(kept), [float(error.of(np.array([kept], dtype=np.intp))[0])]

    def grow(sensors: list[int], size: int) -> None:
        while len(sensors) < size:
            tried = error.with_each(sensors)
            sensors.append(int(tried.argmin()))
            errors.append(float(tried.min()))
            on_step(len(sensors))

    grow(chosen, count)
    free, wanted = sorted(set(range(error.sensors)) - set(kept)), count - len(kept)
    if 0 < wanted < len(free):
        if math.comb(len(free), wanted) <= min(_MOST_SUBSETS, _BUDGET / error.cost):
            subsets = np.array([[*kept, *more] for more in itertools.combinations(free, wanted)])
            tried = error.of(subsets)
            chosen, errors[-1] = subsets[tried.argmin()].tolist(), float(tried.min())
        else:
            chosen, errors[-1] = _exchanged(error, chosen, len(kept), errors[-1])
    grow(list(chosen), last)
    return chosen, errors


def _exchanged(
    error: ExpectedError, chosen: list[int], fixed: int, least: float
) -> tuple[list[int], float]:
    """Replace each free sensor in turn by the best one, until none changes or the budget ends."""
    free, settled = len(chosen) - fixed, 1
    for _ in range(int(_BUDGET / error.cost_of_exchange(len(chosen)))):
        if settled >= free:
            break
        others = [*chosen[:fixed], *chosen[fixed + 1 :]]
        tried = error.with_each(others)
        if tried.min() < least * (1 - 1e-6):
            chosen, least, settled = [*others, int(tried.argmin())], float(tried.min()), 1
        else:
            chosen, settled = [*others, chosen[fixed]], settled + 1
    return chosen, least
