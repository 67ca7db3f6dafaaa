"""Readings of an elliptic problem as a function of log k, with derivatives from the adjoint.

Load l gives the solution uₗ = A(k)⁻¹ fₗ, which probe p reads as Tₚₗ = pᵀuₗ. A reading is a sum of
such transfers. With the adjoint wₚ = A(k)⁻ᵀ p, ∂Tₚₗ/∂ log kₑ = −kₑ wₚᵀ Kₑ uₗ.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from da_core import Array, FilterError
from da_plugins.elliptic.fem.factors import Factors
from da_plugins.elliptic.fem.kernels import sensitivities
from da_plugins.elliptic.fem.system import Sparse, System

_LARGEST_LOG = 200.0
# For more vectors than this, forming the derivatives once is cheaper than a product for each.
_FEW = 4


class Transfer:
    """The readings `combine @ T.ravel()` for the coefficients `base * exp(expand @ state)`.

    Args:
        system: The matrix.
        base: Each element's coefficient at a state of zero.
        expand: Sparse, (elements, state).
        loads: Sparse, (loads, unknowns). At a fixed unknown a load holds the value of u.
        probes: Sparse, (probes, unknowns). `None` says that the system is symmetric and the probes
            are the loads, so one solve serves as both the solution and the adjoint.
        combine: Sparse, (readings, probes × loads).
    """

    def __init__(
        self,
        system: System,
        base: Array,
        expand: Sparse,
        loads: Sparse,
        probes: Sparse | None,
        combine: Sparse,
    ) -> None:
        self.system, self.base, self.expand = system, base, sparse.csr_array(expand)
        self.reciprocal = probes is None
        self.loads = sparse.csr_array(loads)
        self.probes = self.loads if probes is None else sparse.csr_array(probes)
        terms = sparse.coo_array(combine)
        count = self.loads.shape[0]
        probe, load = np.divmod(terms.col.astype(np.intp), count)
        if self.reciprocal:
            probe, load = np.minimum(probe, load), np.maximum(probe, load)
        used, column = np.unique(probe * count + load, return_inverse=True)
        self.pairs = np.array(np.divmod(used, count))
        self.combine = sparse.csr_array(
            (terms.data, (terms.row, column)), shape=(terms.shape[0], len(used))
        )
        self.shape = (int(terms.shape[0]), int(self.expand.shape[1]))
        self._last: tuple[bytes, tuple[Array, Factors, Array]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_last": None}  # SuperLU's factors cannot be pickled.

    def readings(self, state: Array) -> Array:
        """The readings of one state. They are NaN if it is too wild to solve for."""
        try:
            solutions = self.solve(state)[2]
        except FilterError:
            return np.full(self.shape[0], np.nan)
        return np.asarray(self.combine @ (self.probes @ solutions)[tuple(self.pairs)])

    def linearize(self, state: Array) -> "Jacobian":
        """The Jacobian at one state, from one factorization."""
        coefficients, factors, solutions = self.solve(state)
        adjoints = solutions if self.reciprocal else factors.solve(self.probes.T.toarray("C"), True)
        return Jacobian(self, coefficients, solutions, adjoints, self.combine)

    def solve(self, state: Array) -> tuple[Array, Factors, Array]:
        """The coefficients, the matrix's factors, and u for each load: (unknowns, loads).

        The last state's are kept, since an iterated scheme wants its readings and its Jacobian.
        """
        key, last = state.tobytes(), self._last
        if last is None or last[0] != key:
            last = self._last = None  # So that two states' solutions are never held at once.
            last = self._last = key, self._solved(state)
        return last[1]

    def _solved(self, state: Array) -> tuple[Array, Factors, Array]:
        logs = self.expand @ state
        if not np.abs(logs).max() < _LARGEST_LOG:
            raise FilterError(
                f"a log conductivity of {logs[np.argmax(np.abs(logs))]:.3g} is out of range. "
                "Narrow the prior, or raise the noise."
            )
        coefficients = self.base * np.exp(logs)
        try:
            factors = self.system.factorize(coefficients)
        except RuntimeError as error:
            raise FilterError(f"the finite-element matrix cannot be solved: {error}") from None
        return coefficients, factors, factors.solve(self.loads.T.toarray("C"))


class Jacobian(LinearOperator):  # type: ignore[misc]
    """Products with the Jacobian. They need no further solves."""

    def __init__(
        self,
        transfer: Transfer,
        coefficients: Array,
        solutions: Array,
        adjoints: Array,
        combine: Sparse,
    ) -> None:
        super().__init__(np.float64, (combine.shape[0], transfer.shape[1]))
        self.transfer, self.coefficients, self.combine = transfer, coefficients, combine
        self.solutions, self.adjoints = solutions, adjoints
        self.slopes = sparse.csr_array(sparse.diags_array(-coefficients) @ transfer.expand)

    @property
    def readings(self) -> Array:
        """The readings at the state of this Jacobian."""
        return self._gather(self.transfer.probes @ self.solutions)

    def scaled(self, factors: Array) -> "Jacobian":
        """The Jacobian with each row times its factor."""
        return self.combined(sparse.diags_array(factors))

    def combined(self, weights: Sparse) -> "Jacobian":
        """The Jacobian of `weights` times the readings."""
        combine = sparse.csr_array(weights @ self.combine)
        return Jacobian(self.transfer, self.coefficients, self.solutions, self.adjoints, combine)

    @cached_property
    def derivatives(self) -> Array:
        """The derivatives of the transfers in use: (state, pairs)."""
        system, slopes = self.transfer.system, self.slopes
        return sensitivities(
            *(system.dofs, system.blocks[None], np.ones(1)),
            *(self.adjoints[None], self.solutions[None], self.transfer.pairs.astype(np.uint32)),
            *(slopes.indptr.astype(np.intp), slopes.indices.astype(np.intp), slopes.data),
            *(self.shape[1], None, None),
        )

    def toarray(self) -> Array:
        return np.asarray(self.combine @ self.derivatives.T)

    def _gather(self, transfers: Array) -> Array:
        return np.asarray(self.combine @ transfers[tuple(self.transfer.pairs)])

    def _matvec(self, direction: Array) -> Array:
        change = self.transfer.system.weighted(self.slopes @ direction.ravel())
        return self._gather(self.adjoints.T @ (change @ self.solutions))

    def _rmatvec(self, weights: Array) -> Array:
        transfer = self.transfer
        mix = np.zeros((self.adjoints.shape[1], self.solutions.shape[1]))
        mix[transfer.pairs[0], transfer.pairs[1]] = self.combine.T @ weights.ravel()
        mixed, (dofs, blocks) = self.adjoints @ mix, (transfer.system.dofs, transfer.system.blocks)
        energy = np.zeros(len(dofs))
        for start in range(0, len(dofs), 256):
            part = slice(start, start + 256)
            flux = blocks[part] @ self.solutions[dofs[part]]
            energy[part] = np.einsum("eil,eil->e", mixed[dofs[part]], flux)
        return np.asarray(self.slopes.T @ energy)

    def _matmat(self, directions: Array) -> Array:
        if 0 < directions.shape[1] <= _FEW:
            return np.column_stack([self._matvec(column) for column in directions.T])
        return np.asarray(self.combine @ (self.derivatives.T @ directions))

    def _rmatmat(self, weights: Array) -> Array:
        if 0 < weights.shape[1] <= _FEW:
            return np.column_stack([self._rmatvec(column) for column in weights.T])
        return np.asarray(self.derivatives @ (self.combine.T @ weights))
