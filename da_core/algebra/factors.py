"""Covariances as factors L of L Lᵀ, which can be summed.

A factor gives the state whitened coordinates: x = L w has the covariance L Lᵀ if w is standard
normal. All methods act on rows.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core.arrays import Array
from da_core.interfaces.covariance import Covariance, Prior

_COLUMNS_AT_ONCE = 256


class Factor(Covariance):
    """L, of shape (state, size). A subclass gives `shape`, `expand` and `reduce`.

    >>> both = DiagonalFactor(np.array([3.0, 1.0])) + DenseFactor(np.array([[4.0, 0.0]]))
    >>> both.shape, both.variances().tolist()
    ((2, 3), [25.0, 1.0])
    """

    @staticmethod
    def of(source: Any) -> "Factor":
        """That of a covariance or a prior, or L as an array, sparse array or linear operator."""
        if isinstance(source, Covariance | Prior):
            covariance = Covariance.of(source)
            return covariance if isinstance(covariance, Factor) else Factor.of(covariance.factor)
        if isinstance(source, np.ndarray):
            return DenseFactor(source.T)
        return OperatorFactor(aslinearoperator(source))

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of components of the state, and that of whitened coordinates."""

    @abstractmethod
    def expand(self, coordinates: Array) -> Array:
        """The changes of state for these rows of coordinates: rows · Lᵀ."""

    @abstractmethod
    def reduce(self, gradients: Array) -> Array:
        """These rows of derivatives by the state, as derivatives by the coordinates: rows · L."""

    @property
    def size(self) -> int:
        """The number of whitened coordinates."""
        return self.shape[1]

    @property
    def factor(self) -> LinearOperator:
        def forward(columns: Array) -> Array:
            return self.expand(columns.reshape(len(columns), -1).T).T

        def backward(columns: Array) -> Array:
            return self.reduce(columns.reshape(len(columns), -1).T).T

        return LinearOperator(self.shape, forward, backward, forward, np.float64, backward)

    def times(self, rows: Array) -> Array:
        """rows · L Lᵀ."""
        return self.expand(self.reduce(rows))

    def gram(self, jacobian: Array) -> Array:
        """J L Lᵀ Jᵀ, the covariance of the readings that have this Jacobian."""
        reduced = self.reduce(jacobian)
        return np.asarray(reduced @ reduced.T)

    def variances(self) -> Array:
        """The diagonal of L Lᵀ."""
        total = np.zeros(self.shape[0])
        for first in range(0, self.size, _COLUMNS_AT_ONCE):
            count = min(_COLUMNS_AT_ONCE, self.size - first)
            total += squares(self.expand(np.eye(count, self.size, first)))
        return total

    def draws(self, count: int, rng: Generator) -> Array:
        """Gaussian draws with the mean zero: (count, state)."""
        return np.ascontiguousarray(self.expand(rng.standard_normal((self.size, count)).T))

    def __add__(self, other: "Factor") -> "FactorSum":
        return FactorSum([self, other], [1.0, 1.0])


@attrs.define(eq=False)
class DiagonalFactor(Factor):
    """L = diag(std), for independent components."""

    std: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.std), len(self.std)

    def expand(self, coordinates: Array) -> Array:
        return coordinates * self.std

    def reduce(self, gradients: Array) -> Array:
        return gradients * self.std

    def variances(self) -> Array:
        return self.std**2


@attrs.define(eq=False)
class DenseFactor(Factor):
    """L = rowsᵀ, such as an ensemble's anomalies."""

    rows: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[1], len(self.rows)

    def expand(self, coordinates: Array) -> Array:
        return coordinates @ self.rows

    def reduce(self, gradients: Array) -> Array:
        return gradients @ self.rows.T

    def variances(self) -> Array:
        return squares(self.rows)


@attrs.define(eq=False)
class OperatorFactor(Factor):
    """An L that is known by its products."""

    operator: LinearOperator

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.operator.shape[0]), int(self.operator.shape[1])

    def expand(self, coordinates: Array) -> Array:
        return np.asarray(self.operator.matmat(coordinates.T), dtype=np.float64).T

    def reduce(self, gradients: Array) -> Array:
        return np.asarray(self.operator.rmatmat(gradients.T), dtype=np.float64).T


@attrs.define(eq=False)
class KroneckerFactor(Factor):
    """A separable covariance on a grid: L is the Kronecker product of a factor for each axis."""

    axes: Sequence[Array]

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(map(len, self.axes)), math.prod(axis.shape[1] for axis in self.axes)

    def expand(self, coordinates: Array) -> Array:
        return _along_axes(self.axes, coordinates.T).T

    def reduce(self, gradients: Array) -> Array:
        return _along_axes([axis.T for axis in self.axes], gradients.T).T

    def variances(self) -> Array:
        return np.ravel(reduce(np.multiply.outer, [squares(axis.T) for axis in self.axes]))


@attrs.define(eq=False)
class FactorSum(Factor):
    """Σ weight × L Lᵀ over the parts. Its coordinates are those of each part in turn."""

    parts: Sequence[Factor]
    weights: Sequence[float] | Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], sum(part.size for part in self.parts)

    def expand(self, coordinates: Array) -> Array:
        total, first = np.zeros((len(coordinates), self.parts[0].shape[0])), 0
        for part, weight in self._terms():
            total += part.expand(math.sqrt(weight) * coordinates[:, first : first + part.size])
            first += part.size
        return total

    def reduce(self, gradients: Array) -> Array:
        return np.hstack([math.sqrt(w) * part.reduce(gradients) for part, w in self._terms()])

    # The next three hold the coordinates of only one part at a time.

    def times(self, rows: Array) -> Array:
        return np.asarray(sum(p.expand(w * p.reduce(rows)) for p, w in self._terms()))

    def gram(self, jacobian: Array) -> Array:
        return np.asarray(sum(weight * part.gram(jacobian) for part, weight in self._terms()))

    def draws(self, count: int, rng: Generator) -> Array:
        return np.asarray(sum(math.sqrt(w) * part.draws(count, rng) for part, w in self._terms()))

    def variances(self) -> Array:
        return np.asarray(sum(weight * part.variances() for part, weight in self._terms()))

    def _terms(self) -> "zip[tuple[Factor, float]]":
        return zip(self.parts, self.weights, strict=True)


def squares(rows: Array) -> Array:
    """The diagonal of rowsᵀ rows."""
    total: Array = np.einsum("ij,ij->j", rows, rows)
    return total


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 where a component has no variance to scale by."""
    result: Array = np.divide(1.0, values, out=np.zeros(values.shape), where=values > 1e-300)
    return result


def _along_axes(matrices: Sequence[Array], columns: Array) -> Array:
    """The Kronecker product of the matrices, times the columns."""
    sizes, count = [matrix.shape[1] for matrix in matrices], columns.shape[1]
    # Taking first the axis that shrinks most keeps the arrays small.
    for axis in np.argsort([len(matrix) / matrix.shape[1] for matrix in matrices]):
        columns = matrices[axis] @ columns.reshape(math.prod(sizes[:axis]), sizes[axis], -1)
        sizes[axis] = len(matrices[axis])
    return columns.reshape(-1, count)
