"""Moving elements back into the fluid."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import CYLINDER, WALL


def constrain(ensemble: Array, constants: Array, clearance: float, positive: bool) -> Array:
    """A copy with its elements clear of the boundary, and no negative circulation if `positive`.

    Infinity and NaN stay, since they mark a failed member.
    """
    vortices, boundary, out = int(constants[0]), constants[1], ensemble.copy()
    x, y = out[:, 0::3], out[:, 1::3]
    if boundary == WALL:
        np.maximum(y, clearance, out=y, where=y > -math.inf)
    if boundary == CYLINDER:
        # The margin leaves alone an element that an earlier call put on the circle.
        inside = np.hypot(x, y) < (1 + clearance) * (1 - 1e-15)
        angle = np.arctan2(y[inside], x[inside])
        x[inside], y[inside] = (1 + clearance) * np.cos(angle), (1 + clearance) * np.sin(angle)
    if positive:
        circulation = out[:, 2 : 3 * vortices : 3]
        np.maximum(circulation, 0.0, out=circulation, where=circulation > -math.inf)
    return out


@kernel()
def is_clear(ensemble: Array, floor: float, inside: float, weakest: float) -> bool:
    """A quick test that no y, squared distance from the origin or strength is below its bound."""
    faults = 0
    for member in range(len(ensemble)):
        for k in range(ensemble.shape[1] // 3):
            x, y = ensemble[member, 3 * k], ensemble[member, 3 * k + 1]
            faults += (
                (y < floor) | (x * x + y * y < inside) | (ensemble[member, 3 * k + 2] < weakest)
            )
    return faults == 0
