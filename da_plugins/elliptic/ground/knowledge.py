"""What is known of the ground besides the survey: borehole logs and boundaries."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree

from da_core import Array, EllidaWarning, InputError, read_table
from da_plugins.elliptic.currents.grid import lattice
from da_plugins.elliptic.fem.system import Indices, Sparse
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.surveys.layout import nearest_gaps
from da_plugins.elliptic.surveys.relief import heights

_ERROR = 0.2
_CALIBRATION = 0.5  # The share of a log's variance that is the same all along it.
_SLACK = 0.25  # How far a point may lie above the grid's surface, in spacings of the electrodes.
_SAMPLES = 4000


class Log(NamedTuple):
    """A borehole log on the cells that it passes through.

    Args:
        path: Its file.
        points: Its rows' positions.
        cells: Those cells.
        values: The mean of its ln(resistivity) in each.
        errors: The standard deviation of that as the cell's value.
    """

    path: Path
    points: Array
    cells: Indices
    values: Array
    errors: Array

    def whitened(self, size: int) -> tuple[Sparse, Array]:
        """Combinations of a state's components, and their values, whose errors are N(0, I)."""
        correlation = _CALIBRATION + (1 - _CALIBRATION) * np.eye(len(self.cells))
        root = self.errors[:, None] * np.linalg.cholesky(correlation)
        whitener = solve_triangular(root, np.eye(len(root)), lower=True)
        chosen = sparse.eye_array(size, format="csr")[self.cells]
        return sparse.csr_array(whitener) @ chosen, whitener @ self.values


class Boundary(NamedTuple):
    """A known boundary.

    Args:
        points: Those that it passes through.
        sides: For each cell of the ground, whether it lies on the one side.
        beyond: For each, how far it lies past the boundary's end.
    """

    points: Array
    sides: np.typing.NDArray[np.bool_]
    beyond: Array


def read_logs(path: Path, cells: Cells) -> list[Log]:
    """One log for each borehole in a table of x, z, resistivity and perhaps y and error."""
    points, columns = _read(path, cells, {"resistivity": "Ω·m"})
    resistivity = columns["resistivity"]
    errors = columns.get("error", np.full(len(points), _ERROR))
    for name, values in (("resistivity", resistivity), ("error", errors)):
        if values.min() <= 0:
            raise InputError(
                f"{path}, row {values.argmin() + 1}: {name} must be above 0, not {values.min():g}."
            )
    places, inside = _placed(path, points, cells)
    if not inside.all():
        text = f"{path}: {(~inside).sum()} of its rows lie outside the section, and are left out. "
        warnings.warn(text + _extent(cells), EllidaWarning, stacklevel=2)
    starts = [[part.start] for part in cells.grid.core]
    homes = np.ravel_multi_index(
        tuple(np.subtract(cells.grid.locate(places)[0], starts)), cells.shape, mode="clip"
    )
    logs, columns_of_cells = [], homes // cells.shape[-1]
    for column in np.unique(columns_of_cells[inside]):
        rows = inside & (columns_of_cells == column)
        own, group, counts = np.unique(homes[rows], return_inverse=True, return_counts=True)
        weights, values = errors[rows] ** -2.0, np.log(resistivity[rows])
        total = np.bincount(group, weights)
        means = np.bincount(group, weights * values) / total
        # More rows in a cell do not make a log better, and thin beds leave its value open.
        scatter = np.bincount(group, weights * (values - means[group]) ** 2)
        logs.append(
            Log(path, points[rows], own, means, np.sqrt(np.maximum(counts, scatter) / total))
        )
    return logs


def read_boundary(path: Path, cells: Cells) -> Boundary:
    """A line through the points x, z of a table, or a surface through its points x, y, z."""
    points, _ = _read(path, cells, {})
    if len(np.unique(points, axis=0)) < points.shape[1]:
        raise InputError(
            f"{path}: a boundary needs {points.shape[1]} or more different points, not "
            f"{len(np.unique(points, axis=0))}."
        )
    _placed(path, points, cells)
    centres = cells.grid.placed(lattice(cells.axes))
    if points.shape[1] == 2:
        return _line(points, centres)
    apart = KDTree(points[:, :2]).query(centres[:, :2])[0]
    beyond = np.maximum(apart - nearest_gaps(points).max(), 0.0)
    return Boundary(points, centres[:, 2] < heights(points, centres[:, :2]), beyond)


