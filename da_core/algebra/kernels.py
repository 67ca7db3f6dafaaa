"""Compiled loops over an ensemble. On small arrays each replaces several NumPy calls."""

import numpy as np

from da_core.arrays import Array
from da_core.compiled import kernel


@kernel()
def centred(samples: Array) -> tuple[Array, Array]:
    """The mean of the rows, and the rows less that mean over √(rows − 1)."""
    rows, columns = samples.shape
    mean = np.empty(columns)
    anomalies = np.empty((rows, columns))
    # Sums are taken about the first row, so that equal rows give anomalies of exactly zero.
    for j in range(columns):
        mean[j] = 0.0
    for i in range(1, rows):
        for j in range(columns):
            mean[j] += samples[i, j] - samples[0, j]
    for j in range(columns):
        mean[j] = samples[0, j] + mean[j] / rows
    scale = (rows - 1.0) ** -0.5
    for i in range(rows):
        for j in range(columns):
            anomalies[i, j] = (samples[i, j] - mean[j]) * scale
    return mean, anomalies
