"""How far a statistic of a healthy run may stray by chance."""

from statistics import NormalDist
from typing import Any

import numpy as np

FALSE_ALARM = 1e-3
"""The chance that one kind of test, over all sensors and times, flags an exact filter."""

LARGEST = 1e30
"""Values of a diverged run are cut off here, so that their powers stay finite."""

FEW_CYCLES = 10
"""A run of fewer cycles is too short to be judged by its forecasts alone."""

EXACT_UPDATE, LINEAR_UPDATE = 1e-3, 0.2
"""After a Kalman update, dᵀR⁻¹r equals dᵀS⁻¹d. An update counts as that, or as close, within these
shares. Localization, truncation and a bent operator all part the two."""

BENDS = 1.5
"""How much further than chance one sensor's residuals may go, for an operator's bend in them."""

ROUGH_FIT = 0.1
"""The share of the noise's variance that an inexact update may leave in any residual."""


def normal_limit(tests: float) -> float:
    """The size that none of so many standard normal numbers exceeds, but for a false alarm."""
    return -NormalDist().inv_cdf(FALSE_ALARM / 2 / max(1.0, tests))


def mean_square_limit(count: Any, deviations: Any) -> Any:
    """The quantile of χ²/count that lies this many normal deviations out (Wilson and Hilferty)."""
    variance = 2 / (9 * np.maximum(count, 1))
    root = np.maximum(0, 1 - variance + deviations * np.sqrt(variance))
    return root * root * root
