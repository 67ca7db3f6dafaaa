"""A covariance as a square root, with a limit on its rank and an account of what that cuts."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from numpy import ascontiguousarray, empty
from numpy.random import Generator
from scipy.linalg import lapack
from scipy.sparse.linalg import aslinearoperator

from da_core.algebra import root_kernels as kernels
from da_core.algebra.factors import Factor, reciprocal, squares
from da_core.arrays import FLOAT, Array

SMALL = 48
"""Up to this many components or rows, a compiled loop beats the calls of BLAS."""

_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 40  # Of what was cut.
_SPARE = 10  # Directions beyond the rank that a search for the leading ones keeps.
# A direction dominates the samples at this many times what chance gives, or at this share of all.
_DOMINANT, _LARGE_SHARE = 4, 0.3
_LEAST_CUT = 1e-8  # The share of a variance that counts as cut, where less than that was.


@attrs.define(eq=False)
class SquareRoot(Factor):
    """The covariance SᵀS + UᵀU.

    Args:
        rows: S, the directions that are kept exactly: (at most the rank, state).
        residual: U, samples of the truncation residual, over the root of their number. It has no
            rows while the rank is no limit. The samples go through the model and the updates as
            errors do, so they measure the error that is left whatever the dynamics are.
    """

    rows: Array
    residual: Array

    @classmethod
    def of_sum(
        cls, factors: Sequence[Any], size: int, rank: int, rng: Generator, samples: int = 0
    ) -> "SquareRoot":
        """The root of Σ L Lᵀ, over factors L that are arrays, sparse arrays or linear operators.

        What the rank cuts is followed by 20 to 40 `samples`, by default as many as the rank.
        """
        samples = 0 if rank >= size else min(max(samples or rank, _FEWEST_SAMPLES), _MOST_SAMPLES)
        return cls(empty((0, size)), np.zeros((samples, size))).plus(factors, rank, rng)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[1], len(self.rows) + len(self.residual)

    def expand(self, coordinates: Array) -> Array:
        return coordinates @ self.stacked()

    def reduce(self, gradients: Array) -> Array:
        return gradients @ self.stacked().T

    def stacked(self) -> Array:
        """S above U."""
        return np.concatenate([self.rows, self.residual]) if len(self.residual) else self.rows

    def mapped(self, stacked: Array) -> "SquareRoot":
        """The root that has these rows in place of those of `stacked()`."""
        if not len(self.residual):
            return SquareRoot(stacked, self.residual)
        return SquareRoot(stacked[: len(self.rows)], stacked[len(self.rows) :])

    def variances(self) -> Array:
        return (
            squares(self.rows) + squares(self.residual)
            if len(self.residual)
            else squares(self.rows)
        )

    def plus(self, factors: Sequence[Any], rank: int, rng: Generator) -> "SquareRoot":
        """This covariance plus L Lᵀ for each factor, within the rank."""
        if not len(self.residual):
            if len(factors) == 1 and _is_plain(factors[0]):
                return SquareRoot(_within_square(self.rows, factors[0]), self.residual)
            added = [self.rows[:0], *map(_dense_rows, factors)]
            return SquareRoot(_within_square(self.rows, np.concatenate(added).T), self.residual)
        root = self._promoted()
        for factor in factors:
            root = root._plus(factor, rank, rng).cut(rank, rng)
        return root.cut(rank, rng)

    def rotation(self, factors: Sequence[Any]) -> tuple[Array, Array]:
        """The coordinates of the rows, in those of `plus(factors)` and in as many others.

        It is for a root with no truncation residual. The two are parts of an orthogonal matrix, so
        the second keeps its precision however small it is.
        """
        rows, count = np.concatenate([self.rows, *map(_dense_rows, factors)]), len(self.rows)
        if len(rows) <= (size := rows.shape[1]) or not count:
            return np.eye(min(len(rows), size), count), np.zeros((0, count))
        packed, reflectors = lapack.dgeqrf(rows, 64 * size)[:2]  # As `triangular` has it.
        turned = lapack.dormqr("L", "T", packed, reflectors, np.eye(len(rows), count), 64 * count)[
            0
        ]
        return np.copysign(1.0, packed.diagonal())[:, None] * turned[:size], upper(turned[size:])

    def scale(self) -> Array:
        """The factors that measure each component against what has been cut of it."""
        return reciprocal(np.sqrt(squares(self.residual) + _LEAST_CUT * squares(self.rows)))

    def cut(self, rank: int, rng: Generator) -> "SquareRoot":
        """Keep the directions that stand out most against what is already cut."""
        if len(self.rows) <= rank:
            return self
        scaled = self.rows * self.scale()
        turn = np.linalg.eigh(scaled @ scaled.T)[1].T[::-1]
        del scaled
        mix = _signs(rng, len(self.residual), len(turn) - rank) @ turn[rank:]
        return SquareRoot(turn[:rank] @ self.rows, self.residual + mix @ self.rows)

    def _promoted(self) -> "SquareRoot":
        """A direction that dominates the samples, as a growing one comes to, becomes a row."""
        unit = self.residual * reciprocal(np.sqrt(squares(self.residual)))
        values, vectors = np.linalg.eigh(unit @ unit.T)
        # The largest eigenvalue of independent components (Marchenko and Pastur).
        edge = (math.sqrt(values.sum().clip(0) / len(unit)) + 1) ** 2
        if not values[-1] > min(_DOMINANT * edge, _LARGE_SHARE * values.sum()):
            return self
        row = vectors[:, -1] @ self.residual
        return SquareRoot(
            np.vstack([self.rows, row]), self.residual - np.outer(vectors[:, -1], row)
        )

    def _plus(self, factor: Any, rank: int, rng: Generator) -> "SquareRoot":
        """Split L Lᵀ = L W Wᵀ Lᵀ + the rest, for orthonormal W that reach the rows and beyond."""
        if factor.shape[1] <= rank + _SPARE:
            return SquareRoot(np.concatenate([self.rows, _dense_rows(factor)]), self.residual)
        linear = aslinearoperator(factor)
        samples = _signs(rng, len(self.residual), linear.shape[1]).T
        weights = reciprocal(self.variances() + squares(linear.matmat(samples).T))
        search = rng.standard_normal((linear.shape[1], max(rank + _SPARE - len(self.rows), 1)))
        leading = np.concatenate([self.rows, linear.matmat(search).T]) * weights
        basis = np.linalg.qr(linear.rmatmat(leading.T))[0]
        del leading, search
        residual = self.residual + linear.matmat(samples - basis @ (basis.T @ samples)).T
        return SquareRoot(np.concatenate([self.rows, linear.matmat(basis).T]), residual)


def _is_plain(matrix: Any) -> bool:
    """Whether it is the one kind of array that the kernels are compiled for."""
    return type(matrix) is np.ndarray and matrix.dtype == FLOAT and matrix.flags.carray


def _within_square(rows: Array, factor: Array) -> Array:
    """A root of rowsᵀ rows + factor factorᵀ that has no more rows than columns."""
    if len(rows) + factor.shape[1] > len(factor):
        return triangular(rows, factor)
    return np.concatenate([rows, factor.T])


def triangular(rows: Array, factor: Array | None = None) -> Array:
    """The square, upper triangular root of rowsᵀ rows + factor factorᵀ, with a diagonal ≥ 0."""
    size = rows.shape[1]
    if size <= SMALL:
        out, factor = empty((size, size)), empty((size, 0)) if factor is None else factor
        kernels.triangle(ascontiguousarray(rows), ascontiguousarray(factor), out)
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
