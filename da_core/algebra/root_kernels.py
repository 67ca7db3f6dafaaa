"""Compiled steps of a square root. On a small state each replaces a dozen NumPy calls."""

import math

import numpy as np

from da_core.arrays import Array
from da_core.compiled import kernel, small_cholesky, small_product

LOG_TURN = math.log(2 * math.pi)


@kernel(reorder=True, nogil=False)
def condition(
    mean: Array,
    rows: Array,
    values: Array,
    expected: Array,
    deviations: Array,
    std: Array,
    out: Array,
    redundancies: Array,
) -> tuple[float, float, float]:
    """Write the rows after a Kalman update to `out`, and below them the mean.

    `std` has one entry, or one for each reading. It returns the sum of the squared responses, which
    says how much precision that has cost, and the two numbers of an `InnovationFit`.
    """
    (count, sensors), (kept, size) = deviations.shape, rows.shape
    extra, signal, misfit, logs, noise, logarithm = count - kept, 0.0, 0.0, 0.0, math.nan, 0.0
    first = count + 1 + size
    # The responses G and the innovation d as columns, and the rows [I + G Gᵀ, G d, root, G].
    white, work = np.empty((sensors, count + 1)), np.empty((count, first + sensors))
    for j in range(sensors):
        if j < len(std) and std[j] != noise:
            noise, logarithm = std[j], math.log(std[j])
        scale = 1 / noise
        for i in range(count):
            white[j, i] = work[i, first + j] = deviations[i, j] * scale
        white[j, count] = innovation = (values[j] - expected[j]) * scale
        misfit, logs, redundancies[j] = misfit + innovation * innovation, logs + logarithm, 1.0
    small_product(white[:, :count].T, white, work[:, : count + 1], True)
    for i in range(count):
        signal += work[i, i]
        work[i, i] += 1.0
        for j in range(size):
            work[i, count + 1 + j] = rows[i - extra, j] if i >= extra else 0.0
    small_cholesky(work)
    for i in range(count):
        misfit, logs = misfit - work[i, count] * work[i, count], logs + math.log(work[i, i])
        solved = work[i, first:]
        for j in range(sensors):
            redundancies[j] -= solved[j] * solved[j]
    for j in range(size):
        step = 0.0
        for i in range(kept):
            out[i, j] = entry = work[extra + i, count + 1 + j]
            step += work[extra + i, count] * entry
        out[kept, j] = mean[j] + step
    return signal, -logs - 0.5 * (misfit + sensors * LOG_TURN), misfit


@kernel(reorder=True, nogil=False)
def triangle(rows: Array, factor: Array, out: Array) -> None:
    """Write R of the QR factorization of `rows` above `factor`ᵀ to `out`.

    It takes the reflections that LAPACK does. No entry of R's diagonal is negative.
    """
    (count, size), length = rows.shape, len(rows) + factor.shape[1]
    columns = np.empty((size, length))
    for j in range(size):
        for k in range(length):
            columns[j, k] = rows[k, j] if k < count else factor[j, k - count]
            if k < j:
                out[j, k] = 0.0
    for i in range(size):
        below, head, tail = columns[i, i + 1 :], columns[i, i], 0.0
        for k in range(length - i - 1):
            tail += below[k] * below[k]
        pivot = -math.copysign(math.sqrt(head * head + tail), head) if tail > 0 else head
        sign = math.copysign(1.0, pivot)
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


@kernel(reorder=True, nogil=False)
def innovation_fit(
    values: Array, mean: Array, deviations: Array, std: Array, redundancies: Array
) -> tuple[float, float, float]:
    """What `condition` says of the readings, solved in the smaller space and with no update."""
    count, sensors = deviations.shape
    rows, scale = np.empty((count + 1, sensors)), np.empty(sensors)
    signal = misfit = 0.0
    for j in range(sensors):
        scale[j] = 1 / std[j if len(std) > 1 else 0]
        rows[count, j] = innovation = (values[j] - mean[j]) * scale[j]
        misfit += innovation * innovation
    for i in range(count):
        for j in range(sensors):
            rows[i, j] = response = deviations[i, j] * scale[j]
            signal += response * response
    size = count if count < sensors else sensors
    work = np.zeros((size, size + 1 + sensors))
    if count >= sensors:
        small_product(rows[:count].T, rows[:count], work[:, :size], True)
        for j in range(size):
            work[j, size], work[j, size + 1 + j] = rows[count, j], 1.0
        density, misfit = gram_fit(work, std, redundancies)
        return signal, density, misfit
    small_product(rows[:count], rows.T, work[:, : size + 1], True)
    for j in range(size):
        row = work[j, size + 1 :]
        for k in range(sensors):
            row[k] = rows[j, k]
    density, solved = gram_fit(work, std, redundancies)  # Woodbury's identity mends the rest.
    for k in range(sensors):
        redundancies[k] = 1 - redundancies[k]
    return signal, density + solved - 0.5 * misfit, misfit - solved


@kernel(reorder=True, nogil=False, _nrt=False)
def gram_fit(work: Array, std: Array, redundancies: Array) -> tuple[float, float]:
    """The three fields of an `InnovationFit`, from the rows [GᵀG, d, I], which it overwrites.

    The responses G and the innovation d are in units of `std`, which has one entry, or one for each
    reading. Only the upper triangle of GᵀG counts.
    """
    size, sensors, logs, misfit = len(work), len(redundancies), 0.0, 0.0
    for j in range(size):
        work[j, j] += 1.0
    small_cholesky(work)
    for k in range(sensors):
        redundancies[k] = 0.0
    for j in range(size):
        row = work[j, size + 1 :]
        for k in range(sensors):
            redundancies[k] += row[k] * row[k]
        logs += math.log(work[j, j])
        misfit += work[j, size] * work[j, size]
    for j in range(len(std)):
        logs += math.log(std[j]) * sensors / len(std)
    return -logs - 0.5 * (misfit + sensors * LOG_TURN), misfit
