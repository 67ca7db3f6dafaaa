"""The steps of one state, with their derivative and the noise that they gather."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import BUFFERS, General, load
from da_plugins.vortex.kernels.induction import induce
from da_plugins.vortex.kernels.inlining import inlined
from da_plugins.vortex.kernels.lanes import SLOT, buffer, first_lane
from da_plugins.vortex.kernels.slopes import fill_pushes


@kernel(nogil=False)
def euler_with_tangent(
    state: Array,
    out: Array,
    constants: Array,
    general: General,
    step: float,
    position_std: float,
    strength_std: float,
) -> None:
    """`advance_with_tangent` for one Euler step from `state` (1, n). It compiles sooner."""
    n = state.shape[1]
    _changes(state, constants, general, step, out, np.empty(_scratch_size(n)))
    for i in range(n):
        out[0, i] += state[0, i]
        out[1 + i, i] += 1.0
        out[1 + n + i, i] = position_std if i % 3 < 2 else strength_std


@kernel(reorder=True)
def advance_with_tangent(
    out: Array,
    constants: Array,
    general: General,
    stages: Array,
    step: float,
    steps: int,
    last: float,
    position_std: float,
    strength_std: float,
) -> None:
    """Take `steps` steps, of which the final one has the share `last` of the length `step`.

    `out` (1 + 2 n, n) holds the state in its first row, and zeros below. It receives the new
    state, then the tangent M, then the Cholesky factor of the noise's covariance Q. A step with
    the Jacobian A turns M into A M, and Q into A Q Aᵀ + share × diag(std²).
    """
    n, noisy = out.shape[1], position_std + strength_std > 0
    state, tangent, noise = out[0], out[1 : n + 1], out[n + 1 :]
    changes, work = np.zeros((n + 1, n)), np.empty((3 * n + 2, n))
    rates, slopes = changes[0], changes[1:]
    jacobian, reach, product = work[:n], work[n : 2 * n], work[2 * n : 3 * n]
    origin, point, scratch = work[3 * n], work[3 * n + 1], np.empty(_scratch_size(n))
    for index in range(steps):
        share = last if index == steps - 1 else 1.0
        single = jacobian if index else tangent
        for i in range(n):
            origin[i] = point[i] = state[i]
            for j in range(n):
                single[i, j] = i == j
        for stage in range(len(stages)):
            _changes(work[3 * n + 1 :], constants, general, 1.0, changes, scratch)
            chained = product if stage else slopes
            if stage:
                np.dot(slopes, reach, product)
            weight, ahead = share * step * stages[stage, 0], share * step * stages[stage, 1]
            for i in range(n):
                state[i] += weight * rates[i]
                point[i] = origin[i] + ahead * rates[i]
                for j in range(n):
                    single[i, j] += weight * chained[i, j]
                    reach[i, j] = ahead * chained[i, j]
                reach[i, i] += 1.0
        if index:
            np.dot(jacobian, tangent, product)
            for i in range(n):
                for j in range(n):
                    tangent[i, j] = product[i, j]
        if index and noisy:
            np.dot(jacobian, noise, product)
            np.dot(product, jacobian.T, noise)
        for i in range(n):
            noise[i, i] += share * (position_std if i % 3 < 2 else strength_std) ** 2
    if steps > 1 and noisy:
        _cholesky(noise, last * min(position_std, strength_std) ** 2)
    else:
        for i in range(n):
            noise[i, i] = math.sqrt(noise[i, i])


@inlined
def _scratch_size(state: int) -> int:
    return ((BUFFERS + 3) * (state // 3) + 1) * SLOT


@inlined
def _changes(
    state: Array, constants: Array, general: General, time: float, out: Array, scratch: Array
) -> None:
    """Write `time` times the state's rate of change to `out`, and below it that of the Jacobian.

    The strengths do not change, and their entries are left alone.
    """
    size = state.shape[1] // 3
    block, pushes = load(state, 0, constants, scratch, general), buffer(scratch, BUFFERS * size)
    induce(block, general)
    for k in range(size):
        move = time * block.w[k]
        out[0, 3 * k], out[0, 3 * k + 1] = first_lane(move.real), first_lane(move.imag)
        fill_pushes(block, k, pushes, general)
        for at in range(3 * size):
            push, part = time * pushes[at], at % 3
            row, column = 1 + at - part, 3 * k + part
            out[row, column], out[row + 1, column] = first_lane(push.real), first_lane(push.imag)


@inlined
def _cholesky(matrix: Array, least: float) -> None:
    """Replace a matrix with its lower factor. Only rounding can take a pivot below `least`."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j], matrix[j, i] = rest / matrix[j, j] if matrix[j, j] else 0.0, 0.0
            else:
                matrix[i, i] = math.sqrt(max(rest, least, 1e-15 * matrix[i, i]))
