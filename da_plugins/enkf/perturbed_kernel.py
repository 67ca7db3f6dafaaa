"""The stochastic update of a small ensemble, whose time would else go to calls of NumPy."""

import math

import numpy as np

from da_core import Array
from da_core.algebra import MOST_SQUARED
from da_core.compiled import kernel, small_cholesky, small_product

_LEAST_PIVOT = 1e-14


@kernel(nogil=False)
def perturbed_update(
    ensemble: Array,
    predicted: Array,
    values: Array,
    std: Array,
    draws: Array,
    sampled: bool,
    out: Array,
) -> bool:
    """Write X + D S⁻¹ BᵀA to `out`, as `perturbed_weights` has it, if that is sound.

    `std` has one entry, or one for each reading.
    """
    (members, size), sensors = ensemble.shape, len(values)
    # The columns [B, A] above the draws' [C, 0], and the rows [S, BᵀA, Dᵀ].
    columns = np.empty((2 * members, sensors + size))
    work = np.empty((sensors, sensors + size + members))
    scale, misfit = np.empty(sensors), 0.0
    for j in range(sensors):
        scale[j] = 1 / std[j if len(std) > 1 else 0]
    for j in range(sensors):
        row, value, factor = work[j, sensors + size :], values[j], scale[j]
        for i in range(members):
            row[i] = (value - predicted[i, j]) * factor - draws[i, j]
        misfit += row[0] * row[0]
    _anomalies(predicted, scale, columns, 0, 0)
    _anomalies(ensemble, np.ones(size), columns, 0, sensors)
    if sampled:
        _anomalies(draws, np.ones(sensors), columns, members, 0)
    sources = columns[: 2 * members if sampled else members, :sensors]
    small_product(sources.T, sources, work[:, :sensors], True)
    small_product(
        sources[:members].T, columns[:members, sensors:], work[:, sensors:-members], False
    )
    trace = 0.0
    for j in range(sensors):
        work[j, j] += not sampled
        trace += work[j, j]
    if not (trace < MOST_SQUARED and misfit < 1e100 and small_cholesky(work) > _LEAST_PIVOT):
        return False
    small_product(work[:, -members:].T, work[:, sensors:-members], out, False)
    for i in range(members):
        for j in range(size):
            out[i, j] += ensemble[i, j]
    return True


@kernel()
def _anomalies(samples: Array, scale: Array, out: Array, top: int, left: int) -> None:
    rows, size = samples.shape
    mean, root = np.zeros(size), 1 / math.sqrt(rows - 1)
    for i in range(1, rows):
        for j in range(size):
            mean[j] += samples[i, j] - samples[0, j]
    for j in range(size):
        mean[j] = samples[0, j] + mean[j] / rows
    for i in range(rows):
        row = out[top + i, left:]
        for j in range(size):
            row[j] = (samples[i, j] - mean[j]) * scale[j] * root
