"""The electrodes of a survey under the ground's surface, and the four that each reading uses."""

from collections import Counter
from functools import cached_property
from numbers import Real

import attrs
import numpy as np
from attrs.validators import optional
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from da_core import Array, InputError, fields
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.surveys.relief import heights

MOST_ELECTRODES = 2000
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
"""Of the potentials of a at m, a at n, b at m and b at n, in a resistance."""

_IN_METRES = {"columns": {"*": "m"}}  # For a table file in an experiment.


def _points(value: ArrayLike) -> Array:
    return fields.array(value, "each of electrodes and surface", "count", "axes")


def as_quadrupoles(value: ArrayLike) -> Array:
    return fields.array(value, "quadrupoles", "readings", 4)


def _surface(value: ArrayLike) -> Array | float:
    return float(fields.array(value, "surface")) if isinstance(value, Real) else _points(value)


def _with_gaps(value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    values = np.array(value, dtype=np.float64, ndmin=2)
    values.flags.writeable = False
    return values


def _times(value: ArrayLike) -> Array:
    return fields.array(value, "times", "surveys")


@attrs.frozen
class Water:
    """Water that lies on the ground, wherever the ground is below its level.

    Args:
        level: The z of its surface.
        resistivity: In Ω·m, if it is known.
    """

    level: float = attrs.field(validator=fields.number())
    resistivity: float | None = attrs.field(
        default=None, validator=optional(fields.number(above=0))
    )


@attrs.frozen(eq=False)
class FieldSurvey:
    """Electrodes on or under uneven ground, along a profile or in three dimensions.

    Args:
        electrodes: Their positions, with z upwards: (x, z) for a profile, across which the ground
            does not vary, or (x, y, z).
        quadrupoles: A row (a, b, m, n) for each reading: current flows from a to b, and the voltage
            is that of m less that of n. Electrodes count from 1, and 0 is one far away.
        surface: Points that the ground's surface passes through. One point, or a number for its
            z, gives level ground. By default they are the electrodes.
        water: The water above that surface, which is then its bed.
        chargeability: The measured apparent chargeabilities in mV/V, NaN where missing. There is a
            row for each survey of a series, in the order of time, and a column for each reading.
        chargeability_std: Their stated standard deviations, NaN where none is stated.
        times: The time of each of those rows.

    >>> wenner = FieldSurvey([[0, 0], [2, 0], [4, 0], [6, 0]], [[1, 4, 2, 3]])
    >>> (1 / wenner.half_space()).round(2)  # The geometric factor, 2π times the spacing.
    array([12.57])
    """

    electrodes: Array = attrs.field(converter=_points, metadata=_IN_METRES)
    quadrupoles: Array = attrs.field(
        converter=as_quadrupoles, metadata={"columns": ("a", "b", "m", "n")}
    )
    surface: Array | float = attrs.field(
        converter=_surface,
        default=attrs.Factory(lambda self: self.electrodes, takes_self=True),
        metadata=_IN_METRES,
    )
    water: Water | None = attrs.field(
        default=None,
        kw_only=True,
        validator=optional(fields.instance(Water)),
        metadata=fields.ADDED,
    )
    chargeability: Array | None = attrs.field(
        default=None, kw_only=True, converter=_with_gaps, metadata=fields.ADDED
    )
    chargeability_std: Array | None = attrs.field(
        default=None, kw_only=True, converter=_with_gaps, metadata=fields.ADDED
    )
    times: Array | None = attrs.field(
        default=None,
        kw_only=True,
        converter=attrs.converters.optional(_times),
        metadata=fields.ADDED,
    )

    def __attrs_post_init__(self) -> None:
        if self.dimensions not in (2, 3) or self.surface_points.shape[1] != self.dimensions:
            raise InputError(
                f"electrodes have {self.dimensions} coordinates and surface has "
                f"{self.surface_points.shape[1]}. Give both as (x, z), or both as (x, y, z)."
            )
        shape = (1 if self.times is None else len(self.times), len(self.quadrupoles))
        for name in ("chargeability", "chargeability_std"):
            if (values := getattr(self, name)) is not None and values.shape != shape:
                raise InputError(
                    f"{name} must have the shape {shape}, for the times and the readings, not "
                    f"{values.shape}."
                )
        check_survey(self.electrodes, self.quadrupoles)
        sources, probes, signs = terms_of(self)
        apart = np.linalg.norm(self.electrodes[sources] - self.electrodes[probes], axis=2)
        if (same := (apart < 1e-4 * self.spacing) & (signs != 0)).any():
            raise InputError(
                f"quadrupole {same.any(axis=1).argmax() + 1}: electrodes {sources[same][0] + 1} "
                f"and {probes[same][0] + 1} are at the same place. Correct their positions."
            )
        if self.depths.min() < 0:
            index = int(self.depths.argmin())
            z = self.electrodes[index, -1]
            raise InputError(
                f"electrode {index + 1} is at z = {z:g}, above the ground at z = "
                f"{z + self.depths[index]:g}. Write depths as negative, or set `surface`."
            )

    @property
    def dimensions(self) -> int:
        """2 for a profile, else 3."""
        return int(self.electrodes.shape[1])

    @property
    def surface_points(self) -> Array:
        """`surface` as points, even if it was given as a number."""
        if isinstance(self.surface, np.ndarray):
            return self.surface
        return np.append(np.zeros(self.dimensions - 1), self.surface)[None]

    @property
    def spacing(self) -> float:
        """The median distance from an electrode to its nearest neighbour."""
        return float(np.median(nearest_gaps(self.electrodes)))

    @cached_property
    def reciprocal_groups(self) -> Indices:
        """A number from 0 for each reading, shared by its repeats and its reciprocals.

        These use the same two pairs of electrodes, so their resistances are equal but for the sign.
        """
        pairs = np.sort(self.quadrupoles.astype(np.intp).reshape(-1, 2, 2), axis=2)
        keys = np.sort(pairs[..., 0] * (pairs.max() + 1) + pairs[..., 1], axis=1)
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def repeats(self) -> list[list[str]]:
        """The names in each of `reciprocal_groups` that has more than one reading."""
        groups: dict[int, list[str]] = {}
        for name, group in zip(self.names, self.reciprocal_groups.tolist(), strict=True):
            groups.setdefault(group, []).append(name)
        return [names for names in groups.values() if len(names) > 1]

    @cached_property
    def depths(self) -> Array:
        """How far each electrode lies under the surface."""
        depths = heights(self.surface_points, self.electrodes[:, :-1]) - self.electrodes[:, -1]
        return np.where(np.abs(depths) < 1e-3 * nearest_gaps(self.electrodes), 0.0, depths)

    @property
    def names(self) -> list[str]:
        """A name for each reading, "a-b-m-n". A repeated one gains "/2", "/3", …"""
        return reading_names(self.quadrupoles)

    def _potentials(self, below: Array | float = 0.0) -> Array:
        """The signed terms of `half_space`, (readings, 4), from the ground beyond this depth."""
        sources, probes, signs = terms_of(self)
        direct = ((self.electrodes[sources] - self.electrodes[probes]) ** 2).sum(axis=2)
        direct = np.where(signs == 0, 1.0, direct) + 4 * np.reshape(below, (-1, 1)) ** 2
        mirrored = direct + 4 * self.depths[sources] * self.depths[probes]
        return np.asarray(signs * (direct**-0.5 + mirrored**-0.5) / (4 * np.pi))

    def half_space(self) -> Array:
        """Each resistance under a plane surface, for 1 Ω·m: one over the geometric factor."""
        return np.asarray(self._potentials().sum(axis=1))

    @cached_property
    def midpoints(self) -> Array:
        """The mean position of each reading's electrodes."""
        numbers = self.quadrupoles.astype(np.intp)
        points = np.vstack([np.zeros(self.dimensions), self.electrodes])[numbers]
        return np.asarray(points.sum(axis=1) / np.count_nonzero(numbers, axis=1)[:, None])

    @cached_property
    def pseudodepths(self) -> Array:
        """The depth above which uniform ground gives half of each reading, for surface arrays."""
        whole, low = self.half_space(), np.zeros(len(self.quadrupoles))
        step = float(np.linalg.norm(np.ptp(self.electrodes, axis=0)))
        for _ in range(24):
            step /= 2
            low += step * (2 * self._potentials(low + step).sum(axis=1) * whole > whole**2)
        return low


def terms_of(survey: FieldSurvey) -> tuple[Indices, Indices, Array]:
    """The source, the probe and the sign of each reading's potentials: (readings, 4) each.

    Electrodes count from 0 here. A term with an electrode far away has the sign 0.
    """
    numbers = survey.quadrupoles.astype(np.intp) - 1
    sources, probes = numbers[:, [0, 0, 1, 1]], numbers[:, [2, 3, 2, 3]]
    signs = SIGNS * ((sources >= 0) & (probes >= 0))
    return np.maximum(sources, 0), np.maximum(probes, 0), signs


def nearest_gaps(points: Array) -> Array:
    """The distance from each point to the nearest that is somewhere else."""
    return np.asarray(KDTree(np.unique(points, axis=0)).query(points, 2)[0][:, 1])


def reading_names(quadrupoles: Array) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for row in quadrupoles.astype(int).tolist():
        name = "-".join(map(str, row))
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}/{seen[name]}")
    return names


