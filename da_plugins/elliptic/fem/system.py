"""A finite-element matrix that is linear in one coefficient for each element."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from da_core import Array, InputError
from da_plugins.elliptic.fem.factors import Factors

Indices: TypeAlias = NDArray[np.intp]
Sparse: TypeAlias = Any


class System:
    """A(k) = Σ kₑ Kₑ + A₀. The row of each fixed unknown is a row of the identity.

    Args:
        dofs: Each element's unknowns, (elements, local).
        blocks: Each element's matrix Kₑ, (elements, local, local); a row is a test function.
        fixed: The unknowns that have a Dirichlet condition.
        constant: A₀, sparse.
    """

    def __init__(
        self, dofs: Indices, blocks: Array, fixed: Indices, constant: Sparse | None = None
    ) -> None:
        self.size = int(dofs.max()) + 1
        self.dofs = np.ascontiguousarray(dofs, dtype=np.intp)
        self.free = np.ones(self.size)
        self.free[fixed] = 0.0
        self.blocks = np.ascontiguousarray(blocks * self.free[dofs][:, :, None])
        self.constant = sparse.diags_array(1.0 - self.free).tocsc()
        if constant is not None:
            self.constant = (self.constant + sparse.diags_array(self.free) @ constant).tocsc()
        self._index_entries()

    def weighted(self, coefficients: Array) -> Sparse:
        """Σ kₑ Kₑ, without A₀."""
        entries = self._entries @ coefficients
        return sparse.csc_array((entries, self._rows, self._starts), shape=(self.size, self.size))

    def factorize(self, coefficients: Array) -> Factors:
        """The LU factors of A(k), with a `solve` for any number of loads."""
        return Factors(self.weighted(coefficients) + self.constant)

    def check_determined(self) -> None:
        """Refuse a problem in which a constant can be added to u, on all of the mesh or a part."""
        matrix = self.weighted(np.ones(len(self.dofs))) + self.constant
        anchored = np.abs(matrix @ np.ones(self.size)) > 1e-12 * np.abs(matrix.diagonal())
        count, part = connected_components(matrix, directed=False)
        if len(np.unique(part[anchored])) < count:
            where = "the mesh" if count == 1 else f"one of the mesh's {count} separate parts"
            raise InputError(
                f"u is determined only up to a constant on {where}. Fix its value on a boundary, "
                "or add a term that lets it leak away."
            )

    def _index_entries(self) -> None:
        """Find the sparsity pattern once, so that assembly is one sparse product."""
        element, test, trial = np.nonzero(self.blocks)
        keys = self.dofs[element, trial] * self.size + self.dofs[element, test]
        unique, entry = np.unique(keys, return_inverse=True)
        self._rows = (unique % self.size).astype(np.int32)
        self._starts = np.searchsorted(unique // self.size, np.arange(self.size + 1)).astype(
            np.int32
        )
        self._entries = sparse.csr_array(
            (self.blocks[element, test, trial], (entry, element)),
            shape=(len(unique), len(self.dofs)),
        )


def element_blocks(form: Any, basis: Any) -> tuple[Indices, Array]:
    """The `dofs` and `blocks` of a scikit-fem bilinear form."""
    entries = form.elemental(basis)
    local = basis.Nbfun
    # scikit-fem lists them by trial function, then test function, then element.
    blocks = entries.data.reshape(local, local, -1).transpose(2, 1, 0)
    return basis.element_dofs.T.astype(np.intp), blocks
