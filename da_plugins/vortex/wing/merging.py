"""Merging, which takes one vortex out of each row in each step.

Which two merge depends on the step's number alone. So every member of an ensemble merges the same
two, a component of the state means the same in all of them, and the step has a derivative.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.wing.induction import root

# Circulations below this count as equally weak. Without it, the place of two merged vortices of
# almost no strength would have an unbounded derivative.
WEAK = 0.01


def schedule(slots: int, steps: float) -> tuple[NDArray[np.int64], Array]:
    """For a row that should hold `steps` steps of shedding: its merges, and each slot's age.

    Young vortices merge in every second step, the pairs that they form in every fourth, and so
    on, like the carries of a binary counter. Each level has an equal share of the slots.
    """
    levels = 1
    while levels < slots and slots / levels * (2**levels - 1) < steps:
        levels += 1
    ends = np.round(slots / levels * np.arange(1, levels)).astype(np.int64)
    sizes = 2.0 ** np.searchsorted(ends, np.arange(slots), side="right")
    return ends - 1, np.cumsum(sizes) - (sizes - 1) / 2


@kernel()
def merging_place(number: int, merges: Any) -> int:
    """The first of the two places that merge in this step, or −1 if the oldest vortex retires."""
    for level in range(len(merges)):
        if (number >> level) & 1:
            return int(merges[level])
    return -1


@kernel()
def merge(rows: Any, place: int) -> None:
    """Join the vortices at `place` and the next in both rows, and leave the first with nothing.

    Two of one sign meet at their centroid, which keeps the impulse Σ Γ (x, y). The centroid of two
    of opposite sign may be anywhere, so they too meet between their places. The least shift of all
    the vortices then restores the impulse.
    """
    x, y, strength = rows[0], rows[1], rows[2]
    count, members = x.shape
    for m in range(members):
        lost_x = lost_y = squares = 0 * x[0, m]
        for a in (place, place + count // 2):
            first, second = strength[a, m], strength[a + 1, m]
            weight = root(first * first + WEAK**2)
            share = weight / (weight + root(second * second + WEAK**2))
            apart_x, apart_y = x[a, m] - x[a + 1, m], y[a, m] - y[a + 1, m]
            x[a + 1, m] += share * apart_x
            y[a + 1, m] += share * apart_y
            strength[a, m], strength[a + 1, m] = 0, first + second
            lost_x += (first - share * (first + second)) * apart_x
            lost_y += (first - share * (first + second)) * apart_y
        for k in range(count):
            squares += strength[k, m] * strength[k, m]
        scale = 1 / (squares if squares.real > WEAK**2 else 0 * squares + WEAK**2)
        for k in range(count):
            x[k, m] += lost_x * scale * strength[k, m]
            y[k, m] += lost_y * scale * strength[k, m]
