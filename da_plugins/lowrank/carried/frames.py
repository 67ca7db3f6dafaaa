"""Fixed patterns that turn a covariance's root into a few members, a different few each cycle."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from da_core import Array

_FEW = 4


@lru_cache(maxsize=128)
def frame(count: int, rows: int, turn: int, centred: bool = True) -> Array:
    """F, (count, rows), such that F S holds `count` samples of the covariance SᵀS.

    It reaches as many directions as it can, starting from number `turn`, and over all turns the
    samples have that covariance exactly. `centred` samples sum to zero.
    """
    free = count - centred
    reached = min(free, rows)
    if reached < 1:
        return np.zeros((count, rows))
    directions = _waves(np.arange(turn, turn + reached), rows)
    if rows > 1:  # With no such scrambling, one direction would be the plain sum of the rows.
        directions *= np.random.RandomState(rows).choice([-1.0, 1.0], rows)
    mix = _waves(np.arange(reached) + centred, count).T
    if reached > _FEW:  # Waves of waves put each sample on a few rows, far out in their tails.
        mix = mix @ _rotation(reached)
    samples: Array = math.sqrt(free * rows / reached) * mix @ directions
    return samples


@lru_cache(maxsize=8)
def _rotation(size: int) -> Array:
    basis, triangle = np.linalg.qr(np.random.RandomState(size).standard_normal((size, size)))
    return np.asarray(basis * np.sign(triangle.diagonal()))


def _waves(numbers: NDArray[np.intp], length: int) -> Array:
    """Rows of the orthogonal Hartley matrix. Row 0 is constant, and each other sums to zero."""
    angles = 2 * math.pi / length * (np.outer(numbers, np.arange(length)) % length)
    waves: Array = (np.cos(angles) + np.sin(angles)) / math.sqrt(length)
    return waves
