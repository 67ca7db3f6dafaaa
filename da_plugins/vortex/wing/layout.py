"""Where each quantity stands in the state, and the constants that the kernels take.

Lengths are in chords and speeds in units of the freestream. The origin is the pivot, x points
downstream and y up. Circulation is positive clockwise, so a lifting wing's is positive.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core import Array

GUST_X, GUST_Y = 0, 2  # Each is followed by its rate.
THRESHOLD = 4  # The logarithm of the critical suction over its nominal value.
DRIVERS = 5  # The components up to here follow a linear law of their own.
SEPARATION = 5  # From 0, attached, to 1, after the leading edge has shed for a while.
FAR_WAKE = 6  # The circulation that has gone too far downstream to be felt.
FRESH = 7  # 1 before the first step of a wing that starts in steady flow, and then 0.
VORTICES = 8  # From here: x, y and circulation of each vortex, and then the error term.

NAMES = (
    *("gust_x", "gust_x_rate", "gust_y", "gust_y_rate"),
    *("log_threshold", "separation", "far_wake", "fresh"),
)
EDGES = ("trailing", "leading")


class Constants(NamedTuple):
    """A wing as the kernels see it.

    The kernels keep a row of vortices for each edge, youngest first. A row's first place is for
    the vortex that the edge is shedding now. Its strength follows from the rest of the state.
    """

    step: float
    nodes: Array  # Each node's distance behind the pivot.
    bound: Array  # From the crossing speed at the nodes to their circulations.
    bound_totals: Array  # From the crossing speed to the whole bound circulation.
    births: Array  # Where each edge's new vortex lies behind the pivot.
    birth_crossing: Array  # The crossing speed at the nodes from a unit vortex there: (2, nodes).
    birth_totals: Array  # The circulation of that unit vortex, with the bound one that it causes.
    birth_suctions: Array  # The suction that it causes.
    cores: Array  # The squared radius of the vortex in each place of the two rows.
    merges: NDArray[
        np.int64
    ]  # For each level of the schedule, the first of the two places that merge.
    drivers: Array  # The gusts' and the threshold's transition over one step.
    critical_suction: float
    stall_drop: float  # The fall in the threshold's logarithm at full separation.
    stall_share: float  # The share of the way to its target that the separation goes in a step.
