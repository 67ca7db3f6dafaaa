"""The sum over wavenumbers that turns plane solutions into the potential of a point source."""

from itertools import product

import numpy as np
from scipy.special import k0

from da_core import Array

_MOST = 30


def wavenumbers(nearest: float, farthest: float, tolerance: float) -> tuple[Array, Array]:
    """Few k and w for which Σ w K₀(k r) = 1 / r, to this share, between these distances.

    The exact relation is (2 / π) ∫ K₀(k r) dk = 1 / r. The k are evenly spaced in their logarithm,
    and the w are fitted by least squares.
    """
    distances = np.geomspace(nearest, farthest, 80)[:, None]

    def fitted(count: int, low: float, high: float) -> tuple[float, Array, Array]:
        numbers = np.geomspace(low / farthest, high / nearest, count)
        terms = distances * k0(distances * numbers) * numbers
        shares = np.linalg.lstsq(terms, np.ones(len(terms)))[0]
        return float(np.abs(terms @ shares - 1).max()), numbers, shares * numbers

    for count in range(3, _MOST + 1):
        ends = product((0.15, 0.25, 0.4, 0.6), (1.8, 2.5, 3.3, 4.3))
        error, numbers, weights = min((fitted(count, *end) for end in ends), key=lambda fit: fit[0])
        if error < tolerance:
            break
    return numbers, weights
