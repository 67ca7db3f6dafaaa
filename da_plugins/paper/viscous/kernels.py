"""Finite differences of sixth order, on arrays (x, y) with `REACH` extra cells on every side."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel

REACH = 3


@kernel(inline="always")
def _slope(a: float, b: float, c: float, e: float, f: float, g: float) -> float:
    return (45 * (e - c) - 9 * (f - b) + (g - a)) * (1 / 60)


@kernel(reorder=True)
def gradient(field: Array, spacing: float) -> tuple[Array, Array]:
    """The derivatives along x and y, without the extra cells."""
    shape = (field.shape[0] - 2 * REACH, field.shape[1] - 2 * REACH)
    along_x, along_y = np.empty(shape), np.empty(shape)
    scale = 1 / spacing
    for i in range(shape[0]):
        a, b, c, d, e, f, g = _seven(field, i)
        for j in range(shape[1]):
            k = j + REACH
            along_x[i, j] = scale * _slope(a[k], b[k], c[k], e[k], f[k], g[k])
            along_y[i, j] = scale * _slope(d[j], d[j + 1], d[j + 2], d[j + 4], d[j + 5], d[j + 6])
    return along_x, along_y


@kernel(reorder=True)
def tendency(vorticity: Array, u: Array, v: Array, spacing: float, viscosity: float) -> Array:
    """−u·∇ω + ν∇²ω. Only `vorticity` has the extra cells."""
    rate = np.empty(u.shape)
    scale, diffusion = 1 / spacing, viscosity / spacing**2
    for i in range(u.shape[0]):
        a, b, c, d, e, f, g = _seven(vorticity, i)
        for j in range(u.shape[1]):
            k = j + REACH
            line_x = (a[k], b[k], c[k], d[k], e[k], f[k], g[k])
            line_y = (d[j], d[j + 1], d[j + 2], d[k], d[j + 4], d[j + 5], d[j + 6])
            along_x = _transport(line_x, scale * u[i, j], diffusion)
            rate[i, j] = along_x + _transport(line_y, scale * v[i, j], diffusion)
    return rate


@kernel(inline="always")
def _transport(line: tuple[float, ...], speed: float, diffusion: float) -> float:
    """Advection and diffusion along one line of seven cells.

    The sixth difference biases advection upwind, at fifth order. It damps the ripples that a sharp
    edge would otherwise send across the grid.
    """
    a, b, c, d, e, f, g = line
    second = (2 * (a + g) - 27 * (b + f) + 270 * (c + e) - 490 * d) * (1 / 180)
    sixth = ((a + g) - 6 * (b + f) + 15 * (c + e) - 20 * d) * (1 / 60)
    return diffusion * second - speed * _slope(a, b, c, e, f, g) + abs(speed) * sixth


@kernel(inline="always")
def _seven(f: Array, i: int) -> tuple[Array, ...]:
    return f[i], f[i + 1], f[i + 2], f[i + 3], f[i + 4], f[i + 5], f[i + 6]
