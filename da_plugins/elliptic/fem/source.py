"""Readings of an elliptic problem as a function of its source."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from da_core import Array
from da_plugins.elliptic.fem.system import Sparse, System


class SourceTransfer:
    """The readings when `mass @ state` is added to each load: load by load, then probe by probe.

    They are linear in the state, so one adjoint solve for each probe gives them for good.
    """

    def __init__(self, system: System, mass: Sparse, loads: Sparse, probes: Sparse) -> None:
        factors = system.factorize(np.ones(len(system.dofs)))
        adjoints = factors.solve(probes.toarray().T, transposed=True)
        self.offset = np.asarray(loads @ adjoints)
        self.matrix = np.ascontiguousarray((mass.T @ (system.free[:, None] * adjoints)).T)
        self.shape = (self.offset.size, self.matrix.shape[1])

    def readings(self, state: Array) -> Array:
        return np.asarray((self.offset + self.matrix @ state).ravel())

    def linearize(self, state: Array) -> LinearOperator:
        return _Repeated(self.matrix, len(self.offset))


class _Repeated(LinearOperator):  # type: ignore[misc]
    """A matrix, stacked `count` times."""

    def __init__(self, matrix: Array, count: int) -> None:
        super().__init__(np.float64, (count * len(matrix), matrix.shape[1]))
        self.matrix, self.count = matrix, count

    def toarray(self) -> Array:
        return np.tile(self.matrix, (self.count, 1))

    def _matmat(self, directions: Array) -> Array:
        return np.tile(self.matrix @ directions, (self.count, 1))

    def _rmatmat(self, weights: Array) -> Array:
        stacked = weights.reshape(self.count, len(self.matrix), weights.shape[1])
        return np.asarray(self.matrix.T @ stacked.sum(axis=0))
