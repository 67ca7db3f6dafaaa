"""Compiled loops of the low-rank schemes."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel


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
