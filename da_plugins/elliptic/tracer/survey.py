"""The electrodes of a resistivity survey, and the four that each reading uses."""

from collections import Counter
from itertools import pairwise

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from da_core import Array, InputError, fields
from da_plugins.elliptic.fem.system import Indices, Sparse

MOST_ELECTRODES = 2000


def _electrodes(value: ArrayLike) -> Array:
    return fields.array(value, "electrodes", "count", 2)


def _quadrupoles(value: ArrayLike) -> Array:
    return fields.array(value, "quadrupoles", "readings", 4)


@attrs.frozen(eq=False)
class Survey:
    """Electrodes in a vertical plane under level ground, and the readings taken with them.

    Args:
        electrodes: Their positions (x, z), with z upwards.
        quadrupoles: A row (a, b, m, n) for each reading: current flows from a to b, and the voltage
            is that of m less that of n. Electrodes count from 1, and 0 is one far away.
        surface: The ground's z.
    """

    electrodes: Array = attrs.field(converter=_electrodes, metadata={"columns": ("x", "z")})
    quadrupoles: Array = attrs.field(
        converter=_quadrupoles, metadata={"columns": ("a", "b", "m", "n")}
    )
    surface: float = attrs.field(default=0.0, validator=fields.number())

    def __attrs_post_init__(self) -> None:
        count, heights = len(self.electrodes), self.electrodes[:, 1]
        if not 2 <= count <= MOST_ELECTRODES:
            raise InputError(f"a survey has from 2 to {MOST_ELECTRODES} electrodes, not {count}.")
        if heights.max() > self.surface:
            raise InputError(
                f"electrode {heights.argmax() + 1} is at z = {heights.max():g}, above the ground "
                f"at z = {self.surface:g}. Write depths as negative, or set `surface`."
            )
        if np.abs(self.electrodes).max() > 1e9 or not self.spacing > 0:
            raise InputError("the electrodes must lie apart, and within 1e9 of the origin.")
        for number, row in enumerate(self.quadrupoles.tolist(), 1):
            if fault := quadrupole_fault(row, count):
                raise InputError(f"quadrupole {number}: {fault}")

    @property
    def spacing(self) -> float:
        """The median distance from an electrode to its nearest neighbour."""
        return float(np.median(KDTree(self.electrodes).query(self.electrodes, 2)[0][:, 1]))

    @property
    def names(self) -> list[str]:
        """A name for each reading, "a-b-m-n". A repeated one gains "/2", "/3", …"""
        seen: Counter[str] = Counter()
        names = []
        for row in self.quadrupoles.astype(int).tolist():
            name = "-".join(map(str, row))
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}/{seen[name]}")
        return names


def quadrupole_fault(row: list[float], count: int) -> str | None:
    """What is wrong with the electrode numbers (a, b, m, n), if anything."""
    for number in row:
        if not 0 <= number <= count or number % 1:
            return f"there is no electrode {number:g}. They count from 1 to {count}."
    used = [number for number in row if number]
    if len(set(used)) < len(used) or not any(row[:2]) or not any(row[2:]):
        return "a, b, m and n must be different electrodes, with at most one 0 in each pair."
    return None


def combination(survey: Survey) -> Sparse:
    """The matrix from the transfers between electrodes, flattened, to the resistances."""
    count, (a, b, m, n) = len(survey.electrodes), survey.quadrupoles.T.astype(np.intp) - 1
    probes, loads = np.array([m, n, m, n]), np.array([a, a, b, b])
    term, row = np.nonzero((probes >= 0) & (loads >= 0))
    signs = np.array([1.0, -1.0, -1.0, 1.0])[term]
    columns = (probes * count + loads)[term, row]
    return sparse.csr_array((signs, (row, columns)), shape=(len(a), count * count))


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
