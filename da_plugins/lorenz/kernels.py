"""Runge-Kutta steps of both systems, over a whole ensemble, which may be complex.

`constants` has one row for all members, or one for each.
"""

import numpy as np

from da_core import Array, Ensemble
from da_core.compiled import kernel


@kernel()
def advance_l63(ensemble: Ensemble, step: float, steps: int, constants: Array) -> Ensemble:
    members = len(ensemble)
    result = np.empty_like(ensemble)
    for m in range(members):
        result[m, 0], result[m, 1], result[m, 2] = ensemble[m, 0], ensemble[m, 1], ensemble[m, 2]
    for _ in range(steps):
        for m in range(members):
            x, y, z = result[m, 0], result[m, 1], result[m, 2]
            row = min(m, len(constants) - 1)
            sigma, rho, beta = constants[row, 0], constants[row, 1], constants[row, 2]
            dx = dy = dz = 0.0
            for reach, share in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                u, v, w = x + reach * dx, y + reach * dy, z + reach * dz
                dx = step * sigma * (v - u)
                dy = step * (u * (rho - w) - v)
                dz = step * (u * v - beta * w)
                result[m, 0] += share * dx
                result[m, 1] += share * dy
                result[m, 2] += share * dz
    return result


@kernel()
def advance_l96(ensemble: Ensemble, step: float, steps: int, constants: Array) -> Ensemble:
    members, size = ensemble.shape
    result = ensemble.copy()
    start, change = np.empty(size, ensemble.dtype), np.empty(size, ensemble.dtype)
    ring = np.empty(size + 3, ensemble.dtype)
    for m in range(members):
        forcing = constants[min(m, len(constants) - 1), 0]
        for _ in range(steps):
            for i in range(size):
                start[i], change[i] = result[m, i], 0.0
            for reach, share in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                _fill_ring(ring, start, reach, change)
                for i in range(size):
                    change[i] = step * (
                        (ring[i + 3] - ring[i]) * ring[i + 1] - ring[i + 2] + forcing
                    )
                    result[m, i] += share * change[i]
    return result


@kernel(inline="always")
def _fill_ring(ring: Array, start: Array, reach: float, change: Array) -> None:
    """A stage's state, with its last two sites repeated before it and its first one after."""
    size = len(start)
    for i in range(size):
        ring[i + 2] = start[i] + reach * change[i]
    ring[0], ring[1], ring[size + 2] = ring[size], ring[size + 1], ring[2]
