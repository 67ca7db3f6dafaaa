"""The Gaussian density of an innovation."""

import math

import numpy as np

from da_core.arrays import Array
from da_core.compiled import kernel
from da_core.interfaces.noise import GaussianNoise

_MOST_SQUARED = 1e7  # Squaring the responses loses this many times the rounding error.
_LOG_TURN = math.log(2 * math.pi)
_ONE = np.ones(1)
_ONE.flags.writeable = False


def log_density(residual: Array, deviations: Array, noise: GaussianNoise) -> float:
    """log N(residual; 0, DᵀD + R), solved in the smaller of D's two spaces."""
    std, density = noise.std.reshape(-1), -0.5 * len(residual) * _LOG_TURN
    if noise._factor is not None:
        residual, deviations, std = noise.whiten(residual), noise.whiten(deviations), _ONE
        density -= float(np.log(noise._factor.diagonal()).sum())
    signal, scales, exponent = _by_factor(residual, deviations, std)
    if not signal < 1e280:
        return -math.inf
    if signal > _MOST_SQUARED:
        exponent = _by_rotations(residual / std, deviations / std)
    return density - scales + exponent


@kernel(reorder=True)
def _by_factor(residual: Array, deviations: Array, std: Array) -> tuple[float, float, float]:
    """The sum of the squared responses G, that of the logarithms of `std`, and the rest.

    The rest comes from the Cholesky factor of I + G Gᵀ or I + GᵀG, with the innovation as a border.
    """
    count, sensors = deviations.shape
    rows, scale = np.empty((count + 1, sensors)), np.empty(sensors)
    scales = signal = misfit = 0.0
    for j in range(len(std)):
        scales += math.log(std[j]) * sensors / len(std)
    for j in range(sensors):
        scale[j] = 1 / std[min(j, len(std) - 1)]
        rows[count, j] = residual[j] * scale[j]
        misfit += rows[count, j] ** 2
    for i in range(count):
        for j in range(sensors):
            rows[i, j] = deviations[i, j] * scale[j]
            signal += rows[i, j] ** 2
    if not signal <= _MOST_SQUARED or not misfit < 1e280:
        return signal + misfit, scales, 0.0
    size = min(count, sensors)
    lower = np.empty((size + 1, size + (count < sensors)))
    if count < sensors:
        np.dot(rows, rows.T, lower)
    else:
        np.dot(rows[:count].T, rows[:count], lower[:size])
        for j in range(sensors):
            lower[size, j] = rows[count, j]
    volume = solved = 0.0
    for j in range(size):
        above, pivot = lower[j, :j], lower[j, j] + 1.0
        for k in range(j):
            pivot -= above[k] ** 2
        volume += math.log(pivot)
        inverse = 1 / math.sqrt(pivot)
        for i in range(j + 1, size + 1):
            row, total = lower[i, :j], lower[i, j]
            for k in range(j):
                total -= row[k] * above[k]
            lower[i, j] = total * inverse
        solved += lower[size, j] ** 2
    return signal, scales, -0.5 * (volume + (misfit - solved if count < sensors else solved))


def _by_rotations(innovation: Array, responses: Array) -> float:
    """The same from the triangle of [[Gᵀ, d], [I, 0]], which keeps precise readings exact."""
    if len(responses) > len(innovation):
        responses = np.asarray(np.linalg.qr(responses, mode="r"))
    above = np.column_stack([responses.T, innovation])
    stacked = np.concatenate([above, np.eye(len(responses), len(responses) + 1)])
    *pivots, left = np.abs(np.linalg.qr(stacked, mode="r")).diagonal().tolist()
    return -float(np.log(pivots).sum() + 0.5 * left * left)
