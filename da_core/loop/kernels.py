"""The innovations of a cycle, compiled because they are taken thousands of times a second."""

import math

from da_core.arrays import Array
from da_core.compiled import kernel

INNOVATION_CAP = 25.0
"""The most that one squared innovation adds to the evidence that the track is lost."""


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
