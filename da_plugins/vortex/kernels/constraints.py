"""Moving elements back into the fluid."""

import math

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import CYLINDER, WALL


@kernel()
def constrain(ensemble: Array, constants: Array, clearance: float, positive: bool) -> Array:
    """A copy with its elements clear of the boundary, and no negative circulation if `positive`.

    Infinity and NaN stay, since they mark a failed member.
    """
    vortices, boundary = int(constants[0]), int(constants[1])
    out = ensemble.copy()
    for member in range(len(out)):
        for k in range(out.shape[1] // 3):
            x, y = out[member, 3 * k], out[member, 3 * k + 1]
            if boundary == WALL and -math.inf < y < clearance:
                out[member, 3 * k + 1] = clearance
            # The margin leaves alone an element that an earlier call put on the circle.
            if boundary == CYLINDER and math.hypot(x, y) < (1 + clearance) * (1 - 1e-15):
                angle = math.atan2(y, x)
                out[member, 3 * k] = (1 + clearance) * math.cos(angle)
                out[member, 3 * k + 1] = (1 + clearance) * math.sin(angle)
            if positive and k < vortices and -math.inf < out[member, 3 * k + 2] < 0:
                out[member, 3 * k + 2] = 0.0
    return out


@kernel()
def is_clear(ensemble: Array, constants: Array, clearance: float, positive: bool) -> bool:
    """A quick test, with no branches, that `constrain` has nothing to do. It may err towards no."""
    floor = clearance if constants[1] == WALL else -math.inf
    inside = (1 + clearance) ** 2 if constants[1] == CYLINDER else 0.0
    weakest, flat, faults = 0.0 if positive else -math.inf, ensemble.ravel(), 0
    for k in range(len(flat) // 3):
        x, y, strength = flat[3 * k], flat[3 * k + 1], flat[3 * k + 2]
        faults += (y < floor) | (x * x + y * y < inside) | (strength < weakest)
    return faults == 0
