"""The sum over wavenumbers that turns plane solutions into the potential of a point source."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import k0

from da_core import Array

_TOLERANCE = 0.003
_MOST = 16


def wavenumbers(nearest: float, farthest: float) -> tuple[Array, Array]:
    """The fewest k and w for which Σ w K₀(k r) = 1 / r, to 0.3%, between these distances.

    The exact relation is (2 / π) ∫ K₀(k r) dk = 1 / r. The weights are positive.
    """
    distances = np.geomspace(1, farthest / nearest, 60)[:, None]

    def errors(logs: Array) -> Array:
        numbers, weights = np.exp(logs.reshape(2, -1))
        return np.asarray(distances * k0(distances * numbers) @ weights - 1)

    for count in range(3, _MOST + 1):
        guess = np.geomspace(0.3 * nearest / farthest, 2, count)
        start = np.log(np.concatenate([guess, guess * np.log(guess[1] / guess[0]) * 2 / np.pi]))
        fit = least_squares(errors, start, bounds=(start - 3, start + 3), max_nfev=100)
        if np.abs(fit.fun).max() < _TOLERANCE:
            break
    numbers, weights = np.exp(fit.x.reshape(2, -1)) / nearest
    return numbers, weights
