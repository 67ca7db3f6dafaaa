"""The stochastic update of a small ensemble, whose time would else go to calls of NumPy."""

import math

import numpy as np

from da_core import Array
from da_core.algebra import MOST_SQUARED, gram_fit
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
    redundancies: Array,
) -> tuple[bool, float, float]:
    """Write X + D S⁻¹ BᵀA to `out`, as `perturbed_weights` has it, and say if that is sound.

    `deviations` are the members' own, and `std` has one entry, or one for each reading. Unless
    `redundancies` is empty, it and the two numbers that follow make the readings' `InnovationFit`.
    """
    (members, size), sensors = ensemble.shape, len(values)
    if deviations.shape != draws.shape:
        return False, 0.0, 0.0
    # B and then the draws' anomalies, D, the rows [BᵀB, d, I], and the rows [S, BᵀA].
    # Where the members are fewer than the components, solving for Dᵀ too is the shorter way.
    stop, beyond = sensors + size, members * (members < size)
    sources, innovations = np.empty((members, sensors)), np.empty((members, sensors))
    gram, work = np.zeros((sensors, 2 * sensors + 1)), np.empty((sensors, stop + beyond))
    row, root, misfit = np.empty((3, sensors)), math.sqrt(members - 1), 0.0
    scale, mean, innovation = row[0], row[1], row[2]
    for j in range(sensors):
        scale[j], mean[j] = 1 / std[j if len(std) > 1 else 0], 0.0
        gram[j, sensors] = innovation[j] = (values[j] - expected[j]) * scale[j]
        gram[j, sensors + 1 + j], misfit = 1.0, misfit + innovation[j] * innovation[j]
    for i in range(members):
        for j in range(sensors):
            sources[i, j] = response = deviations[i, j] * scale[j]
            innovations[i, j] = innovation[j] - root * response - draws[i, j]
            mean[j] += draws[i, j]
        for j in range(size):  # The columns of B sum to zero, so BᵀA needs no exact centre.
            out[i, j] = (ensemble[i, j] - ensemble[0, j]) * (1 / root)
    small_product(sources.T, sources, gram[:, :sensors], True)
    small_product(sources.T, out, work[:, sensors:stop], False)
    count = members * sampled
    for i in range(count):
        for j in range(sensors):
            sources[i, j] = (draws[i, j] - mean[j] * (1 / members)) * (1 / root)
    small_product(sources[:count].T, sources[:count], work[:, :sensors], True)
    trace = 0.0
    for j in range(sensors):
        for k in range(sensors):
            work[j, k] += gram[j, k]
        for i in range(beyond):
            work[j, stop + i] = innovations[i, j]
        work[j, j] += not sampled
        trace += work[j, j]
    if not (trace < MOST_SQUARED and misfit < 1e100 and small_cholesky(work) > _LEAST_PIVOT):
        return False, 0.0, 0.0
    if beyond:
        small_product(work[:, stop:].T, work[:, sensors:stop], out, False)
    else:
        _substitute_back(work)
        small_product(innovations, work[:, sensors:], out, False)
    for i in range(members):
        for j in range(size):
            out[i, j] += ensemble[i, j]
    density, misfit = gram_fit(gram, std, redundancies) if len(redundancies) else (0.0, 0.0)
    return True, density, misfit


@kernel(reorder=True, nogil=False)
def _substitute_back(work: Array) -> None:
    """Turn the rows [U, Y] into [U, U⁻¹ Y], four at a time."""
    count = len(work)
    solved, later = work[:, count:], np.empty((4, work.shape[1] - count))
    for stop in range(count, 0, -4):
        top = stop - 4 if stop > 4 else 0
        small_product(work[top:stop, stop:count], solved[stop:], later[: stop - top], False)
        for i in range(stop - 1, top - 1, -1):
            known, own, scale = later[i - top], work[i, count:], 1 / work[i, i]
            for j in range(i + 1, stop):
                factor, other = work[i, j], work[j, count:]
                for k in range(len(own)):
                    known[k] += factor * other[k]
            for k in range(len(own)):
                own[k] = (own[k] - known[k]) * scale
