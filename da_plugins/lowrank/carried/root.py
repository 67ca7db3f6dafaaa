"""A covariance as a square root, with a limit on its rank and an account of what that cuts."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack
from scipy.sparse import diags_array
from scipy.sparse.linalg import aslinearoperator

from da_core import Array
from da_plugins.lowrank.carried import kernels

SMALL = 48
"""Up to this many components or rows, a compiled loop beats the calls of BLAS."""

_FLOAT = np.dtype(np.float64)
_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 40  # Of what was cut.
_SPARE = 10  # Directions beyond the rank that a search for the leading ones keeps.
# A direction dominates the samples at this many times what chance gives, or at this share of all.
_DOMINANT, _LARGE_SHARE = 4, 0.3
_LEAST_CUT = 1e-8  # The share of a variance that counts as cut, where less than that was.


@attrs.define(eq=False)
class Root:
    """The covariance SᵀS + UᵀU.

    Args:
        rows: S, the directions that are kept exactly: (at most the rank, state).
        rest: U, samples of all that was cut, over the root of their number. It has no rows while
            the rank is no limit. The samples go through the model and the updates as errors do,
            so they measure the error that is left whatever the dynamics are.
    """

    rows: Array
    rest: Array

    @classmethod
    def of(cls, factors: Sequence[Any], size: int, rank: int, rng: Generator) -> "Root":
        """The root of Σ L Lᵀ, over factors L that are arrays, sparse arrays or linear operators."""
        samples = 0 if rank >= size else min(max(rank, _FEWEST_SAMPLES), _MOST_SAMPLES)
        return cls(np.empty((0, size)), np.zeros((samples, size))).plus(factors, rank, rng)

    def stacked(self) -> Array:
        """S above U."""
        return np.concatenate([self.rows, self.rest]) if len(self.rest) else self.rows

    def mapped(self, stacked: Array) -> "Root":
        """The root that has these rows in place of those of `stacked()`."""
        if not len(self.rest):
            return Root(stacked, self.rest)
        return Root(stacked[: len(self.rows)], stacked[len(self.rows) :])

    def variances(self) -> Array:
        return squares(self.rows) + squares(self.rest) if len(self.rest) else squares(self.rows)

    def plus(self, factors: Sequence[Any], rank: int, rng: Generator) -> "Root":
        """This covariance plus L Lᵀ for each factor, within the rank."""
        if not len(self.rest):
            if len(factors) == 1 and is_plain(factors[0]):
                return Root(_within_square(self.rows, factors[0]), self.rest)
            added = [self.rows[:0], *map(_dense_rows, factors)]
            return Root(_within_square(self.rows, np.concatenate(added).T), self.rest)
        root = self._promoted()
        for factor in factors:
            root = root._plus(factor, rank, rng).cut(rank, rng)
        return root.cut(rank, rng)

    def shares(self, factors: Sequence[Any]) -> Array:
        """How much of each row is in each row of `plus(factors)`, for a root with no rest."""
        rows = np.concatenate([self.rows, *map(_dense_rows, factors)])
        if len(rows) <= (size := rows.shape[1]):
            return np.eye(len(rows), len(self.rows))
        packed, reflectors = lapack.dgeqrf(rows, 64 * size)[:2]  # As `triangular` has it.
        basis = lapack.dorgqr(packed, reflectors, 64 * size)[0][: len(self.rows)]
        shares: Array = np.copysign(1.0, packed.diagonal())[:, None] * basis.T
        return shares

    def scale(self) -> Array:
        """The factors that measure each component against what has been cut of it."""
        return inverse(np.sqrt(squares(self.rest) + _LEAST_CUT * squares(self.rows)))

    def cut(self, rank: int, rng: Generator) -> "Root":
        """Keep the directions that stand out most against what is already cut."""
        if len(self.rows) <= rank:
            return self
        scaled = self.rows * self.scale()
        turn = np.linalg.eigh(scaled @ scaled.T)[1].T[::-1]
        del scaled
        mix = _signs(rng, len(self.rest), len(turn) - rank) @ turn[rank:]
        return Root(turn[:rank] @ self.rows, self.rest + mix @ self.rows)

    def _promoted(self) -> "Root":
        """A direction that dominates the samples, as a growing one comes to, becomes a row."""
        unit = self.rest * inverse(np.sqrt(squares(self.rest)))
        values, vectors = np.linalg.eigh(unit @ unit.T)
        # The largest eigenvalue of independent components (Marchenko and Pastur).
        edge = (math.sqrt(values.sum().clip(0) / len(unit)) + 1) ** 2
        if not values[-1] > min(_DOMINANT * edge, _LARGE_SHARE * values.sum()):
            return self
        row = vectors[:, -1] @ self.rest
        return Root(np.vstack([self.rows, row]), self.rest - np.outer(vectors[:, -1], row))

    def _plus(self, factor: Any, rank: int, rng: Generator) -> "Root":
        """Split L Lᵀ = L W Wᵀ Lᵀ + the rest, for orthonormal W that reach the rows and beyond."""
        if factor.shape[1] <= rank + _SPARE:
            return Root(np.concatenate([self.rows, _dense_rows(factor)]), self.rest)
        linear = aslinearoperator(factor)
        samples = _signs(rng, len(self.rest), linear.shape[1]).T
        weights = inverse(self.variances() + squares(linear.matmat(samples).T))
        search = rng.standard_normal((linear.shape[1], max(rank + _SPARE - len(self.rows), 1)))
        leading = np.concatenate([self.rows, linear.matmat(search).T]) * weights
        basis = np.linalg.qr(linear.rmatmat(leading.T))[0]
        del leading, search
        rest = self.rest + linear.matmat(samples - basis @ (basis.T @ samples)).T
        return Root(np.concatenate([self.rows, linear.matmat(basis).T]), rest)


def squares(rows: Array) -> Array:
    """The diagonal of rowsᵀ rows."""
    total: Array = np.einsum("ij,ij->j", rows, rows)
    return total


def inverse(values: Array) -> Array:
    """1 / values, and 0 where a component has no variance to scale by."""
    result: Array = np.divide(1.0, values, out=np.zeros(values.shape), where=values > 1e-300)
    return result


def diagonal(std: Array) -> Any:
    """The factor of independent components. A sparse array takes long to make."""
    return np.diag(std) if len(std) <= SMALL else diags_array(std)


def is_plain(matrix: Any) -> bool:
    """Whether it is the one kind of array that the kernels are compiled for."""
    return type(matrix) is np.ndarray and matrix.dtype == _FLOAT and matrix.flags.carray


def _within_square(rows: Array, factor: Array) -> Array:
    """A root of rowsᵀ rows + factor factorᵀ that has no more rows than columns."""
    if len(rows) + factor.shape[1] > len(factor):
        return triangular(rows, factor)
    return np.concatenate([rows, factor.T])


def triangular(rows: Array, factor: Array | None = None) -> Array:
    """The square, upper triangular root of rowsᵀ rows + factor factorᵀ, with a diagonal ≥ 0."""
    size = rows.shape[1]
    if size <= SMALL:
        out, factor = np.empty((size, size)), np.empty((size, 0)) if factor is None else factor
        room = np.empty((size, len(rows) + factor.shape[1]))
        kernels.triangle(np.ascontiguousarray(rows), np.ascontiguousarray(factor), room, out)
        return out
    rows = rows if factor is None else np.concatenate([rows, factor.T])
    packed = lapack.dgeqrf(rows, 64 * size)[0][:size]
    root: Array = np.copysign(_upper(size), packed.diagonal()[:, None]) * packed
    return root


def upper(matrices: Array) -> Array:
    """R of the QR factorization of a matrix of any shape, or of each in a stack."""
    return np.asarray(np.linalg.qr(matrices, "r"))


@lru_cache(maxsize=2)
def _upper(size: int) -> Any:
    return np.triu(np.ones((size, size), dtype=np.bool_))


def _dense_rows(factor: Any) -> Array:
    if isinstance(factor, np.ndarray):
        return factor.T
    if hasattr(factor, "toarray"):
        return np.asarray(factor.toarray().T, dtype=np.float64)
    size, width = factor.shape
    rows = factor.matmat(np.eye(width)).T if width <= 4 * size else factor.rmatmat(np.eye(size))
    return np.asarray(rows, dtype=np.float64)


def _signs(rng: Generator, samples: int, width: int) -> Array:
    """Random signs, which give the variances of independent components with no sampling error."""
    return np.copysign(1 / math.sqrt(samples), rng.standard_normal((samples, width)))
