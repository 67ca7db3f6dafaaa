"""Meshes of a disc and of a rectangle."""

import math
from numbers import Integral, Real

import numpy as np
import skfem
from scipy.spatial import Delaunay

from da_core import Array, InputError, fields

MOST_NODES = 2_000_000
_GROWTH = 1.35  # of the spacing, from one ring to the next


def disc(
    radius: float = 1.0,
    spacing: float | None = None,
    electrodes: int = 0,
    coverage: float = 0.5,
    first_angle: float = 90.0,
    refine: int = 2,
) -> skfem.Mesh:
    """A mesh of a disc about the origin, finer along its rim if it has electrodes.

    The electrodes are the boundaries `electrode1`, `electrode2`, …, counted anticlockwise.

    Args:
        radius: The disc's radius.
        spacing: The distance between inner nodes; by default a twentieth of the radius.
        electrodes: The number of equally spaced electrodes.
        coverage: The share of the rim that they cover.
        first_angle: Where the first electrode starts, in degrees.
        refine: The least number of edges along each electrode.
    """
    radius = positive(radius, "radius")
    spacing = radius / 20 if spacing is None else min(positive(spacing, "spacing"), radius / 2)
    _whole(electrodes, "electrodes", 0, 1024)
    _whole(refine, "refine", 1, 256)
    if not 0.01 <= positive(coverage, "coverage") <= 0.99:
        raise InputError(f"coverage must be between 0.01 and 0.99, not {coverage}.")
    check_node_count(4 * (radius / spacing) * (radius / spacing))
    start = math.radians(float(fields.array([first_angle], "first_angle", 1)[0]))
    turns = _rim(electrodes, coverage, refine, spacing / (2 * math.pi * radius))
    points = _rings(radius, spacing, turns) * np.exp(1j * start)
    nodes = np.array([points.real, points.imag])
    mesh = skfem.MeshTri(nodes, Delaunay(nodes.T).simplices.T.copy())
    if not electrodes:
        return mesh
    rim = mesh.boundary_facets()
    angles = np.angle(points[mesh.facets[:, rim]].sum(axis=0)) - start
    number, along = np.divmod(angles / (2 * math.pi) % 1 * electrodes, 1)
    return mesh.with_boundaries(
        {f"electrode{i + 1}": rim[(number == i) & (along < coverage)] for i in range(electrodes)}
    )


def rectangle(x: Array, y: Array, spacing: float) -> skfem.Mesh:
    """A mesh of a rectangle, with the boundaries `left`, `right`, `bottom` and `top`.

    Args:
        x: The left and right ends.
        y: The lower and upper ends.
        spacing: The largest distance between nodes along an axis.
    """
    spacing = positive(spacing, "spacing")
    ends = [fields.array(x, "x", 2).tolist(), fields.array(y, "y", 2).tolist()]
    if any(high <= low for low, high in ends):
        raise InputError(f"x and y must each rise from one end to the other, not {ends}.")
    steps = [(high - low) / spacing for low, high in ends]
    check_node_count(math.prod(step + 1 for step in steps))
    ticks = [
        np.linspace(low, high, math.ceil(step * (1 - 1e-9)) + 1)
        for (low, high), step in zip(ends, steps, strict=True)
    ]
    mesh = skfem.MeshTri.init_tensor(*ticks)
    sides = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    corners = mesh.p[:, mesh.facets]
    return mesh.with_boundaries(
        {
            name: np.flatnonzero((corners[axis] == ends[axis][end]).all(axis=0))
            for name, (axis, end) in sides.items()
        }
    )


def positive(value: object, name: str) -> float:
    """`value`, checked to be a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def check_node_count(count: float, most: int = MOST_NODES) -> None:
    """Refuse a mesh that is too large, before it is made."""
    if not count <= most:
        raise InputError(
            f"the mesh would have about {count:.3g} nodes, and the limit is {most:,}. "
            "Raise its spacing, and check that all lengths have the same unit."
        )


def _whole(value: object, name: str, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


def _rim(electrodes: int, coverage: float, refine: int, step: float) -> Array:
    """The rim's nodes, in turns, with one at each end of an electrode."""
    if not electrodes:
        return np.linspace(0, 1, math.ceil(1 / step), endpoint=False)
    on = max(refine, math.ceil(coverage / electrodes / step))
    off = max(1, round(on * (1 - coverage) / coverage))
    check_node_count(5 * electrodes * (on + off))
    period = np.concatenate(
        [
            np.linspace(0, coverage, on, endpoint=False),
            np.linspace(coverage, 1, off, endpoint=False),
        ]
    )
    return np.asarray(np.add.outer(np.arange(electrodes), period).ravel() / electrodes)


def _rings(radius: float, spacing: float, rim: Array) -> np.typing.NDArray[np.complex128]:
    """Nodes on rings, whose spacing grows from the rim's to `spacing`, and at the centre."""
    rings = [radius * np.exp(2j * np.pi * rim)]
    step = 2 * math.pi * radius / len(rim)
    radius -= 0.8 * step
    while radius > 0.55 * spacing:
        step = min(spacing, step * _GROWTH)
        count = max(4, round(2 * math.pi * radius / step))
        rings.append(radius * np.exp(2j * np.pi * (np.arange(count) + len(rings) / 2) / count))
        radius -= math.sqrt(0.75) * (step + min(spacing, step * _GROWTH)) / 2
    return np.concatenate([*rings, [0]])
