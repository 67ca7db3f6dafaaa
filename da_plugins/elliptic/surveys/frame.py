"""What one file of a survey holds, whatever its format."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from da_core import Array, EllidaWarning, InputError, read_table
from da_plugins.elliptic.surveys.layout import MOST_ELECTRODES, quadrupole_fault

MOST_READINGS = 1_000_000
_AXES = {"easting": "x", "northing": "y", "elevation": "z", "height": "z"}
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
    if 0.1 < (share := np.mean((errors >= _BAD) & (errors < 100))) < 1:
        text = (
            f"{path}: {share:.0%} of the readings have an error of 100% or more, and are left out. "
            'If the errors are in per cent, name their column "err/%".'
        )
        warnings.warn(text, EllidaWarning, stacklevel=2)
    bad = ~(errors < _BAD) | ~np.isfinite(values) | (values == 0)
    values, errors = np.where(bad, np.nan, values), np.where(bad, 0.0, errors)
    return Frame(path, electrodes, axes, quadrupoles, values, errors)


def with_positions(frame: Frame, path: Path) -> Frame:
    """The frame with the electrodes' positions from a table, whose rows are in their order."""
    table = read_table(path)
    names = [re.split(r"[ (\[/_]", name.strip().lower())[0] for name in table.columns]
    names = [_AXES.get(name, name) for name in names]
    if names[0] == "1" and len(names) in (2, 3):
        names = list("xz" if len(names) == 2 else "xyz")
    if "x" not in names or not {"y", "z"} & set(names):
        raise InputError(f"{path} needs the columns x and z, or x, y and z.")
    zeros = np.zeros(len(table.values))
    points = np.column_stack(
        [table.values[:, names.index(a)] if a in names else zeros for a in "xyz"]
    )
    if len(points) != len(frame.electrodes):  # Perhaps some electrodes were never used.
        same = np.isclose(frame.electrodes[:, :1], points[:, 0], rtol=0, atol=1e-4)
        if (same.sum(axis=1) != 1).any():
            raise InputError(
                f"{path} has {len(points)} electrodes, but {frame.path} has "
                f"{len(frame.electrodes)}. Give a row for each, in their order along the cable."
            )
        points = points[same.argmax(axis=1)]
    axes = "".join(axis for axis in "xyz" if axis in names)
    return frame._replace(path=path, electrodes=points, axes=axes, relief=None)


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
