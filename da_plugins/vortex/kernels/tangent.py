"""The steps of one state, with their derivative and the noise that they gather.

Positions and velocities are complex. A small move dz changes a velocity by a dz + b conj(dz), so a
derivative by a position is the pair (a, b).
"""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import CYLINDER, OPEN, PER_TURN, WALL
from da_plugins.vortex.kernels.inlining import inlined


@kernel(reorder=True)
def advance_with_tangent(
    out: Array,
    constants: Array,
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
    work = np.empty((4 * n + 3, n))
    jacobian, slopes, reach, product = (
        work[:n],
        work[n : 2 * n],
        work[2 * n : 3 * n],
        work[3 * n : 4 * n],
    )
    origin, point, rates = work[4 * n], work[4 * n + 1], work[4 * n + 2]
    for index in range(steps):
        share = last if index == steps - 1 else 1.0
        single = jacobian if index else tangent
        for i in range(n):
            origin[i] = point[i] = state[i]
            for j in range(n):
                single[i, j] = i == j
        for stage in range(len(stages)):
            _rates(point, constants, rates, slopes)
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
def _rates(state: Array, constants: Array, rates: Array, slopes: Array) -> None:
    """Fill `rates` with the state's rate of change, and `slopes` with its Jacobian."""
    n, vortices, boundary, blob = len(state), int(constants[0]), int(constants[1]), constants[2]
    freestream = complex(constants[3], constants[4])
    for j in range(0, n, 3):
        z = complex(state[j], state[j + 1])
        w, own_a, own_b, inverse = freestream, 0j, 0j, 0j
        if boundary == CYLINDER:
            inverse = _influence(z, 0.0)[0]
            doublet = freestream.conjugate() * inverse * inverse
            w, own_b = w - doublet, 2.0 * doublet * inverse
        for k in range(0, n, 3):
            other, amount = complex(state[k], state[k + 1]), state[k + 2]
            unit = complex(0.0, PER_TURN) if k < 3 * vortices else complex(PER_TURN, 0.0)
            # The velocity at z for an amount of 1, and its derivatives by z and by `other`.
            each = a = b = other_a = other_b = 0j
            if k != j:
                each, a, b = _induced(unit, z - other, blob)
                other_a, other_b = -a, -b
            if boundary != OPEN:
                image, stretch = other.conjugate(), 1 + 0j
                if boundary == CYLINDER:
                    image = _influence(other, 0.0)[0]
                    stretch = -image * image
                    centre = unit.conjugate() * inverse
                    each, b = each - centre, b + centre * inverse
                smoothing = blob if boundary == WALL else 0.0
                mirrored, image_a, image_b = _induced(unit.conjugate(), z - image, smoothing)
                each, a, b = each + mirrored, a + image_a, b + image_b
                other_a -= image_b * stretch.conjugate()
                other_b -= image_a * stretch
            w, own_a, own_b = w + amount * each, own_a + amount * a, own_b + amount * b
            for i in range(3):
                slopes[j + i, k] = slopes[j + i, k + 1] = slopes[j + i, k + 2] = 0.0
            _add_block(slopes, j, k, amount * other_a, amount * other_b)
            slopes[j, k + 2], slopes[j + 1, k + 2] = each.real, each.imag
        _add_block(slopes, j, j, own_a, own_b)
        rates[j], rates[j + 1], rates[j + 2] = w.real, w.imag, 0.0


@inlined
def _influence(offset: complex, blob: float) -> tuple[complex, float]:
    """K(r) = r / (|r|² + δ²), and the a of its derivative, whose b is −K²."""
    inverse = 1.0 / (offset.real * offset.real + offset.imag * offset.imag + blob)
    return complex(offset.real * inverse, offset.imag * inverse), blob * inverse * inverse


@inlined
def _induced(strength: complex, offset: complex, blob: float) -> tuple[complex, complex, complex]:
    """The velocity at an offset from an element, and its derivative (a, b) by the offset."""
    influence, a = _influence(offset, blob)
    w = strength * influence
    return w, strength * a, -w * influence


@inlined
def _add_block(slopes: Array, row: int, column: int, a: complex, b: complex) -> None:
    """Add the derivative (a, b), as that of (u, v) by (x, y)."""
    slopes[row, column] += a.real + b.real
    slopes[row, column + 1] += b.imag - a.imag
    slopes[row + 1, column] += a.imag + b.imag
    slopes[row + 1, column + 1] += a.real - b.real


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
