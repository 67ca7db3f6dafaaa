"""One sparse factorization for any number of right-hand sides."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from da_core import Array
from da_plugins.elliptic.fem.kernels import substitute

# Elliptic matrices need no pivoting, and their supernodes are small.
_SUPERLU = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1}
# SuperLU takes the right-hand sides one at a time. From about this many on, it pays to copy its
# factors out and take them all at once.
_MANY = 24


class Factors:
    """The LU factors of a sparse elliptic matrix. A singular one raises `RuntimeError`."""

    def __init__(self, matrix: Any) -> None:
        options = {"SymmetricMode": True}
        self._lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", options=options, **_SUPERLU)

    def solve(self, sides: Array, transposed: bool = False) -> Array:
        """The solution for each column of `sides`, in C order."""
        lu, sides = self._lu, np.asarray(sides, dtype=np.float64)
        if transposed or sides.shape[1] < _MANY or len(sides) != lu.shape[0]:
            return np.ascontiguousarray(lu.solve(sides, "T" if transposed else "N"))
        work = np.empty(sides.shape)
        work[lu.perm_r] = sides
        for triangle, diagonal, order in self._triangles:
            substitute(triangle.indptr, triangle.indices, triangle.data, diagonal, order, work)
        return np.asarray(work.take(lu.perm_c, axis=0))

    @cached_property
    def _triangles(self) -> list[tuple[Any, Array, Any]]:
        lower, upper, order = self._lu.L, self._lu.U, np.arange(self._lu.shape[0])
        return [(lower, np.ones(len(order)), order), (upper, upper.diagonal(), order[::-1].copy())]