def check_survey(electrodes: Array, quadrupoles: Array) -> None:
    count = len(electrodes)
    if not 2 <= count <= MOST_ELECTRODES:
        raise InputError(f"a survey has from 2 to {MOST_ELECTRODES} electrodes, not {count}.")
    if np.abs(electrodes).max() > 1e9 or not 1e-9 < np.median(nearest_gaps(electrodes)) < np.inf:
        raise InputError("the electrodes must lie apart, and within 1e9 of the origin.")
    for number, row in enumerate(quadrupoles.tolist(), 1):
        if fault := quadrupole_fault(row, count):
            raise InputError(f"quadrupole {number}: {fault}")


def quadrupole_fault(row: list[float], count: int) -> str | None:
    """What is wrong with the electrode numbers (a, b, m, n), if anything."""
    for number in row:
        if not 0 <= number <= count or number % 1:
            return f"there is no electrode {number:g} among those from 1 to {count}."
    used = [number for number in row if number]
    if len(set(used)) < len(used) or not any(row[:2]) or not any(row[2:]):
        return "a, b, m and n must be different electrodes, with at most one 0 in each pair."
    return None


def profile(x: Array, z: Array, electrodes: int = 32) -> FieldSurvey:
    """A line of evenly spaced electrodes, with Wenner and dipole-dipole readings.

    Args:
        x: Places along the line. The electrodes reach from the first to the last.
        z: The ground's height at each.
        electrodes: How many there are.
    """
    places = fields.array(x, "x", "places")
    rises = fields.array(z, "z", len(places))
    if len(places) < 2 or np.diff(places).min() <= 0:
        raise InputError(f"x must have 2 or more values that rise, not {places.tolist()}.")
    if not isinstance(electrodes, int) or not 4 <= electrodes <= MOST_ELECTRODES:
        raise InputError(f"electrodes must be from 4 to {MOST_ELECTRODES}, not {electrodes!r}.")
    along = np.linspace(places[0], places[-1], electrodes)
    wenner = [(0, 3 * n, n, 2 * n) for n in range(1, 17)]
    dipoles = [(1, 0, n + 1, n + 2) for n in range(1, 7)]
    rows = [np.add(row, a) for row in wenner + dipoles for a in range(1, electrodes + 1 - max(row))]
    return FieldSurvey(np.column_stack([along, np.interp(along, places, rises)]), rows)
