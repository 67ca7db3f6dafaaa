"""Matrices of a state with parameters appended, from those of the model's own state."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core.arrays import Array

_LARGEST_DENSE = 300  # The size of a state up to which its tangent is formed as one array.


def joined_factor(factor: Any, size: int, more: Array) -> Any:
    """The factor of a covariance with independent components of the deviations `more` appended."""
    rows, rank = np.flatnonzero(more), 0 if factor is None else factor.shape[1]
    shape = size + len(more), rank + len(rows)
    if not shape[1]:
        return None
    if max(shape) <= _LARGEST_DENSE:
        joined = np.zeros(shape)
        joined[:size, :rank] = _dense(factor) if rank else 0
        joined[size + rows, rank + np.arange(len(rows))] = more[rows]
        return joined
    rest = sparse.csr_array((more[rows], (size + rows, rank + np.arange(len(rows)))), shape=shape)
    if not rank:
        return rest
    own = part_of(shape[0], 0, size).T @ aslinearoperator(factor) @ part_of(shape[1], 0, rank)
    return own + aslinearoperator(rest)


def joined_tangent(own: Any, effects: Array) -> Any:
    """[[own, effects], [0, identity]]"""
    size, total = len(effects), sum(effects.shape)
    if total <= _LARGEST_DENSE:
        tangent = np.eye(total)
        tangent[:size, size:] = effects
        if own is not None:
            tangent[:size, :size] = _dense(own)
        return tangent

    def product(directions: Array) -> Array:
        state, rest = np.ascontiguousarray(directions[:size]), directions[size:]
        return np.concatenate([(state if own is None else own @ state) + effects @ rest, rest])

    return LinearOperator((total, total), product, matmat=product, dtype=np.float64)


def part_of(total: int, first: int, last: int) -> LinearOperator:
    """Picks some consecutive components of a vector."""
    return aslinearoperator(sparse.eye_array(last - first, total, k=first, format="csr"))


def _dense(matrix: Any) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix @ np.eye(matrix.shape[1])
