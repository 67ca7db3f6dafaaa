"""Gains from a large Gram matrix, for a few rows of innovations.

The Kalman gain and the square-root update share the matrix. The second needs its eigenvectors only
as they act on those rows, so they stay a product of reflections and are never formed.
"""

import attrs
import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh_tridiagonal, lapack

from da_core.algebra.conditioning import MOST_SQUARED
from da_core.algebra.spectrum import Spectrum
from da_core.arrays import Array

_SMALLEST = 200
# At this size an SVD takes ten times as long, so seven digits have to do where others keep nine.
_MOST_SQUARED = 100 * MOST_SQUARED


@attrs.define(eq=False)
class Gram:
    """Y, (sources, sensors), with the smaller of Y Yᵀ and YᵀY as `matrix`."""

    y: Array
    matrix: Array

    @classmethod
    def of(cls, y: Array, rows: int) -> "Gram | None":
        """`None` where this would be no faster for so many rows, or imprecise."""
        if min(y.shape) < max(_SMALLEST, 4 * rows) or not np.vdot(y, y) < _MOST_SQUARED:
            return None
        return cls(y, y @ y.T if len(y) < y.shape[1] else y.T @ y)

    def kalman(self, innovations: Array) -> Array:
        """D (I + YᵀY)⁻¹ Yᵀ."""
        shifted = self.matrix.copy()
        shifted[np.diag_indices(len(shifted))] += 1.0
        factor = cho_factor(shifted.T, lower=True, overwrite_a=True, check_finite=False)
        return self._weights(cho_solve(factor, self._inside(innovations).T, check_finite=False).T)

    def square_root(self, innovation: Array, responses: Array) -> Array:
        """Each member's weights on the sources, as `Spectrum.square_root` has them."""
        packed, diagonal, beside, scales, _ = lapack.dsytrd(
            self.matrix.T, lower=1, lwork=32 * len(self.matrix)
        )
        reflections = np.asfortranarray(packed[1:, :-1])

        def turned(rows: Array, way: str) -> Array:
            rest = lapack.dormqr("R", way, reflections, scales, rows[:, 1:], 64 * rows.size)[0]
            return np.column_stack([rows[:, 0], rest])

        values, vectors = eigh_tridiagonal(diagonal, beside)
        rows = turned(self._inside(np.vstack([innovation, responses])), "N")
        steps = Spectrum(values.clip(0), vectors, vectors.T).square_root(rows[0], rows[1:])
        return self._weights(turned(steps @ vectors.T, "T"))

    def _inside(self, readings: Array) -> Array:
        return readings @ self.y.T if len(self.y) < self.y.shape[1] else readings

    def _weights(self, solved: Array) -> Array:
        return solved if len(self.y) < self.y.shape[1] else solved @ self.y.T
