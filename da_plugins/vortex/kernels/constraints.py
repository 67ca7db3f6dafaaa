"""Moving elements back into the fluid."""

import math

import numpy as np

from da_core import Array
from da_core.compiled import kernel


def constrain(ensemble: Array, bounds: Array) -> Array:
    """A copy within the bounds. Infinity and NaN stay, since they mark a failed member.

    `bounds` holds the least y, the least distance from the origin, the least circulation, and the
    number of elements that are vortices.
    """
    out = ensemble.copy()
    is_outside(out, bounds, True)
    if radius := bounds[1]:
        x, y = out[:, 0::3], out[:, 1::3]
        # The margin leaves alone an element that an earlier call put on the circle.
        inside = np.hypot(x, y) < radius * (1 - 1e-15)
        angle = np.arctan2(y[inside], x[inside])
        x[inside], y[inside] = radius * np.cos(angle), radius * np.sin(angle)
    return out


@kernel(nogil=False, _nrt=False)
def is_outside(states: Array, bounds: Array, lift: bool) -> bool:
    """Whether an element is beyond a bound. One kernel does two jobs, to compile less.

    With `lift`, it raises each y and circulation to its bound, and answers for the radius alone.
    """
    floor, inside, weakest, found = bounds[0], bounds[1] * bounds[1], bounds[2], False
    for member in range(len(states)):
        for k in range(states.shape[1] // 3):
            x, y = states[member, 3 * k], states[member, 3 * k + 1]
            amount = states[member, 3 * k + 2]
            found |= x * x + y * y < inside
            if y < floor and y > -math.inf:
                if not lift:
                    return True
                states[member, 3 * k + 1] = floor
            if amount < weakest and amount > -math.inf and k < bounds[3]:
                if not lift:
                    return True
                states[member, 3 * k + 2] = weakest
    return found
