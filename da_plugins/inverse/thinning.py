"""Choosing some of the readings, for work that does not need them all."""

import numpy as np
from numpy.typing import NDArray

from da_core import Array

FEW_ROWS = 300
"""Enough for a search or a rough fit. A profile of the ground has fewer degrees of freedom."""

MOST_ROWS = 1500
"""Up to this many readings, the covariance that each term gives them is held whole."""

_ONE_IN = 8


def few_of(count: int) -> int:
    """How many of these readings to learn from. More readings tend to cover more of the state."""
    return min(max(FEW_ROWS, count // _ONE_IN), MOST_ROWS)


def some_of(count: int, most: int, sizes: Array | None = None) -> NDArray[np.intp]:
    """At most so many of `count` indices, in order. The choice is random, but always the same.

    Those with larger `sizes` are likelier.
    """
    rng = np.random.default_rng(0)
    if sizes is None or count <= most:
        return np.sort(rng.permutation(count)[:most])
    sizes = np.abs(np.nan_to_num(sizes, posinf=0.0, neginf=0.0))
    sizes = np.minimum(sizes, np.quantile(sizes, 0.98))
    chances = sizes + sizes.mean() + 1e-300
    return np.sort(rng.choice(count, most, replace=False, p=chances / chances.sum()))
