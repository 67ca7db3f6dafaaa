"""Compiled loops of the low-rank schemes."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel, small_product


@kernel()
def scaled_by_sensor(jacobians: Array, noise_std: Array, state_std: Array) -> Array:
    """Each G = J diag(state_std) / noise_std, as (sensors, members, state).

    In that order, one reshape stacks the members' G and another sets them side by side.
    """
    members, sensors, state = jacobians.shape
    scaled = np.empty((sensors, members, state))
    for s in range(sensors):
        weight = 1 / noise_std[s]
        for m in range(members):
            for j in range(state):
                scaled[s, m, j] = jacobians[m, s, j] * state_std[j] * weight
    return scaled


@kernel(reorder=True, nogil=False)
def deviations(anomalies: Array, out: Array) -> None:
    """Write the roots of the diagonal of AᵀA to `out`, which holds zeros."""
    for i in range(len(anomalies)):
        for j in range(len(out)):
            out[j] += anomalies[i, j] * anomalies[i, j]
    for j in range(len(out)):
        out[j] = math.sqrt(out[j])


@kernel(nogil=False)
def projected_update(
    ensemble: Array, anomalies: Array, std: Array, v: Array, left: Array, right: Array, out: Array
) -> None:
    """Write X + left · right · A L⁻ᵀ V Vᵀ Lᵀ to `out`, for L = diag(std) and V in rows."""
    modes, size = len(right), len(std)
    changes, along = np.empty((modes, size)), np.empty((modes, len(v)))
    small_product(right, anomalies, changes, False)
    for i in range(modes):
        for j in range(size):
            changes[i, j] = changes[i, j] / std[j] if std[j] > 0 else 0.0
    small_product(changes, v.T, along, False)
    small_product(along, v, changes, False)
    small_product(left, changes, out, False)
    for i in range(len(out)):
        for j in range(size):
            out[i, j] = ensemble[i, j] + out[i, j] * std[j]


@kernel(nogil=False)
def sizes(gramian: Array) -> tuple[float, float]:
    """The trace, and the sum of the squared entries over its square."""
    trace = squares = 0.0
    for i in range(len(gramian)):
        trace += gramian[i, i]
    scale = 1 / trace  # Shares of the trace can neither overflow nor underflow when squared.
    for entry in gramian.flat:
        squares += (entry * scale) ** 2
    return trace, squares


@kernel(reorder=True)
def lanczos(matrix: Array, basis: Array, diagonal: Array, beside: Array, start: int) -> int:
    """Go on with a Lanczos reduction from `basis[start]`, and return the steps taken in all.

    It stops when `basis` is full or spans an invariant space. The last `beside` is the residual.
    """
    size = len(matrix)
    for k in range(start, len(basis) - 1):
        new = basis[k + 1]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += matrix[i, j] * basis[k, j]
            new[i] = total
        diagonal[k] = 0.0
        for _ in range(2):  # The second pass removes what rounding left in the first.
            for old in range(k, -1, -1):
                overlap = 0.0
                for j in range(size):
                    overlap += new[j] * basis[old, j]
                for j in range(size):
                    new[j] -= overlap * basis[old, j]
                diagonal[k] += overlap * (old == k)
        squares = 0.0
        for j in range(size):
            squares += new[j] ** 2
        beside[k] = squares**0.5
        if not beside[k] > 1e-15 * diagonal[0]:
            return k + 1
        for j in range(size):
            new[j] /= beside[k]
    return len(basis) - 1
