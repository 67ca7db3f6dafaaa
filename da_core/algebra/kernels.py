"""Compiled loops over an ensemble. On small arrays each replaces several NumPy calls.

Those of every cycle fill arrays that Python has made, since numba is slow to hand one back.
"""

import numpy as np

from da_core.arrays import Array
from da_core.compiled import kernel, small_cholesky, small_product
from da_core.ensembles import centre_into


@kernel()
def shrinkage(before: Array, after: Array) -> tuple[Array, float, float]:
    """Each column's ln (variance before / variance after), and their least and largest size.

    A column with no variance has 0.
    """
    logs = np.zeros(before.shape[1])
    old, new = _variances(before), _variances(after)
    least, largest = np.inf, 0.0
    for j in range(len(logs)):
        if old[j] > 0 and new[j] > 0:
            logs[j] = np.log(old[j] / new[j])
        least, largest = min(least, abs(logs[j])), max(largest, abs(logs[j]))
    return logs, least, largest


@kernel()
def _variances(samples: Array) -> Array:
    rows, columns = samples.shape
    sums, squares = np.zeros(columns), np.zeros(columns)
    for i in range(1, rows):
        for j in range(columns):
            offset = samples[i, j] - samples[0, j]
            sums[j] += offset
            squares[j] += offset * offset
    for j in range(columns):
        squares[j] = (squares[j] - sums[j] * sums[j] / rows) / (rows - 1)
    return squares


def compared(predicted: Array, values: Array, std: Array) -> tuple[Array, Array, float]:
    """The anomalies of `predicted` and the innovation, both over `std`, and their sum of squares.

    `std` holds one value, or one for each sensor.
    """
    responses, innovation = np.empty(predicted.shape), np.empty(len(values))
    return responses, innovation, _compare(predicted, values, std, responses, innovation)


@kernel(reorder=True, nogil=False)
def _compare(
    predicted: Array, values: Array, std: Array, responses: Array, innovation: Array
) -> float:
    centre_into(predicted, innovation, responses)
    members, sensors = predicted.shape
    scale, squares = np.empty(sensors), 0.0
    for j in range(sensors):
        scale[j] = 1 / std[min(j, len(std) - 1)]
        innovation[j] = (values[j] - innovation[j]) * scale[j]
        squares += innovation[j] ** 2
    for i in range(members):
        for j in range(sensors):
            responses[i, j] *= scale[j]
            squares += responses[i, j] ** 2
    return squares


def perturbed_innovations(responses: Array, innovation: Array, draws: Array) -> Array:
    """D, each member's own innovation less its draw of the noise."""
    innovations = np.empty(responses.shape)
    _perturb(responses, innovation, draws, innovations)
    return innovations


@kernel()
def _perturb(responses: Array, innovation: Array, draws: Array, innovations: Array) -> None:
    members, sensors = responses.shape
    root = (members - 1.0) ** 0.5
    for i in range(members):
        for j in range(sensors):
            innovations[i, j] = innovation[j] - root * responses[i, j] - draws[i, j]


def sampled_halves(responses: Array, innovation: Array, draws: Array) -> tuple[Array, Array, float]:
    """`cholesky_halves` of D and B, for BᵀB plus the sample covariance of the draws."""
    members, size = responses.shape
    work = np.empty((size, size + 2 * members))
    least = _perturb_and_eliminate(responses, innovation, draws, work)
    return work[:, size:-members].T, work[:, -members:], least


@kernel(nogil=False)
def _perturb_and_eliminate(responses: Array, innovation: Array, draws: Array, work: Array) -> float:
    members, size = responses.shape
    sources, root = np.empty((2 * members, size)), (members - 1.0) ** 0.5
    for i in range(members):
        for j in range(size):
            sources[i, j] = responses[i, j]
    centre_into(draws, np.empty(size), sources[members:])
    small_product(sources.T, sources, work[:, :size], True)
    for j in range(size):
        left, right, common = work[j, size:], work[j, size + members :], innovation[j]
        for i in range(members):
            right[i] = response = responses[i, j]
            left[i] = common - root * response - draws[i, j]
    return small_cholesky(work)


@kernel(nogil=False)
def recombined(ensemble: Array, left: Array, right: Array, out: Array) -> None:
    """Write X + left · right · A to `out`."""
    members, size = ensemble.shape
    anomalies, changes = np.empty((members, size)), np.empty((len(right), size))
    centre_into(ensemble, np.empty(size), anomalies)
    small_product(right, anomalies, changes, False)
    small_product(left, changes, out, False)
    for i in range(members):
        for j in range(size):
            out[i, j] += ensemble[i, j]


@kernel(nogil=False)
def orthonormalize(columns: Array, out: Array) -> bool:
    """Write Q of the QR factorization to `out`, unless the columns are close to dependent.

    It takes R from the Cholesky factor of their products. A second pass mends the rounding.
    """
    rows, size = columns.shape
    work, source = np.empty((size, size + rows)), columns
    for _ in range(2):
        small_product(source.T, source, work[:, :size], True)
        for i in range(rows):
            for j in range(size):
                work[j, size + i] = source[i, j]
        if not small_cholesky(work) > 1e-7:
            return False
        for i in range(rows):
            for j in range(size):
                out[i, j] = work[j, size + i]
        source = out
    return True


@kernel()
def shift_diagonal(matrix: Array, shift: float) -> float:
    """Add `shift` to the diagonal in place, and return the trace."""
    trace = 0.0
    for i in range(len(matrix)):
        matrix[i, i] += shift
        trace += matrix[i, i]
    return trace


@kernel()
def square_root_steps(values: Array, innovation: Array, responses: Array) -> Array:
    """δ / (1 + λ) − √(members − 1) B / (1 + λ + √(1 + λ)), for δ and B given along the modes."""
    members, modes = responses.shape
    steps = np.empty((members, modes))
    for k in range(modes):
        total = 1 + values[k]
        shift, reduced = innovation[k] / total, (members - 1.0) ** 0.5 / (total + total**0.5)
        for i in range(members):
            steps[i, k] = shift - reduced * responses[i, k]
    return steps


def cholesky_halves(matrix: Array, left: Array, right: Array) -> tuple[Array, Array, float]:
    """With `matrix` = UᵀU: left · U⁻¹, U⁻ᵀ · rightᵀ, and the least share that a pivot kept."""
    size, split = len(matrix), len(matrix) + len(left)
    work = np.empty((size, split + len(right)))
    least = _eliminate(matrix, left, right, work)
    return work[:, size:split].T, work[:, split:], least


@kernel(nogil=False)
def _eliminate(matrix: Array, left: Array, right: Array, work: Array) -> float:
    size, split = len(matrix), len(matrix) + len(left)
    for i in range(size):
        for j in range(size):
            work[i, j] = matrix[i, j]
        for j in range(len(left)):
            work[i, size + j] = left[j, i]
        for j in range(len(right)):
            work[i, split + j] = right[j, i]
    return small_cholesky(work)
