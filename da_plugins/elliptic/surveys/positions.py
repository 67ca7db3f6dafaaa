"""Lists of positions: those in a survey's file, and a table that replaces them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from da_core import Array, InputError, read_table
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.surveys.frame import Frame, is_remote, without_electrodes
from da_plugins.elliptic.surveys.sheet import Column, Sheet, column_of, in_our_units, name_of, warn

_WORDS = {
    "x": "x easting east rechtswert distance",
    "y": "y northing north hochwert",
    "z": "z h elevation elev height altitude alt topo höhe hoehe",
    "d": "d depth tiefe",
    "number": "number no nr n # num index electrode elec el",
    "string": "string cable line borehole",
    "remote": "remote",
    "buried": "buried",
}
NAMES = {
    word + suffix: name
    for name, words in _WORDS.items()
    for word in words.split()
    for suffix in ("", "utm", "gps", "pos", "position", "coord", "coordinate", "number")
}
"""Our name for each heading of a list of positions."""

_YES = ("true", "yes", "y", "x", "wahr")


class Points(NamedTuple):
    """The (x, y, z) of a list, the axes that it gives, and any depths under the surface."""

    places: Array
    axes: str
    depths: Array | None


def points_of(sheet: Sheet, columns: Sequence[Column]) -> Points:
    """The points of a sheet that was read with these columns."""
    sheet.refuse_faults()
    given = [name for name in "xyzd" if name in sheet.values]
    if unknown := [(x.heading or "")[:40] for x in columns if not x.name]:
        text = f'the column "{unknown[0]}" is not known'
        if not {"z", "d"} & set(given):
            raise InputError(
                f'{sheet.path}: {text}, and none gives the height. Call it "z" or "depth" if it '
                "does, or else remove it."
            )
        warn(sheet.path, f"{text}, and is not used. The positions are {', '.join(given)}.")
    stated = {sheet.units[name] for name in given}
    if "" in stated and (other := stated - {"", "m"}):
        raise InputError(
            f'{sheet.path}: some coordinates are in "{min(other)}", and others have no unit. Give '
            'each its unit, as in "x/m".'
        )
    table = np.column_stack([sheet.get(name) for name in "xyzd"])
    for row in np.flatnonzero(~(np.abs(table) < np.inf).all(axis=1))[:1].tolist():
        raise InputError(
            f"{sheet.path}, line {sheet.lines[row]}: a coordinate is missing. Fill it in."
        )
    depths = table[:, 3] if "d" in given else None
    if depths is not None and depths.min() < 0:
        line = sheet.lines[int(depths.argmin())]
        raise InputError(
            f"{sheet.path}, line {line}: the depth is {depths.min():g}. "
            'Depths count downwards from 0. If these are heights, call the column "z".'
        )
    table[:, 2] -= table[:, 3]
    axes = "".join(name for name in "xyz" if name in given)
    return Points(table[:, :3], axes if depths is None else "map", depths)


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


class _Table(NamedTuple):
    """A table of electrodes. `labels` are (string, number), if it numbers its rows."""

    points: Points
    remote: NDArray[np.bool_]
    buried: NDArray[np.bool_] | None
    labels: list[tuple[float, float]] | None


def with_positions(frame: Frame, path: Path) -> Frame:
    """The frame with the electrodes' positions from a table."""
    table = _read_table(path)
    (places, axes, depths), order = table.points, np.arange(len(table.remote))
    if table.labels is not None:
        order = np.array(sorted(order, key=table.labels.__getitem__))
    if frame.axes:
        rows, quadrupoles = _by_place(frame, table, order, path), frame.quadrupoles
    else:
        numbers = np.append(0, 1 + _by_label(frame, table, order, path))
        rows, quadrupoles = order, numbers[frame.quadrupoles.astype(np.intp)].astype(float)
    relief = None
    if depths is None and table.buried is not None:
        if not table.buried.any():
            depths = np.zeros(len(places))
        elif (lying := ~table.buried & ~table.remote).any():
            relief = places[lying]
    moved = frame._replace(
        path=path,
        electrodes=places[rows],
        axes=axes,
        quadrupoles=quadrupoles,
        depths=None if depths is None else depths[rows],
        relief=relief,
    )
    return without_electrodes(moved, table.remote[rows])


def _read_table(path: Path) -> _Table:
    table = read_table(path)
    values = table.values
    if table.columns[0] == "1":
        columns = [Column(name) for name in _unnamed(path, values)]
    else:
        found = (column_of(heading, NAMES) for heading in table.columns)
        columns = [
            x._replace(unit=x.unit or unit) for x, unit in zip(found, table.units, strict=True)
        ]
    used = [index for index, column in enumerate(columns) if column.name]
    sheet = Sheet(path, range(2, len(values) + 2), {})
    in_our_units(sheet, [columns[i] for i in used], values[:, used])
    if "x" not in sheet.values or (len(columns) == len(used) and not {*"yzd"} & {*sheet.values}):
        raise InputError(
            f"{path} needs the columns x and z, or x, y and z, in metres or with a unit. It has "
            f"{', '.join(table.columns[:8])[:100]}."
        )
    for heading, cells in table.texts.items():
        if (name := name_of(heading, NAMES)) in ("remote", "buried"):
            sheet.values[name] = np.array([cell.lower() in _YES for cell in cells], float)
    points = points_of(sheet, columns)
    remote = (sheet.get("remote") != 0) | is_remote(points.places)
    buried = sheet.values["buried"] != 0 if "buried" in sheet.values else None
    return _Table(points, remote, buried, _labels(sheet, table.names))


