"""The Jacobians of the velocity and the pressure, and the pressure's Gramians."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import BUFFERS, General, load
from da_plugins.vortex.kernels.inlining import inlined
from da_plugins.vortex.kernels.lanes import (
    SLOT,
    WIDTH,
    Buffer,
    Lanes,
    add_sums,
    gather,
    pair,
    scatter,
)
from da_plugins.vortex.kernels.slopes import pressure_slopes, pressure_slots, velocity_slopes

Three = tuple[Lanes, Lanes, Lanes]


@kernel()
def velocity_jacobian(
    ensemble: Array, out: Array, constants: Array, points: Array, general: General
) -> None:
    """Fill `out` (members, 2 × points × state) with the Jacobians of u and v at each point."""
    state = ensemble.shape[1]
    scratch = np.empty((BUFFERS * (state // 3) + 1) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch, general)
        for s in range(len(points)):
            for k in range(block.size):
                slopes = velocity_slopes(block, k, pair(points[s, 0], points[s, 1]), True)
                for part in range(3):
                    scatter(out, first, 2 * s * state + 3 * k + part, slopes[part].real)
                    scatter(out, first, (2 * s + 1) * state + 3 * k + part, slopes[part].imag)


@kernel()
def pressure_jacobian(
    ensemble: Array, out: Array, constants: Array, points: Array, general: General
) -> None:
    """Fill `out` (members, points × state) with the Jacobians of the pressure."""
    state, across = ensemble.shape[1], len(ensemble) == 1 and general is None
    scratch = np.empty(pressure_slots(state // 3, len(points)) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch, general)
        jacobian = pressure_slopes(block, points, scratch, general, across)
        if across:
            rows = out.reshape(len(points), state)
            for s in range(0, len(points), WIDTH):
                for i in range(state):
                    scatter(rows, s, i, jacobian[s // WIDTH * state + i])
        else:
            for entry in range(out.shape[1]):
                scatter(out, first, entry, jacobian[entry])


@kernel()
def pressure_gramians(
    ensemble: Array,
    out: tuple[Array, Array],
    constants: Array,
    points: Array,
    general: General,
    state_scale: Array,
    noise_std: Array,
) -> None:
    """Fill `out` with the members' means of GᵀG and G Gᵀ, from a block's Jacobians at a time."""
    members, state, sensors = len(ensemble), ensemble.shape[1], len(points)
    scratch, share = np.empty(pressure_slots(state // 3, sensors) * SLOT), np.empty((WIDTH, 1))
    of_state, of_sensors = np.zeros((state + 3, state + 3)), np.zeros((sensors + 3, sensors + 3))
    for first in range(0, members, WIDTH):
        block = load(ensemble, first, constants, scratch, general)
        g = pressure_slopes(block, points, scratch, general, False)
        for lane in range(WIDTH):
            share[lane, 0] = (first + lane < members) / np.sqrt(members)
        for s in range(sensors):
            weight = gather(share, 0, 0) * (1 / noise_std[s])
            for i in range(state):
                g[s * state + i] = g[s * state + i] * weight * state_scale[i]
        _add_products(of_state, g, 1, sensors, state)
        _add_products(of_sensors, g, state, state, 1)
    _mirror(of_state, out[0])
    _mirror(of_sensors, out[1])


@inlined
def _add_products(padded: Array, g: Buffer, apart: int, length: int, stride: int) -> None:
    """Add to the lower triangle the products of vectors that start `apart` in `g`.

    A tile of 3 × 4 products and its factors fill sixteen registers. One that overhangs the edge
    repeats the last vector, and writes to the three spare rows and columns of `padded`.
    """
    last, zero = len(padded) - 4, pair(0.0, 0.0).real
    for left in range(0, last + 1, 4):  # These four stay in the nearest cache.
        j0, j1, j2, j3 = _starts(left, last, apart)
        for top in range(left, last + 1, 3):
            i0, i1, i2, _ = _starts(top, last, apart)
            a = b = c = d = zero, zero, zero
            for n in range(length):
                at = n * stride
                rows = g[i0 + at], g[i1 + at], g[i2 + at]
                a, b = _plus(a, rows, g[j0 + at]), _plus(b, rows, g[j1 + at])
                c, d = _plus(c, rows, g[j2 + at]), _plus(d, rows, g[j3 + at])
            add_sums(padded, top, left, (a[0], b[0], c[0], d[0]))
            add_sums(padded, top + 1, left, (a[1], b[1], c[1], d[1]))
            add_sums(padded, top + 2, left, (a[2], b[2], c[2], d[2]))


@inlined
def _starts(first: int, last: int, apart: int) -> tuple[int, int, int, int]:
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return first * apart, second * apart, third * apart, fourth * apart


@inlined
def _plus(sums: Three, rows: Three, factor: Lanes) -> Three:
    return sums[0] + rows[0] * factor, sums[1] + rows[1] * factor, sums[2] + rows[2] * factor


@inlined
def _mirror(padded: Array, whole: Array) -> None:
    for row in range(len(whole)):
        for column in range(row + 1):
            whole[row, column] = whole[column, row] = padded[row, column]
