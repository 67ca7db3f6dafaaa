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
    boundary, out = constants[1], ensemble.copy()
    floor, weakest = clearance if boundary == WALL else -math.inf, 0.0 if positive else -math.inf
    _lift(out, float(floor), weakest, int(constants[0]))
    if boundary == CYLINDER:
        x, y = out[:, 0::3], out[:, 1::3]
        # The margin leaves alone an element that an earlier call put on the circle.
        inside = np.hypot(x, y) < (1 + clearance) * (1 - 1e-15)
        angle = np.arctan2(y[inside], x[inside])
        x[inside], y[inside] = (1 + clearance) * np.cos(angle), (1 + clearance) * np.sin(angle)
    return out


@kernel(compact=True, _nrt=False)
def _lift(states: Array, floor: float, weakest: float, vortices: int) -> None:
    for member in range(len(states)):
        for k in range(states.shape[1] // 3):
            if -math.inf < states[member, 3 * k + 1] < floor:
                states[member, 3 * k + 1] = floor
            if k < vortices and -math.inf < states[member, 3 * k + 2] < weakest:
                states[member, 3 * k + 2] = weakest


@kernel(nogil=False, _nrt=False)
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
