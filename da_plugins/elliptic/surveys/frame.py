"""What one file of a survey holds, whatever its format."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from da_core import Array, InputError
from da_plugins.elliptic.surveys.layout import MOST_ELECTRODES, quadrupole_fault

MOST_READINGS = 1_000_000
_BAD = 1.0  # A relative error of this or more marks a bad reading.


class Frame(NamedTuple):
    """One file.

    Args:
        path: Where it came from.
        electrodes: Their (x, y, z) as in the file, with 0 along an axis that it lacks.
        axes: The axes that it has, such as "xz".
        quadrupoles: (a, b, m, n), counted from 1.
        values: The readings, NaN if bad.
        errors: Their relative errors, 0 if not stated.
        apparent: Whether the readings are apparent resistivities, and not resistances.
        factors: Their geometric factors, if the file states them.
        relief: Further points (x, y, z) of the ground's surface.
    """

    path: Path
    electrodes: Array
    axes: str
    quadrupoles: Array
    values: Array
    errors: Array
    apparent: bool = False
    factors: Array | None = None
    relief: Array | None = None


def framed(
    path: Path, electrodes: Array, axes: str, quadrupoles: Array, values: Array, errors: Array
) -> Frame:
    """A frame in which the readings that cannot be used are missing."""
    bad = ~(errors < _BAD) | ~np.isfinite(values) | (values == 0)
    values, errors = np.where(bad, np.nan, values), np.where(bad, 0.0, errors)
    return Frame(path, electrodes, axes, quadrupoles, values, errors)


def numbered(path: Path, positions: Array, places: list[str]) -> tuple[Array, Array]:
    """The electrodes, in order of position, and the quadrupoles of readings that list positions.

    `positions` is (readings, 4, axes), with NaN for an electrode far away.
    """
    points = positions.reshape(-1, positions.shape[2])
    near = ~np.isnan(points).any(axis=1)
    if not (np.abs(points[near]) < 1e9).all():
        raise InputError(f"{path}: the electrodes must lie within 1e9 of the origin.")
    electrodes, index = np.unique(points[near].round(5) + 0.0, axis=0, return_inverse=True)
    if len(electrodes) > MOST_ELECTRODES:
        raise InputError(
            f"{path} has {len(electrodes)} different positions of electrodes, and the limit is "
            f"{MOST_ELECTRODES}. Give each electrode the same position in every reading."
        )
    numbers = np.zeros(len(points))
    numbers[near] = index.ravel() + 1
    for place, row in zip(places, numbers.reshape(-1, 4).tolist(), strict=True):
        if fault := quadrupole_fault(row, len(electrodes)):
            raise InputError(f"{path}, {place}: {fault}")
    return electrodes, numbers.reshape(-1, 4)


def draped(path: Path, along: Array, profile: Array) -> Array:
    """The (x, 0, z) of points at these distances along a profile of (distance, height)."""
    profile = profile[np.argsort(profile[:, 0], kind="stable")]
    marks = np.union1d(along, profile[:, 0])
    z = np.interp(marks, *profile.T)
    steps, rises = np.diff(marks), np.diff(z)
    if (steep := np.abs(rises) >= steps).any():
        at = steep.argmax()
        raise InputError(
            f"{path}: the ground rises by {abs(rises[at]):g} over a distance of {steps[at]:g} "
            f"along it, from {marks[at]:g}. Correct the heights, or give horizontal distances."
        )
    x = np.append(0.0, np.cumsum(np.sqrt(steps**2 - rises**2)))
    x += along.min() - np.interp(along.min(), marks, x)
    return np.column_stack([np.interp(along, marks, x), 0 * along, np.interp(along, marks, z)])
