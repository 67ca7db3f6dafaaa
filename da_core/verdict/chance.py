"""How far a statistic of a healthy run may stray by chance."""

from statistics import NormalDist
from typing import Any

import numpy as np

FALSE_ALARM = 1e-3
"""The chance that one kind of test, over all sensors and times, flags an exact filter."""

FEW_CYCLES = 10
"""A run of fewer cycles is too short to be judged by its forecasts alone."""


def normal_limit(tests: float) -> float:
    """The size that none of so many standard normal numbers exceeds, but for a false alarm."""
    return -NormalDist().inv_cdf(FALSE_ALARM / 2 / max(1.0, tests))


def mean_square_limit(count: Any, deviations: float) -> Any:
    """The quantile of χ²/count that lies this many normal deviations out (Wilson and Hilferty)."""
    variance = 2 / (9 * np.maximum(count, 1))
    root = np.maximum(0, 1 - variance + deviations * np.sqrt(variance))
    return root * root * root
