"""Meshes from files, through meshio."""

import contextlib
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import skfem

from da_core import Array, InputError
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.meshes.abaqus import check_abaqus
from da_plugins.elliptic.meshes.simple import check_node_count, positive

_MOST_BYTES = 2**30
# meshio's formats that hold one mesh in one file, and whose readers stop at a file's end.
_FORMATS = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu", ".mesh": "medit", ".inp": "abaqus"}
# A kind of cell: its mesh, and the kind of its facets.
_KINDS = {
    "triangle": (skfem.MeshTri1, "line"),
    "quad": (skfem.MeshQuad1, "line"),
    "tetra": (skfem.MeshTet1, "triangle"),
}


def read_mesh(file: Path, scale: float = 1.0) -> skfem.Mesh:
    """A mesh of triangles, quadrilaterals or tetrahedra from a file.

    Named groups of edges or faces, such as Gmsh's physical groups, become named boundaries. Nodes
    that belong to no cell are dropped; the others keep their order.

    Args:
        file: Gmsh (.msh), VTK (.vtk, .vtu), Medit (.mesh) or Abaqus (.inp).
        scale: A factor on all coordinates: 0.001 turns millimetres into metres.
    """
    file, scale = Path(file), positive(scale, "scale")
    content = _content(file)
    kind, cells = _cells(file, content)
    used, cells = np.unique(cells, return_inverse=True)
    check_node_count(len(used))
    if used[0] < 0 or used[-1] >= len(content.points):
        raise InputError(f"{file}: a cell has a node that the file does not list. Export it again.")
    points = _coordinates(file, content.points[used], 3 if kind == "tetra" else 2) * scale
    _check_sizes(file, points[cells], simplex=kind != "quad")
    mesh = _KINDS[kind][0](points.T.copy(), cells.T.copy())
    boundaries = _boundaries(content, _KINDS[kind][1], used[mesh.facets.T])
    return mesh.with_boundaries(boundaries) if boundaries else mesh


def _content(file: Path) -> Any:
    import meshio

    name = _FORMATS.get(file.suffix.lower())
    if not file.is_file():
        raise InputError(f"{file}: there is no such file. Check its name and its folder.")
    if name is None:
        raise InputError(
            f"{file}: a mesh file ends in one of {', '.join(_FORMATS)}. Convert it with "
            "`meshio convert`."
        )
    if file.stat().st_size > _MOST_BYTES:
        raise InputError(f"{file} is larger than the limit of 1 GiB. Make a coarser mesh.")
    if name == "abaqus":
        check_abaqus(file)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            content = getattr(meshio, name).read(str(file))
        content.cell_sets_dict  # noqa: B018 - it fails here if the groups are damaged.
    except Exception as error:  # A damaged file can make meshio raise anything.
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        if "Incompatible cell data" in detail and name == "gmsh":
            raise InputError(
                f"{file} has cells outside its physical groups, as Gmsh writes with Mesh.SaveAll "
                '("Save all elements"). Turn that off, and put the surface or volume in a physical '
                "group."
            ) from error
        raise InputError(
            f"{file} cannot be read as a {name} mesh ({detail}). Export it again."
        ) from error
    return content


def _cells(file: Path, content: Any) -> tuple[str, Indices]:
    blocks = [block for block in content.cells if len(block.data)]
    highest = max((block.dim for block in blocks), default=0)
    kinds = sorted({block.type for block in blocks if block.dim == highest})
    if len(kinds) != 1 or kinds[0] not in _KINDS:
        raise InputError(
            f"{file} has cells of the kinds: {', '.join(kinds) or 'none'}. Export a first-order "
            "mesh of triangles alone, quadrilaterals alone or tetrahedra alone. In Gmsh, put its "
            "surface or volume in a physical group."
        )
    cells = [np.asarray(block.data) for block in blocks if block.type == kinds[0]]
    if any(part.shape[1:] != (3 if kinds[0] == "triangle" else 4,) for part in cells):
        raise InputError(f"{file}: a cell has the wrong number of nodes. Export it again.")
    # Gmsh lists a cell once for each group that it is in.
    listed = np.concatenate(cells).astype(np.intp)
    return kinds[0], listed[np.sort(np.unique(np.sort(listed), axis=0, return_index=True)[1])]


def _coordinates(file: Path, points: Any, dimensions: int) -> Array:
    points = np.asarray(points, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] < dimensions or not (np.abs(points) < 1e30).all():
        raise InputError(
            f"{file}: each node needs {dimensions} finite coordinates. Export it again."
        )
    extents = np.ptp(points, axis=0)
    axes = np.sort(np.argsort(-extents, kind="stable")[:dimensions])
    if np.delete(extents, axes).sum() > 1e-9 * extents.max():
        raise InputError(
            f"{file} is a surface in space. A plane mesh must have the same x, y or z at every "
            "node; for a solid, mesh its volume."
        )
    return np.asarray(points[:, axes])


def _check_sizes(file: Path, corners: Array, simplex: bool) -> None:
    """Refuse flat cells, and quadrilaterals that are not convex."""
    if simplex:
        sides = (corners[:, 1:] - corners[:, :1])[:, None]
    else:
        sides = np.stack([np.roll(corners, shift, axis=1) - corners for shift in (1, -1)], axis=2)
    sizes = np.linalg.det(sides)
    least = 1e-12 * np.abs(sides).max(axis=(1, 2, 3)) ** corners.shape[2]
    if (flat := ~((sizes.min(axis=1) > least) | (sizes.max(axis=1) < -least))).any():
        raise InputError(
            f"{file}: the cell at {corners[flat.argmax()].mean(axis=0).tolist()} is flat or "
            "folded. Mesh the domain again."
        )


def _boundaries(content: Any, kind: str, facets: Indices) -> dict[str, Indices]:
    """The named groups of facets. `facets` has the file's numbers for the nodes of each."""
    listed = content.cells_dict.get(kind, np.empty((0, 0)))
    groups = {
        name: members[kind]
        for name, members in content.cell_sets_dict.items()
        if kind in members and not name.startswith("gmsh:")
    }
    tags = content.cell_data_dict.get("gmsh:physical", {}).get(kind)
    for name, entry in content.field_data.items():
        if tags is not None and np.shape(entry) == (2,) and entry[1] == facets.shape[1] - 1:
            groups.setdefault(name, np.flatnonzero(tags == entry[0]))
    number = {tuple(sorted(nodes)): index for index, nodes in enumerate(facets.tolist())}
    found = {
        name: {number.get(tuple(sorted(nodes))) for nodes in listed[members].tolist()} - {None}
        for name, members in groups.items()
    }
    return {name: np.sort(np.array(list(indices))) for name, indices in found.items() if indices}
