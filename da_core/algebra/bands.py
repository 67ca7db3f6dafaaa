"""Functions of S + UᵀU, for a sparse S and a few rows U, at a cost in proportion to their size.

The sensors are ordered so that S is a band. A solve then takes one banded Cholesky factor, with the
Woodbury identity for U, and the square root in the reduced gain is a short sum of such solves.
"""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import lapack
from scipy.sparse import csgraph

from da_core.algebra.conditioning import MOST_SQUARED
from da_core.arrays import Array

_WIDEST = 1 / 12  # Of the size. Some twenty factors of a wider band cost as much as eigenpairs.


@attrs.define(eq=False)
class Bands:
    """S + UᵀU.

    Args:
        order: The sensors, in the order that makes S a band.
        lower: S in that order, in LAPACK's layout: row d is the diagonal d below the main one.
        rows: U in that order, less its `scale`.
        scale: The factor on `rows`.
        largest: A bound on 1 + the eigenvalues.
    """

    order: NDArray[np.intp]
    lower: Array
    rows: Array
    scale: float
    largest: float

    @classmethod
    def of(cls, root: Any, rows: Array, scale: float) -> "Bands | None":
        """For S = root · rootᵀ and U = scale × rows. `None` if this would be slow or inexact."""
        size = root.shape[0]
        # The sensors that read one component are all coupled, so they bound the width from below.
        if np.bincount(root.indices).max(initial=0) > _WIDEST * size or 3 * len(rows) > 2 * size:
            return None
        square = (root @ root.T).tocsr()
        with np.errstate(over="ignore", invalid="ignore"):
            own = scale**2 * np.abs(rows @ rows.T).sum(axis=1).max(initial=0.0)
        largest = 2 + abs(square).sum(axis=1).max() + own  # Gershgorin's bounds.
        if not largest < MOST_SQUARED:
            return None
        order = csgraph.reverse_cuthill_mckee(square, symmetric_mode=True)
        entries, place = square.tocoo(), np.argsort(order)
        depth, column = place[entries.row] - place[entries.col], place[entries.col]
        if (width := depth.max(initial=0)) > _WIDEST * size:
            return None
        lower, below = np.zeros((width + 1, size)), depth >= 0
        lower[depth[below], column[below]] = entries.data[below]
        return cls(order, lower, rows[:, order], scale, largest)

    def solved(self, others: Array) -> Array:
        """others · (I + S + UᵀU)⁻¹."""
        own, solved = (self._banded(1.0, x) for x in (self.rows, others[:, self.order]))
        solved -= self.scale**2 * (solved @ self.rows.T) @ self._woodbury(own)
        return self._unordered(solved)

    def reduced(self) -> Array:
        """rows · g(I + S + UᵀU), where g(s) = 1 / (s + √s) = (2/π) ∫ dt / ((1 + t²)(s + t²)).

        With t = sn u / cn u, the midpoint rule reaches 1e-11 in a number of points that grows with
        the logarithm of the largest s.
        """
        count, parameter = math.ceil(1.35 * (math.log(self.largest) + 3)), 1 - 1 / self.largest
        step = special.ellipk(parameter) / count
        sn, cn, dn, _ = special.ellipj((np.arange(count) + 0.5) * step, parameter)
        total = np.zeros(self.rows.shape)
        for t, weight in zip(sn / cn, 2 / math.pi * step * dn, strict=True):
            total += self._woodbury(self._banded(1 + t * t, self.rows), weight)
        return self._unordered(total)

    def _banded(self, shift: float, rows: Array) -> Array:
        """rows · (shift I + S)⁻¹."""
        shifted = self.lower.copy()
        shifted[0] += shift
        solved: Array = (
            rows / shifted if len(shifted) == 1 else lapack.dpbsv(shifted, rows.T, lower=1)[1].T
        )
        return solved

    def _woodbury(self, own: Array, weight: float = 1.0) -> Array:
        """From rows · T⁻¹, weight × rows · (T + UᵀU)⁻¹."""
        inner = np.eye(len(own)) + self.scale**2 * (own @ self.rows.T)
        solved: Array = (weight * np.linalg.inv(inner)) @ own
        return solved

    def _unordered(self, rows: Array) -> Array:
        return rows[:, np.argsort(self.order)]
