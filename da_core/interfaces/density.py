"""The Gaussian density of an innovation."""

import math

import numpy as np
from scipy.linalg import lapack

from da_core.arrays import Array
from da_core.compiled import kernel
from da_core.interfaces.noise import GaussianNoise

_MOST_SQUARED = 1e7  # Squaring the responses loses this many times the rounding error.
_ONE = np.ones(1)
_ONE.flags.writeable = False


def log_density(residual: Array, deviations: Array, noise: GaussianNoise) -> float:
    """log N(residual; 0, DᵀD + R), solved in the smaller of D's two spaces."""
    std, volume = noise.std.reshape(-1), 0.0
    if noise._factor is not None:
        residual, deviations, std = noise.whiten(residual), noise.whiten(deviations), _ONE
        volume = float(np.log(noise._factor.diagonal()).sum())
    innovation, responses, signal, scales = _whitened(residual, deviations, std)
    constant = -volume - scales - 0.5 * len(residual) * math.log(2 * math.pi)
    if not signal < 1e280:
        return -math.inf
    if signal > _MOST_SQUARED:
        return constant + _by_rotations(innovation, responses)
    wide = len(responses) < len(residual)
    gram = responses.dot(responses.T) if wide else responses.T.dot(responses)
    gram.ravel()[:: len(gram) + 1] += 1.0
    lower = lapack.dpotrf(gram.T, 0, 0, 1)[0].T if len(gram) else gram
    return constant + _by_factor(lower, innovation, responses, wide)


@kernel(reorder=True)
def _whitened(residual: Array, deviations: Array, std: Array) -> tuple[Array, Array, float, float]:
    """Both over `std`, the sum of the squared responses, and that of the logarithms of `std`."""
    sensors = len(residual)
    scale, responses = np.empty(sensors), np.empty(deviations.shape)
    scales = sensors * math.log(std[0]) if len(std) == 1 else np.log(std).sum()
    for j in range(sensors):
        scale[j] = 1 / std[min(j, len(std) - 1)]
    signal = 0.0
    for i in range(len(deviations)):
        for j in range(sensors):
            responses[i, j] = deviations[i, j] * scale[j]
            signal += responses[i, j] ** 2
    return residual * scale, responses, signal, scales


@kernel(reorder=True)
def _by_factor(lower: Array, innovation: Array, responses: Array, wide: bool) -> float:
    """The exponent and the volume, given the factor of I + G Gᵀ if `wide`, or else of I + GᵀG."""
    size, sensors = len(lower), len(innovation)
    solved, volume = np.zeros(size), 0.0
    for i in range(size):
        total = 0.0 if wide else innovation[i]
        for j in range(sensors if wide else 0):
            total += responses[i, j] * innovation[j]
        for k in range(i):
            total -= lower[i, k] * solved[k]
        solved[i] = total / lower[i, i]
        volume += math.log(lower[i, i])
    squares = 0.0
    if wide:  # |w|² + |d − Gᵀw|² at its minimum w, which has no cancellation.
        left = innovation.copy()
        for i in range(size - 1, -1, -1):
            weight = solved[i] = solved[i] / lower[i, i]
            for k in range(i):
                solved[k] -= lower[i, k] * weight
            for j in range(sensors):
                left[j] -= responses[i, j] * weight
        for j in range(sensors):
            squares += left[j] ** 2
    for i in range(size):
        squares += solved[i] ** 2
    return -volume - 0.5 * squares


def _by_rotations(innovation: Array, responses: Array) -> float:
    """The same from the triangle of [[Gᵀ, d], [I, 0]], which keeps precise readings exact."""
    if len(responses) > len(innovation):
        responses = np.asarray(np.linalg.qr(responses, mode="r"))
    above = np.column_stack([responses.T, innovation])
    stacked = np.concatenate([above, np.eye(len(responses), len(responses) + 1)])
    *pivots, left = np.abs(np.linalg.qr(stacked, mode="r").diagonal()).tolist()
    return -float(np.log(pivots).sum() + 0.5 * left * left)
