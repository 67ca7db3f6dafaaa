"""How many readings choose the variances, and what is done with those that stand out."""

import numpy as np

from da_core import Array

OUTLYING = 3.0
"""A datum that the others miss by more than this many standard deviations loses weight."""

MOST_ROWS = 1500
"""The variances are chosen on at most this many data, since each field's Gram matrix is held."""


def excesses(errors: Array, variances: Array, noise: Array) -> Array:
    """The further variance that makes each datum's leave-one-out error plausible."""
    return np.asarray(np.maximum(errors**2 - OUTLYING**2 * variances, 0.0) / 3)


def inversion_bytes(cells: int, readings: int) -> int:
    """About the most memory that the inversion of a series holds at once, without the solver."""
    grams = 20 * min(readings, MOST_ROWS) ** 2
    return 8 * (6 * cells * readings + 4 * cells**2 + 4 * readings**2 + grams)
