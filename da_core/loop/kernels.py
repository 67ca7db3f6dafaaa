"""The statistics that every cycle records, compiled because they run thousands of times a second.

Sums are taken relative to the first member, so identical members have a spread of exactly zero.
"""

import math

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble
from da_core.compiled import kernel
from da_core.pieces import NORMAL_95

INNOVATION_CAP = 25.0
"""The most that one squared innovation adds to the evidence that the track is lost."""


@kernel(reorder=True, nogil=False, _nrt=False)
def all_finite(ensemble: Ensemble) -> bool:
    total = 0.0
    for value in ensemble.flat:
        total += value * 0.0
    return total == 0.0


@kernel(nogil=False)
def moments(samples: Array, out: Array) -> float:
    """Write the mean and the standard deviation to rows 0 and 1, and return the RMS deviation."""
    members, size = samples.shape
    first, mean, spread = samples[0], out[0], out[1]
    for j in range(size):
        mean[j] = 0.0
        spread[j] = 0.0
    for i in range(1, members):
        member = samples[i]
        for j in range(size):
            offset = member[j] - first[j]
            mean[j] += offset
            spread[j] += offset * offset
    total = 0.0
    for j in range(size):
        variance = abs(spread[j] - mean[j] * mean[j] / members) / (members - 1)
        total += variance
        mean[j] = first[j] + mean[j] / members
        spread[j] = math.sqrt(variance)
    return math.sqrt(total / size)


@kernel(reorder=True, nogil=False, _nrt=False)
def given_moments(mean: Array, spread: Array, out: Array) -> float:
    """`moments`, where they are known."""
    total = 0.0
    for j in range(len(mean)):
        out[0, j], out[1, j] = mean[j], spread[j]
        total += spread[j] * spread[j]
    return math.sqrt(total / len(mean))


@kernel(reorder=True, nogil=False, _nrt=False)
def innovations(
    mean: Array, deviations: Array, values: Array, noise_std: Array, out: Array
) -> tuple[float, float, float]:
    """Write the readings to row 0, and their innovations in standard deviations to row 1.

    Return the mean square of the innovations, the sum of their capped squares, and the RMS spread
    of the predictions. `noise_std` has one entry, or one for each reading.
    """
    variances = out[1]
    for j in range(values.size):
        variances[j] = 0.0 * mean[j]  # NaN, if the mean is not finite.
    for i in range(len(deviations)):
        for j in range(values.size):
            variances[j] += deviations[i, j] * deviations[i, j]
    total = capped = signal = 0.0
    for j in range(values.size):
        variance = variances[j]
        noise = noise_std[j if noise_std.size > 1 else 0]
        innovation = (values[j] - mean[j]) / math.sqrt(variance + noise * noise)
        out[0, j], out[1, j], square = values[j], innovation, innovation * innovation
        signal, total = signal + variance, total + square
        capped += INNOVATION_CAP if square > INNOVATION_CAP else square
    return total / values.size, capped, math.sqrt(signal / values.size)


@kernel(nogil=False, _nrt=False)
def scores(
    ordered: Ensemble, mean: Array, spread: Array, truth: Array, ranks: NDArray[np.int32]
) -> tuple[float, float, float]:
    """The RMS error, the mean CRPS, and the share of components inside their 90% interval.

    Each column of `ordered` is sorted. `ranks`, zero on entry, counts the members below the truth.
    """
    members, size = ordered.shape
    crps = 0.0
    for i in range(members):
        # In sorted order, the sum over pairs in E|X − y| − E|X − X′| / 2 takes a single pass.
        weight = (2 * i + 1 - members) / members
        for j in range(size):
            offset = ordered[i, j] - truth[j]
            crps += abs(offset) - weight * offset
            ranks[j] += offset < 0
    squares = covered = 0.0
    for j in range(size):
        squares += (mean[j] - truth[j]) ** 2
        covered += abs(mean[j] - truth[j]) <= NORMAL_95 * spread[j]
    return math.sqrt(squares / size), crps / (members * size), covered / size
