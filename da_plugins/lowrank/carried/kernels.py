"""Compiled steps of each cycle. On a small state each replaces several NumPy calls."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel, small_product


@kernel(reorder=True, nogil=False, _nrt=False)
def lay_out(mean: Array, rows: Array, pattern: Array, members: Array, spread: Array) -> None:
    """Write mean + pattern · rows to `members`, and the roots of diag rowsᵀ rows to `spread`."""
    small_product(pattern, rows, members, False)
    for j in range(len(mean)):
        variance, centre = 0.0, mean[j]
        for i in range(len(rows)):
            variance += rows[i, j] * rows[i, j]
        spread[j] = math.sqrt(variance)
        for i in range(len(members)):
            members[i, j] += centre


@kernel(nogil=False, _nrt=False)
def misses_a_reading(predicted: Array, values: Array) -> bool:
    """Whether a prediction is not finite where there is a reading."""
    for j in range(len(values)):
        if not (math.isfinite(predicted[j]) or math.isnan(values[j])):
            return True
    return False


@kernel(nogil=False)
def apply(matrix: Array, rows: Array, out: Array) -> None:
    """Write the matrix times each row to `out`."""
    turned = np.empty((matrix.shape[1], len(matrix)))
    for i in range(len(matrix)):
        for j in range(len(turned)):
            turned[j, i] = matrix[i, j]
    small_product(rows, turned, out, False)


@kernel(reorder=True, nogil=False, _nrt=False)
def squared_errors(
    states: Array,
    readings: Array,
    mean: Array,
    expected: Array,
    jacobian: Array,
    known: Array,
    std: Array,
) -> float:
    """The summed squares of readings − expected − J (states − mean) and `known`, over `std`."""
    total = 0.0
    for j in range(len(expected)):
        scale = 1 / std[j if len(std) > 1 else 0]
        for i in range(len(readings) + len(known)):
            if i < len(readings):
                error = readings[i, j] - expected[j]
                for k in range(len(mean)):
                    error -= jacobian[j, k] * (states[i, k] - mean[k])
            else:
                error = known[i - len(readings), j]
            total += (error * scale) * (error * scale)
    return total
