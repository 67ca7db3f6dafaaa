"""The LETKF's local analyses, many at once. The last axis of each array runs over components."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel

_BATCH = 64


def local_changes(anomalies: Array, responses: Array, innovation: Array, taper: Array) -> Array:
    """Each member's change in each component's own ETKF: (members, state).

    With C = I + B diag(ρ) Bᵀ for the component's taper ρ, its anomalies a become C^−½ a, and its
    mean gains (C^−½ a) · C^−½ B diag(ρ) δ.
    """
    members, state = anomalies.shape
    changes = np.empty((members, state))
    for start in range(0, state, _BATCH):
        batch = slice(start, start + _BATCH)
        near = slice(None) if len(innovation) <= _BATCH else taper[batch].any(axis=0)
        weights, b = taper[batch, near].T, responses[:, near]
        a = np.ascontiguousarray(anomalies[:, batch])
        gram = (b[:, None] * b).reshape(members**2, -1) @ weights
        pull = (b * innovation[near]) @ weights
        changes[:, batch] = _changes(gram.reshape(members, members, -1), pull, a)
    return changes


@kernel(reorder=True)
def _changes(gram: Array, pull: Array, anomalies: Array) -> Array:
    members, count = anomalies.shape
    root = _inverse_roots(gram)
    changes, shift = np.empty((members, count)), np.zeros(count)
    for i in range(members):
        shrunk, step = np.zeros(count), np.zeros(count)
        for j in range(members):
            for c in range(count):
                shrunk[c] += root[i, j, c] * anomalies[j, c]
                step[c] += root[i, j, c] * pull[j, c]
        for c in range(count):
            changes[i, c] = (members - 1.0) ** 0.5 * (shrunk[c] - anomalies[i, c])
            shift[c] += shrunk[c] * step[c]
    for i in range(members):
        for c in range(count):
            changes[i, c] += shift[c]
    return changes


@kernel(reorder=True)
def _inverse_roots(gram: Array) -> Array:
    """(I + gram)^−½, by the coupled Newton-Schulz iteration, which needs products alone.

    The eigenvalues of root · inverse lie in [low², 1]. Each step is scaled to raise `low` most.
    """
    size, _, count = gram.shape
    top = 0.0
    for c in range(count):
        squares = 0.0
        for i in range(size):
            for j in range(size):
                squares += gram[i, j, c] ** 2
        top = max(top, squares)
    low = (1 + top**0.5) ** -0.5
    root, inverse = np.empty(gram.shape), np.empty(gram.shape)
    for i in range(size):
        for j in range(size):
            for c in range(count):
                root[i, j, c] = low * (gram[i, j, c] + (i == j))
                inverse[i, j, c] = low * (i == j)
    step, spare = np.empty(gram.shape), np.empty(gram.shape)
    while low < 1 - 1e-15:
        scale = (3 / (1 + low + low * low)) ** 0.5
        _multiply(inverse, root, -0.5 * scale**3, 1.5 * scale, step)
        _multiply(root, step, 1.0, 0.0, spare)
        root, spare = spare, root
        _multiply(step, inverse, 1.0, 0.0, spare)
        inverse, spare = spare, inverse
        low = scale * low * (3 - (scale * low) ** 2) / 2
    return inverse


@kernel(reorder=True)
def _multiply(left: Array, right: Array, factor: float, diagonal: float, out: Array) -> None:
    """out = factor · left · right + diagonal · I."""
    size, _, count = left.shape
    for i in range(size):
        for j in range(size):
            for c in range(count):
                out[i, j, c] = diagonal * (i == j)
            for k in range(size):
                for c in range(count):
                    out[i, j, c] += factor * left[i, k, c] * right[k, j, c]
