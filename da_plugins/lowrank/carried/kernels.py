"""Compiled steps of a carried root. On a small state each replaces a dozen NumPy calls."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel


@kernel(reorder=True)
def deviations(rows: Array, out: Array) -> None:
    """Write the roots of the diagonal of rowsᵀ rows to `out`."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(rows)):
        for j in range(len(out)):
            out[j] += rows[i, j] ** 2
    for j in range(len(out)):
        out[j] = math.sqrt(out[j])


@kernel(reorder=True)
def weighed_misses(
    members: Array, mean: Array, linear: Array, rows: Array, noise: Array
) -> tuple[float, float]:
    """The sums of (members − mean − linear)² and of the variances `noise`, in a common unit.

    Each component's unit is its variance: that of the `rows`, plus the noise.
    """
    found = explained = 0.0
    for j in range(len(mean)):
        variance, missed = noise[j], 0.0
        for i in range(len(rows)):
            variance += rows[i, j] ** 2
        for i in range(len(members)):
            missed += (members[i, j] - mean[j] - linear[i, j]) ** 2
        weight = 1 / variance if variance > 1e-300 else 0.0
        found += missed * weight
        explained += noise[j] * weight
    return found, explained


@kernel(reorder=True)
def condition(rows: Array, responses: Array, innovation: Array, out: Array) -> float:
    """Write the rows after a Kalman update to `out`, and below them the mean's step.

    Returns the sum of the squared responses, which says how much precision that has cost.
    """
    count, size, signal = len(responses), rows.shape[1], 0.0
    extra, lower, weights = count - len(rows), np.empty((count, count)), np.empty(count)
    step = out[len(rows)]
    for j in range(size):
        step[j] = 0.0
    for i in range(count):
        weight = 0.0
        for j in range(len(innovation)):
            weight += responses[i, j] * innovation[j]
        for k in range(i + 1):
            entry = 0.0
            for j in range(len(innovation)):
                entry += responses[i, j] * responses[k, j]
            signal += entry if k == i else 0.0
            for j in range(k):
                entry -= lower[i, j] * lower[k, j]
            lower[i, k] = entry / lower[k, k] if k < i else math.sqrt(entry + 1.0)
            weight -= lower[i, k] * weights[k] if k < i else 0.0
        weights[i] = weight = weight / lower[i, i]
        if i >= extra:
            row, inverse = out[i - extra], 1 / lower[i, i]
            for j in range(size):
                row[j] = rows[i - extra, j] * inverse
            for k in range(extra, i):
                factor, earlier = lower[i, k] * inverse, out[k - extra]
                for j in range(size):
                    row[j] -= factor * earlier[j]
            for j in range(size):
                step[j] += weight * row[j]
    return signal


@kernel(reorder=True)
def triangle(columns: Array, out: Array) -> None:
    """Write R of the QR factorization of `columns`ᵀ to `out`, by the reflections that LAPACK uses.

    `columns` is overwritten. No entry of R's diagonal is negative.
    """
    size, length = columns.shape
    for i in range(size):
        below, head, tail = columns[i, i + 1 :], columns[i, i], 0.0
        for k in range(length - i - 1):
            tail += below[k] ** 2
        pivot = -math.copysign(math.sqrt(head * head + tail), head) if tail > 0 else head
        sign = math.copysign(1.0, pivot)
        for j in range(i):
            out[i, j] = 0.0
        out[i, i] = abs(pivot)
        for j in range(i + 1, size):
            other, entry = columns[j, i + 1 :], columns[j, i]
            if tail > 0:
                overlap = 0.0
                for k in range(length - i - 1):
                    overlap += below[k] * other[k]
                change = (entry + overlap / (head - pivot)) / pivot
                entry += change * (head - pivot)
                for k in range(length - i - 1):
                    other[k] += change * below[k]
            out[i, j] = sign * entry
