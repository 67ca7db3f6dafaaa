"""Compiled loops of the low-rank schemes."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel, small_product

_NEGLIGIBLE = 1e-17  # Beside a trace of 1.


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


@kernel(reorder=True, nogil=False, _nrt=False)
def sizes(gramian: Array) -> tuple[float, float]:
    """The trace, and the sum of the squared entries over its square."""
    trace = squares = 0.0
    for i in range(len(gramian)):
        trace += gramian[i, i]
    scale = 1 / trace  # Shares of the trace can neither overflow nor underflow when squared.
    for i in range(len(gramian)):
        for j in range(len(gramian)):
            share = gramian[i, j] * scale
            squares += share * share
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


@kernel(nogil=False, _nrt=False)
def ritz_vectors(
    values: Array,
    vectors: Array,
    basis: Array,
    beside: Array,
    trace: float,
    squares: float,
    tolerance: float,
    out: Array,
) -> bool:
    """Write the leading eigenvectors to `out`, if the Lanczos steps have found them to `tolerance`.

    `values` and `vectors` are the tridiagonal's pairs, and `trace` and `squares` the `sizes`.
    """
    steps, rank, outside, last = len(values), len(out), trace, 0.0
    for i in range(steps):
        outside, squares = outside - values[i], squares - (values[i] / trace) ** 2
        last += vectors[i, steps - 1] ** 2 * (i < rank)
    least, residual = values[rank - 1], abs(beside[steps - 1]) * math.sqrt(last)
    is_alone = outside < least or trace * math.sqrt(squares * (squares > 0)) < least
    if not (is_alone and residual <= tolerance * least):
        return False
    small_product(vectors[:rank], basis[:steps], out, False)
    return True


@kernel(reorder=True, nogil=False)
def tridiagonal_pairs(
    diagonal: Array, beside: Array, trace: float, values: Array, vectors: Array
) -> bool:
    """Write the falling eigenvalues of the first `len(values)` rows, and their vectors in rows.

    It takes implicit QR steps with Wilkinson's shift, and says whether they converged. At this size
    LAPACK takes several times as long. `trace` is at least the largest eigenvalue.
    """
    size, off = len(values), np.empty(len(values))
    for i in range(size):
        values[i], off[i] = diagonal[i] / trace, beside[i] / trace
        for j in range(size):
            vectors[i, j] = i == j
    end = size - 1
    for _ in range(30 * size):
        while end and abs(off[end - 1]) < _NEGLIGIBLE:
            end -= 1
        if not (start := end):
            break
        while start and not abs(off[start - 1]) < _NEGLIGIBLE:
            start -= 1
        half, square = (values[end - 1] - values[end]) / 2, off[end - 1] * off[end - 1]
        shift = values[end] - square / (half + math.copysign(math.sqrt(half * half + square), half))
        x, bulge = values[start] - shift, off[start]
        for k in range(start, end):
            length = math.sqrt(x * x + bulge * bulge)
            c, s, gap = x / length, bulge / length, values[k + 1] - values[k]
            if k > start:
                off[k - 1] = length
            turned = s * gap + 2 * c * off[k]
            values[k], values[k + 1] = values[k] + s * turned, values[k + 1] - s * turned
            off[k] = x = c * turned - off[k]
            bulge, off[k + 1] = s * off[k + 1], off[k + 1] * (c if k + 1 < end else 1.0)
            one, other = vectors[k], vectors[k + 1]
            for j in range(size):
                one[j], other[j] = c * one[j] + s * other[j], c * other[j] - s * one[j]
    for i in range(size):
        for k in range(i + 1, size):
            if values[k] > values[i]:
                values[i], values[k] = values[k], values[i]
                for j in range(size):
                    vectors[i, j], vectors[k, j] = vectors[k, j], vectors[i, j]
        values[i] *= trace
    return not end
