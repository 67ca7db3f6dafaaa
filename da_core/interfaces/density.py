"""The Gaussian density of an innovation."""

import math

import numpy as np

from da_core.arrays import Array
from da_core.compiled import kernel, small_cholesky, small_product
from da_core.interfaces.noise import GaussianNoise

_MOST_SQUARED = 1e7  # Squaring the responses loses this many times the rounding error.
_SMALL = 20_000  # Up to this many deviations, the kernel is faster than LAPACK.
_LOG_TURN = math.log(2 * math.pi)


def log_density(values: Array, mean: Array, deviations: Array, noise: GaussianNoise) -> float:
    """log N(values; mean, DᵀD + R), solved in the smaller of D's two spaces."""
    density = -0.5 * len(values) * _LOG_TURN
    if noise.cov is None and deviations.size <= _SMALL:
        exponent = _compiled(values, mean, deviations, noise.std.ravel())
        if not math.isnan(exponent):
            return density + exponent
    scales = noise.std if noise._factor is None else noise._factor.diagonal()
    density -= float(np.log(scales).mean()) * len(values)
    with np.errstate(over="ignore", invalid="ignore"):
        innovation, responses = noise.whiten(values - mean), noise.whiten(deviations)
        signal, misfit = float(np.vdot(responses, responses)), float(innovation.dot(innovation))
    if not signal + misfit < 1e280:
        return -math.inf
    solver = _by_rotations if signal > _MOST_SQUARED else _by_factor
    return density + solver(innovation, responses)


@kernel(reorder=True, nogil=False)
def _compiled(values: Array, mean: Array, deviations: Array, std: Array) -> float:
    """`_by_factor` with the whitening and its logarithms, or NaN where that would be imprecise."""
    count, sensors = deviations.shape
    rows, scale = np.empty((count + 1, sensors)), np.empty(sensors)
    logs = signal = misfit = 0.0
    for j in range(len(std)):
        logs += math.log(std[j]) * sensors / len(std)
    for j in range(sensors):
        scale[j] = 1 / std[j if len(std) > 1 else 0]
        rows[count, j] = innovation = (values[j] - mean[j]) * scale[j]
        misfit += innovation * innovation
    for i in range(count):
        for j in range(sensors):
            rows[i, j] = response = deviations[i, j] * scale[j]
            signal += response * response
    if not (signal <= _MOST_SQUARED and misfit < 1e280):
        return math.nan
    size = count if count < sensors else sensors
    work = np.empty((size, size + 1))
    if count < sensors:
        small_product(rows[:count], rows.T, work, True)
    else:
        small_product(rows[:count].T, rows[:count], work[:, :size], True)
    for j in range(size):
        work[j, j] += 1.0
        if count >= sensors:
            work[j, size] = rows[count, j]
    small_cholesky(work)
    solved = 0.0
    for j in range(size):
        logs += math.log(work[j, j])
        solved += work[j, size] * work[j, size]
    return -logs - 0.5 * (misfit - solved if count < sensors else solved)


def _by_factor(innovation: Array, responses: Array) -> float:
    """The log density's exponent and volume, by the Cholesky factor of I + G Gᵀ or I + GᵀG."""
    from scipy.linalg import solve_triangular

    wide = len(responses) < len(innovation)
    rows, border = (responses, responses.dot(innovation)) if wide else (responses.T, innovation)
    lower = np.linalg.cholesky(rows.dot(rows.T) + np.eye(len(rows)))
    solved = float(np.square(solve_triangular(lower, border, lower=True)).sum())
    squares = innovation.dot(innovation) - solved if wide else solved
    return -float(np.log(lower.diagonal()).sum() + 0.5 * squares)


def _by_rotations(innovation: Array, responses: Array) -> float:
    """The same from the triangle of [[Gᵀ, d], [I, 0]], which keeps precise readings exact."""
    if len(responses) > len(innovation):
        responses = np.asarray(np.linalg.qr(responses, mode="r"))
    above = np.column_stack([responses.T, innovation])
    stacked = np.concatenate([above, np.eye(len(responses), len(responses) + 1)])
    *pivots, left = np.abs(np.linalg.qr(stacked, mode="r")).diagonal().tolist()
    return -float(np.log(pivots).sum() + 0.5 * left * left)