def _line(points: Array, centres: Array) -> Boundary:
    """The points are joined in the file's order, or from left to right if that is shorter."""

    def lengths(path: Array) -> Array:
        return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))

    points = min(points, points[np.argsort(points[:, 0])], key=lambda path: lengths(path)[-1])
    along = lengths(points)
    steps = np.linspace(0, along[-1], _SAMPLES)
    line = np.column_stack([np.interp(steps, along, axis) for axis in points.T])
    nearest = KDTree(line).query(centres)[1]
    tangents, offsets = np.gradient(line, steps, axis=0)[nearest], centres - line[nearest]
    sides = tangents[:, 0] * offsets[:, 1] < tangents[:, 1] * offsets[:, 0]
    is_open = not np.array_equal(points[0], points[-1])
    past = np.isin(nearest, [0, _SAMPLES - 1]) * is_open
    return Boundary(points, sides, past * np.abs((tangents * offsets).sum(axis=1)))


def _read(path: Path, cells: Cells, needed: dict[str, str]) -> tuple[Array, dict[str, Array]]:
    """A table's positions in the survey's axes, and its columns."""
    axes = "xz" if len(cells.shape) == 2 else "xyz"
    whole = read_table(path, allow_missing=True)
    present = {
        name.strip().lower(): unit for name, unit in zip(whole.columns, whole.units, strict=True)
    }
    wanted = dict.fromkeys(axes + "y" * ("y" in present), "m") | needed
    columns = dict(zip(wanted, read_table(path, wanted).values.T, strict=True))
    if "error" in present:
        share = 0.01 if present["error"] == "%" else 1.0
        columns["error"] = share * read_table(path, ["error"]).values[:, 0]
    if axes == "xz" and np.abs(aside := columns.get("y", np.zeros(1))).max() > cells.depth:
        raise InputError(
            f"{path}: y is {aside[np.abs(aside).argmax()]:g}, which is far beside the profile. "
            "Give x as the distance along the line, and y as that from it."
        )
    return np.column_stack([columns[axis] for axis in axes]), columns


def _placed(path: Path, points: Array, cells: Cells) -> tuple[Array, np.typing.NDArray[np.bool_]]:
    """The points in the grid's axes, and whether each lies within the state's cells."""
    grid = cells.grid
    flat = (points[:, :-1] - grid.origin) @ grid.turn.T
    low, high = np.array([[edges[0], edges[-1]] for edges in cells.edges]).T
    depths = grid.interpolated(grid.surface, flat) - points[:, -1]
    under = ((flat >= low[:-1]) & (flat <= high[:-1])).all(axis=1)
    if (above := under & (depths < -_SLACK * grid.survey.spacing)).any():
        row = int(above.argmax())
        raise InputError(
            f"{path}, row {row + 1}: z is {points[row, -1]:g}, above the ground at z = "
            f"{points[row, -1] + depths[row]:g}. Give z as a height, as for the electrodes."
        )
    inside = under & (depths <= high[-1])
    spans = (flat.min(axis=0) <= high[:-1]).all() and (flat.max(axis=0) >= low[:-1]).all()
    crosses = spans and not under.any() and depths.min() <= high[-1]
    if not (inside.any() or crosses):
        first = ", ".join(f"{value:g}" for value in points[0])
        raise InputError(
            f"{path} lies outside the section: its first point is ({first}). {_extent(cells)}"
        )
    return np.column_stack([flat, np.maximum(depths, 0.0)]), inside


def _extent(cells: Cells) -> str:
    x = cells.nodes[:, 0]
    return (
        f"The section reaches from x = {x.min():.6g} to {x.max():.6g}, and {cells.depth:.3g} m "
        "under the ground, which operator.depth sets. z is a height, as for the electrodes."
    )
