"""Moving elements back into the fluid."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel


def constrain(ensemble: Array, floor: float, radius: float, weakest: float, vortices: int) -> Array:
    """The members with no y, distance from the origin or circulation below its bound.

    It is a copy if any changes. Infinity and NaN stay, since they mark a failed member.
    """
    out = ensemble.copy()
    if not _lift(out, floor, radius * radius, weakest, vortices):
        return ensemble
    if radius:
        x, y = out[:, 0::3], out[:, 1::3]
        # The margin leaves alone an element that an earlier call put on the circle.
        inside = np.hypot(x, y) < radius * (1 - 1e-15)
        angle = np.arctan2(y[inside], x[inside])
        x[inside], y[inside] = radius * np.cos(angle), radius * np.sin(angle)
    return out


@kernel(nogil=False, compact=True, _nrt=False)
def _lift(states: Array, floor: float, inside: float, weakest: float, vortices: int) -> bool:
    """Raise each y and circulation to its bound. Tell if any needed it, or had x² + y² < inside."""
    found = False
    for member in range(len(states)):
        for k in range(states.shape[1] // 3):
            x, y = states[member, 3 * k], states[member, 3 * k + 1]
            strength = states[member, 3 * k + 2]
            if y < floor and y > -math.inf:
                states[member, 3 * k + 1], found = floor, True
            if strength < weakest and strength > -math.inf and k < vortices:
                states[member, 3 * k + 2], found = weakest, True
            found |= x * x + y * y < inside
    return found
