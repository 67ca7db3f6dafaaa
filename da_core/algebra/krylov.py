"""A block Krylov space of a symmetric matrix that is known only by its products."""

from collections.abc import Callable

import numpy as np

from da_core.arrays import Array

_DEPENDENT = 1e-13


class KrylovSpace:
    """An orthonormal basis Q, in rows, that grows by blocks, and the projection Q S Qᵀ.

    Args:
        product: Takes rows to rows · S.
        size: The length of a row.
        most: The largest number of rows in the basis.
    """

    def __init__(self, product: Callable[[Array], Array], size: int, most: int) -> None:
        self._product = product
        self._rows = np.empty((most, size))  # Memory is committed only as rows are written.
        self.projection = np.empty((0, 0))
        self.overflow = np.empty((0, size))
        """What S makes of the last block, outside the space. It is the next block."""

    @property
    def basis(self) -> Array:
        return self._rows[: len(self.projection)]

    @property
    def full(self) -> bool:
        return len(self.projection) == len(self._rows)

    def extend(self, rows: Array) -> bool:
        """Add what is new in `rows`. False if nothing was, or there is no room."""
        old = len(self.projection)
        block = self._orthonormal(rows)[: len(self._rows) - old]
        if not len(block):
            return False
        new = old + len(block)
        self._rows[old:new] = block
        image = self._product(block)
        coupling = image @ self._rows[:new].T
        self.projection = np.pad(self.projection, (0, len(block)))
        self.projection[old:] = coupling
        self.projection[:old, old:] = coupling[:, :old].T
        self.overflow = image - coupling @ self._rows[:new]
        return True

    def residuals(self, combinations: Array) -> Array:
        """For each row c, the length of the part of c Q S that lies outside the space."""
        last = combinations[:, len(self.projection) - len(self.overflow) :]
        squares = np.einsum("ij,ij->i", last @ (self.overflow @ self.overflow.T), last)
        lengths: Array = np.sqrt(np.maximum(squares, 0.0))
        return lengths

    def ritz_pairs(self) -> tuple[Array, Array]:
        """The eigenvalues of the projection, largest first, and its eigenvectors in rows."""
        values, vectors = np.linalg.eigh(self.projection)
        return np.maximum(values[::-1], 0.0), vectors.T[::-1]

    def _orthonormal(self, rows: Array) -> Array:
        least = _DEPENDENT * np.linalg.norm(rows)
        for _ in range(2):  # The second pass removes what rounding left in the first.
            rows = rows - (rows @ self.basis.T) @ self.basis
            if not len(rows):
                break
            columns, lengths, _ = np.linalg.svd(rows.T, full_matrices=False)
            rows, least = columns.T[lengths > least], 0.5
        return rows
