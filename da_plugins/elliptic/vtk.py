"""A result on a mesh, as files for ParaView."""

from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from da_core import InputError, replacing

if TYPE_CHECKING:
    import xarray as xr

# For the number of axes and of corners: the kind of cell, and VTK's order of scikit-fem's corners.
_CELLS = {
    (1, 2): ("line", [0, 1]),
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 4): ("quad", [0, 1, 2, 3]),
    (3, 4): ("tetra", [0, 1, 2, 3]),
    (3, 8): ("hexahedron", [0, 3, 6, 2, 1, 5, 7, 4]),
}
# The corners next to the first, and the order that turns a cell inside out.
_MIRRORS = {
    "tetra": ([1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": ([1, 3, 4], [4, 5, 6, 7, 0, 1, 2, 3]),
}


def write_vtu(result: "xr.Dataset", path: Path) -> None:
    """The last time, with every variable that has a value at each node."""
    _check(result)
    _write(result, result.sizes["time"] - 1, path)


def write_pvd(result: "xr.Dataset", path: Path) -> None:
    """A list of all times. Their .vtu files go in a folder beside it."""
    _check(result)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for frame, time in enumerate(result["time"].values.tolist()):
        name = f"{path.stem}_frames/{frame:04d}.vtu"
        _write(result, frame, path.parent / name)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=name)
    ElementTree.indent(root)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)


def _check(result: "xr.Dataset") -> None:
    if "mesh_cells" not in result or "mesh_nodes" not in result or not result.sizes["time"]:
        raise InputError("this result has no estimate on a mesh. Export it as .csv.")
    if (shape := (result.sizes["mesh_axis"], result.sizes["mesh_corner"])) not in _CELLS:
        raise InputError(
            f"cells with {shape[1]} corners in {shape[0]} dimensions are not written. Use .csv."
        )


def _write(result: "xr.Dataset", frame: int, path: Path) -> None:
    import meshio

    nodes, cells = result["mesh_nodes"].values, result["mesh_cells"].values.astype(np.intp)
    kind, order = _CELLS[nodes.shape[1], cells.shape[1]]
    points, cells = np.zeros((len(nodes), 3)), cells[:, order]
    is_section = nodes.shape[1] == 2 and ("grid_shape" in result or "plume_centre" in result)
    points[:, [0, 2] if is_section else list(range(nodes.shape[1]))] = nodes
    if kind in _MIRRORS:  # ParaView takes an inverted cell's volume as negative.
        corners, mirror = _MIRRORS[kind]
        inverted = np.linalg.det(points[cells[:, corners]] - points[cells[:, :1]]) < 0
        cells[inverted] = cells[inverted][:, mirror]
    values = {}
    for name, variable in result.data_vars.items():
        if variable.dims in (("state",), ("time", "state")) and variable.dtype.kind in "biuf":
            row = variable[frame] if variable.ndim == 2 else variable
            values[str(name)] = row.values.astype(np.float64)
    with replacing(path) as draft:
        meshio.Mesh(points, [(kind, cells)], values).write(draft, "vtu")
