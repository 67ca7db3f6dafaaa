"""The Jacobians of the velocity and the pressure, and the pressure's Gramians."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import BUFFERS, load
from da_plugins.vortex.kernels.lanes import (
    SLOT,
    WIDTH,
    Buffer,
    Lanes,
    gather,
    inlined,
    pair,
    scatter,
    summed,
)
from da_plugins.vortex.kernels.slopes import pressure_slopes, pressure_slots, velocity_slopes


@kernel()
def velocity_jacobian(ensemble: Array, out: Array, constants: Array, points: Array) -> None:
    """Fill `out` (members, 2 × points × state) with the Jacobians of u and v at each point."""
    state = ensemble.shape[1]
    scratch = np.empty((BUFFERS * (state // 3) + 1) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch)
        for s in range(len(points)):
            for k in range(block.size):
                slopes = velocity_slopes(block, k, pair(points[s, 0], points[s, 1]), True, True)
                for part in range(3):
                    scatter(out, first, 2 * s * state + 3 * k + part, slopes[part].real)
                    scatter(out, first, (2 * s + 1) * state + 3 * k + part, slopes[part].imag)


@kernel()
def pressure_jacobian(ensemble: Array, out: Array, constants: Array, points: Array) -> None:
    """Fill `out` (members, points × state) with the Jacobians of the pressure."""
    scratch = np.empty(pressure_slots(ensemble.shape[1] // 3, len(points)) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        jacobian = pressure_slopes(load(ensemble, first, constants, scratch), points, scratch)
        for entry in range(out.shape[1]):
            scatter(out, first, entry, jacobian[entry])


@kernel()
def pressure_gramians(
    ensemble: Array, constants: Array, points: Array, state_scale: Array, noise_std: Array
) -> tuple[Array, Array]:
    """The members' means of GᵀG and G Gᵀ, from eight Jacobians at a time, while in cache."""
    members, state, sensors = len(ensemble), ensemble.shape[1], len(points)
    scratch, share = np.empty(pressure_slots(state // 3, sensors) * SLOT), np.empty((WIDTH, 1))
    of_state, of_sensors = np.zeros((state, state)), np.zeros((sensors, sensors))
    for first in range(0, members, WIDTH):
        g = pressure_slopes(load(ensemble, first, constants, scratch), points, scratch)
        for lane in range(WIDTH):
            share[lane, 0] = (first + lane < members) / np.sqrt(members)
        for s in range(sensors):
            weight = gather(share, 0, 0) / noise_std[s]
            for i in range(state):
                g[s * state + i] = g[s * state + i] * weight * state_scale[i]
        _add_products(of_state, g, 1, sensors, state)
        _add_products(of_sensors, g, state, state, 1)
    return _mirrored(of_state), _mirrored(of_sensors)


@inlined
def _add_products(gramian: Array, g: Buffer, apart: int, length: int, stride: int) -> None:
    """Add to the lower triangle the products of vectors that start `apart` in `g`.

    Tiles of 4 × 4 products fit in registers, two rows to a complex number. One that overhangs the
    edge repeats the last vector.
    """
    last = len(gramian) - 1
    for top in range(0, last + 1, 4):
        i0, i1, i2, i3 = _starts(top, last, apart)
        for left in range(0, top + 1, 4):
            j0, j1, j2, j3 = _starts(left, last, apart)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = pair(0.0, 0.0)
            for n in range(length):
                at = n * stride
                a, b = pair(g[i0 + at], g[i1 + at]), pair(g[i2 + at], g[i3 + at])
                a0, b0 = a0 + a * g[j0 + at], b0 + b * g[j0 + at]
                a1, b1 = a1 + a * g[j1 + at], b1 + b * g[j1 + at]
                a2, b2 = a2 + a * g[j2 + at], b2 + b * g[j2 + at]
                a3, b3 = a3 + a * g[j3 + at], b3 + b * g[j3 + at]
            _add_row(gramian, top, left, a0.real, a1.real, a2.real, a3.real)
            _add_row(gramian, top + 1, left, a0.imag, a1.imag, a2.imag, a3.imag)
            _add_row(gramian, top + 2, left, b0.real, b1.real, b2.real, b3.real)
            _add_row(gramian, top + 3, left, b0.imag, b1.imag, b2.imag, b3.imag)


@inlined
def _starts(first: int, last: int, apart: int) -> tuple[int, int, int, int]:
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return first * apart, second * apart, third * apart, fourth * apart


@inlined
def _add_row(gramian: Array, row: int, left: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    if row < len(gramian):
        sums = summed(a), summed(b), summed(c), summed(d)
        for column in range(min(4, len(gramian) - left)):
            gramian[row, left + column] += sums[column]


@inlined
def _mirrored(lower: Array) -> Array:
    for row in range(len(lower)):
        for column in range(row):
            lower[column, row] = lower[row, column]
    return lower
