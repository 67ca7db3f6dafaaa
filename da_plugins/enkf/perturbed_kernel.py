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
    values: Array,
    expected: Array,
    deviations: Array,
    std: Array,
    draws: Array,
    sampled: bool,
    out: Array,
) -> bool:
    """Write X + D S⁻¹ BᵀA to `out`, as `perturbed_weights` has it, if that is sound.

    `deviations` are the members' own, and `std` has one entry, or one for each reading.
    """
    (members, size), sensors = ensemble.shape, len(values)
    if deviations.shape != draws.shape:
        return False
    # B above the draws' anomalies, and the rows [S, BᵀA, Dᵀ].
    sources = np.empty((2 * members if sampled else members, sensors))
    work, row = np.empty((sensors, sensors + size + members)), np.empty((2, sensors))
    scale, mean, root, misfit = row[0], row[1], math.sqrt(members - 1), 0.0
    for j in range(sensors):
        scale[j], mean[j] = 1 / std[j if len(std) > 1 else 0], 0.0
    for i in range(members):
        for j in range(sensors):
            sources[i, j] = deviations[i, j] * scale[j]
            mean[j] += draws[i, j]
        for j in range(size):  # The columns of B sum to zero, so BᵀA needs no exact centre.
            out[i, j] = (ensemble[i, j] - ensemble[0, j]) * (1 / root)
    for i in range(len(sources) - members):
        for j in range(sensors):
            sources[members + i, j] = (draws[i, j] - mean[j] * (1 / members)) * (1 / root)
    small_product(sources.T, sources, work[:, :sensors], True)
    small_product(sources[:members].T, out, work[:, sensors:-members], False)
    trace = 0.0
    for j in range(sensors):
        innovations, innovation = work[j, sensors + size :], (values[j] - expected[j]) * scale[j]
        for i in range(members):
            innovations[i] = innovation - root * sources[i, j] - draws[i, j]
        work[j, j] += not sampled
        trace, misfit = trace + work[j, j], misfit + innovation * innovation
    if not (trace < MOST_SQUARED and misfit < 1e100 and small_cholesky(work) > _LEAST_PIVOT):
        return False
    small_product(work[:, -members:].T, work[:, sensors:-members], out, False)
    for i in range(members):
        for j in range(size):
            out[i, j] += ensemble[i, j]
    return True
