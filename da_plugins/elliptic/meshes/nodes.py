"""A state holds one value for each node of a mesh. These matrices carry it elsewhere."""

from typing import Any

import attrs
import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree

from da_core import Array, InputError, Outputs
from da_plugins.elliptic.fem.system import Indices, Sparse

_KINDS = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshQuad1, skfem.MeshTet1, skfem.MeshHex1)
_CANDIDATES = 10


def check_mesh(owner: object, field: "attrs.Attribute[Any] | None", mesh: Any) -> None:
    """A validator for a scikit-fem mesh whose nodes are the corners of its cells."""
    name = type(owner).__name__
    if type(mesh) not in _KINDS:
        raise InputError(
            f"{name}: mesh must be a scikit-fem mesh of straight lines, triangles, quadrilaterals, "
            f"tetrahedra or hexahedra, not {type(mesh).__name__}. See elliptic.mesh-file."
        )
    if len(np.unique(mesh.t)) != mesh.p.shape[1]:
        raise InputError(
            f"{name}: some nodes of the mesh belong to no cell. Call its remove_unused_nodes()."
        )


def check_triangles(owner: object, field: "attrs.Attribute[Any] | None", mesh: Any) -> None:
    """A validator for a plane mesh of triangles."""
    check_mesh(owner, field, mesh)
    if type(mesh) is not skfem.MeshTri1:
        raise InputError(
            f"{type(owner).__name__} needs a plane mesh of triangles, not {type(mesh).__name__}."
        )


def geometry(mesh: Any) -> Outputs:
    """What a result must hold for its state to be drawn."""
    return {
        "mesh_nodes": (("state", "mesh_axis"), mesh.p.T),
        "mesh_cells": (("mesh_cell", "mesh_corner"), mesh.t.T),
    }


def cell_means(mesh: Any) -> Sparse:
    """The mean over each cell's corners: (cells, nodes)."""
    return _weighted(mesh.t.T, np.full(mesh.t.T.shape, 1 / len(mesh.t)), mesh.p.shape[1])


def interpolation(nodes: Array, triangles: Indices, points: Array) -> tuple[Sparse, Any]:
    """Linear interpolation, (points, nodes), and which of the points lie in the mesh.

    A point outside takes the value of its nearest node.
    """
    corners = nodes[triangles]
    inverses = np.linalg.inv(np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2))
    lifted = np.column_stack([points, np.ones(len(points))])
    tree = KDTree(corners.mean(axis=1))
    chosen = triangles[:1].repeat(len(points), axis=0)
    weights = np.zeros((len(points), 3))
    left = np.arange(len(points))
    # A long, thin triangle may hold a point that is nearer to the centres of several others.
    for count in (1, _CANDIDATES, 5 * _CANDIDATES):
        near = tree.query(points[left], np.arange(min(count, len(corners))) + 1)[1]
        for cell in near.T:
            trial = np.einsum("pi,pij->pj", lifted[left], inverses[cell])
            hit = trial.min(axis=1) >= -1e-9
            chosen[left[hit]], weights[left[hit]] = triangles[cell[hit]], trial[hit]
        left = left[~weights[left].any(axis=1)]
    within = weights.any(axis=1)
    chosen[left, 0], weights[left, 0] = KDTree(nodes).query(points[left])[1], 1.0
    return _weighted(chosen, weights, len(nodes)), within


def _weighted(nodes: Indices, weights: Array, size: int) -> Sparse:
    rows = np.repeat(np.arange(len(nodes)), nodes.shape[1])
    matrix = sparse.csr_array((weights.ravel(), (rows, nodes.ravel())), shape=(len(nodes), size))
    matrix.eliminate_zeros()
    return matrix
