"""The electrodes of a resistivity survey, and the four that each reading uses."""

from itertools import pairwise

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import Array, InputError, fields
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.surveys.layout import FieldSurvey, as_quadrupoles


def _electrodes(value: ArrayLike) -> Array:
    return fields.array(value, "electrodes", "count", 2)


@attrs.frozen(eq=False)
class Survey(FieldSurvey):
    """A `FieldSurvey` whose electrodes lie in a vertical plane under level ground.

    Args:
        electrodes: Their positions (x, z), with z upwards.
        quadrupoles: A row (a, b, m, n) for each reading: current flows from a to b, and the voltage
            is that of m less that of n. Electrodes count from 1, and 0 is one far away.
        surface: The ground's z.
    """

    electrodes: Array = attrs.field(
        converter=_electrodes, metadata={"columns": {"x": "m", "z": "m"}}
    )
    quadrupoles: Array = attrs.field(
        converter=as_quadrupoles, metadata={"columns": ("a", "b", "m", "n")}
    )
    surface: float = attrs.field(default=0.0, validator=fields.number())


def boreholes(x: Array, z: Array, reach: int = 3) -> Survey:
    """A cross-borehole survey: each current and each voltage spans two neighbouring boreholes.

    Args:
        x: Where the boreholes are.
        z: The heights of the electrodes in each, negative below the ground.
        reach: Voltages are read at up to this many levels beyond the current's.
    """
    holes, levels = fields.array(x, "x", "boreholes"), fields.array(z, "z", "levels")
    if min(len(holes), len(levels)) < 2 or not isinstance(reach, int) or reach < 1:
        raise InputError(
            "boreholes takes at least 2 values of x, 2 of z, and a reach of 1 or more."
        )
    number: Indices = 1 + np.arange(len(holes) * len(levels)).reshape(len(holes), -1)
    quadrupoles = [
        [left[level], right[level], left[other], right[other]]
        for left, right in pairwise(number)
        for level in range(len(levels))
        for other in range(level + 1, min(level + 1 + reach, len(levels)))
    ]
    return Survey(np.array([(hole, level) for hole in holes for level in levels]), quadrupoles)
