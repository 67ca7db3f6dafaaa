"""The directions of the state that a design follows: all of a small one, or the leading ones."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core.arrays import Array
from da_core.interfaces.covariance import Prior

_MOST_DRAWS, _LEAST_DRAWS = 4000, 100
_ENTRIES = 20_000_000
_PROBES = 32


class Basis(NamedTuple):
    """Orthonormal `columns`, and samples of the root of a covariance that lies outside them."""

    columns: Array
    rest: Array

    @property
    def outside(self) -> float:
        """The variance outside the columns."""
        return float(np.vdot(self.rest, self.rest))


def prior_factor(prior: Prior, size: int, rng: Generator) -> LinearOperator:
    """L, where L Lᵀ is the prior's covariance, or that of many draws if it offers none."""
    if prior.covariance is not None:
        return prior.covariance.factor
    count = int(np.clip(_ENTRIES // size, _LEAST_DRAWS, _MOST_DRAWS))
    draws = np.asarray(prior.sample(count, rng), dtype=np.float64)
    return aslinearoperator((draws - draws.mean(axis=0)).T / math.sqrt(count - 1))


def leading(factors: list[Any], rank: int, rng: Generator) -> Basis:
    """The `rank` directions that hold most of the sum of the covariances L Lᵀ."""
    size = factors[0].shape[0]
    if size <= rank:
        return Basis(np.eye(size), np.empty((size, 0)))
    parts = [aslinearoperator(factor) for factor in factors]
    width = min(rank, sum(part.shape[1] for part in parts))
    # A randomized range finder with one power step (Halko, Martinsson and Tropp 2011).
    columns = np.linalg.qr(sum(_draws(part, width, rng) for part in parts))[0]
    columns = np.linalg.qr(sum(part.matmat(part.rmatmat(columns)) for part in parts))[0]
    probes = sum(_draws(part, _PROBES, rng) for part in parts)
    return Basis(columns, (probes - columns @ (columns.T @ probes)) / math.sqrt(_PROBES))


def projected(factor: Any, columns: Array) -> Array:
    """The covariance L Lᵀ in the coordinates of `columns`."""
    dense = isinstance(factor, np.ndarray)
    root = factor.T @ columns if dense else np.asarray(aslinearoperator(factor).rmatmat(columns))
    return np.asarray(root.T @ root)


def _draws(factor: LinearOperator, count: int, rng: Generator) -> Array:
    return np.asarray(factor.matmat(rng.standard_normal((factor.shape[1], count))))
