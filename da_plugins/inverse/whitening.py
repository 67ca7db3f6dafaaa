"""The inverse of the readings' error covariance, where few patterns are shared among many."""

import attrs
import numpy as np
from scipy.linalg import cholesky, solve_triangular

from da_core import Array
from da_core.algebra import Factor


@attrs.frozen(eq=False)
class LowRankWhitener(Factor):
    """A factor of (diag(std²) + F Fᵀ)⁻¹, so `reduce` whitens. It is Andrews' square root.

    Args:
        patterns: F / std.
        lower: The Cholesky factor of I + patternsᵀ patterns.
        raised: That plus I.
    """

    std: Array
    patterns: Array
    lower: Array
    raised: Array

    @classmethod
    def for_errors(cls, noise: Array, shared: Array) -> "LowRankWhitener":
        std, unit = np.sqrt(noise), np.eye(shared.shape[1])
        patterns = shared / std[:, None]
        lower = cholesky(unit + patterns.T @ patterns, lower=True, check_finite=False)
        return cls(std, patterns, lower, lower + unit)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.std), len(self.std)

    def reduce(self, gradients: Array) -> Array:
        return self._less(gradients / self.std, self.lower, self.raised)

    def expand(self, coordinates: Array) -> Array:
        return self._less(coordinates, self.raised, self.lower) / self.std

    def _less(self, rows: Array, first: Array, second: Array) -> Array:
        weights = solve_triangular(first, (rows @ self.patterns).T, lower=True, check_finite=False)
        weights = solve_triangular(second, weights, "T", lower=True, check_finite=False)
        return np.asarray(rows - weights.T @ self.patterns.T)