def _unnamed(path: Path, values: Array) -> list[str]:
    """The columns of a table with no header."""
    count, first = values.shape[1], values[:, 0]
    counts = first[0] in (0, 1) and bool((np.diff(first) == 1).all())
    if count == 4 and counts:
        return ["number", *"xyz"]
    steps = np.diff(values[:, min(1, count - 1)])
    # Electrodes 1 m apart look like a count. So it matters whether x could be the next column.
    in_doubt = counts and (steps.any() if count == 3 else first[0] == 1 and (steps > 0).all())
    if count not in (2, 3) or in_doubt:
        doubt = ", and the first could be x or the electrode's number" * bool(in_doubt)
        raise InputError(
            f"{path}: its {count} columns have no names{doubt}. Name them in a first row, as in "
            '"x,z", "x,y,z" or "number,x,z".'
        )
    return list("xz" if count == 2 else "xyz")


def _labels(sheet: Sheet, names: Sequence[str] | None) -> list[tuple[float, float]] | None:
    """From columns of numbers, or from names such as "12", "E12" or "2 12"."""
    if "number" in sheet.values:
        labels = list(
            zip(sheet.get("string", 1).tolist(), sheet.get("number").tolist(), strict=True)
        )
    else:
        parts = [[1.0, *map(float, re.findall(r"[0-9]{1,9}", name))] for name in names or ()]
        labels = [(each[-2], each[-1]) for each in parts if len(each) in (2, 3)]
    return labels if len(set(labels)) == len(sheet.lines) else None


def _by_label(frame: Frame, table: _Table, order: Indices, path: Path) -> Indices:
    """Where each electrode of a file with no positions stands in `order`."""
    wanted = [(string, number) for string, number, _ in frame.electrodes.tolist()]
    used = np.unique(frame.quadrupoles[frame.quadrupoles > 0]).astype(np.intp) - 1
    labels = [table.labels[row] for row in order] if table.labels else []
    if not labels or min(number for _, number in labels) == 0:
        labels = [(1.0, row + 1.0) for row in range(len(order))]
    numbers = [number for _, number in wanted]
    if len({string for string, _ in labels}) == 1:
        if len(set(numbers)) == len(numbers):
            wanted = [(labels[0][0], number) for number in numbers]
        elif len(wanted) == len(labels):
            wanted = labels
    index = {label: row for row, label in enumerate(labels)}
    rows = np.array([index.get(label, -1) for label in wanted])
    for electrode in used[rows[used] < 0][:1]:
        string, number = frame.electrodes[electrode, :2]
        within = f" of string {string:g}" * bool(np.ptp(frame.electrodes[:, 0]))
        raise InputError(
            f"{path} has {len(order)} electrodes, and none is the electrode {number:g}{within}, "
            f"which {frame.path} uses. Give a row for each, in their order"
            f"{', with the columns string and number' * bool(within)}."
        )
    return rows


def _by_place(frame: Frame, table: _Table, order: Indices, path: Path) -> Indices:
    """The table's row for each electrode of a file that has positions of its own."""
    own, places = frame.electrodes, table.points.places
    if len(order) != len(own):
        order = order[~table.remote[order]]
    is_grid = bool(np.ptp(own[:, :2], axis=0).all())
    if len(order) != len(own) or is_grid:  # Perhaps some were never used, or come in another order.
        axes = slice(1 + is_grid)
        apart, nearest = KDTree(places[:, axes]).query(own[:, axes], 2)
        is_sure = (apart[:, 0] < 1e-4).all() and (apart[:, 1] > 1e-4).all()
        if is_sure and len(np.unique(nearest[:, 0])) == len(own):
            return np.asarray(nearest[:, 0])
    if len(order) != len(own):
        raise InputError(
            f"{path} has {len(order)} electrodes, but {frame.path} has {len(own)}. Give a row for "
            "each, in their order along the cable."
        )
    if is_grid:
        gaps, neighbours = (found[:, 1] for found in KDTree(own).query(own, 2))
        new = np.linalg.norm(places[order] - places[order][neighbours], axis=1)
        low, high = np.percentile(new / np.maximum(gaps, 1e-9), [10, 90])
        if high > 2.5 * low:
            warn(
                path,
                f"neighbours in {frame.path.name} are far apart in this table. Check that its rows "
                "are in the file's order: by number, or else by x and then by y.",
            )
    return order
