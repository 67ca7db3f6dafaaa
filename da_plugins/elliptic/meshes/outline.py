"""A mesh of the disc, stretched to another outline with its electrodes at given places."""

import numpy as np
import skfem
from numpy.typing import NDArray
from skfem.models import laplace

from da_core import Array, InputError
from da_plugins.elliptic.fem.factors import Factors
from da_plugins.elliptic.meshes.simple import disc

Points = NDArray[np.complex128]

_COVERAGE = 0.25


def arclengths(outline: Points) -> Array:
    """The distance along a closed outline to each of its points, and then back to the first."""
    return np.append(0.0, np.cumsum(np.abs(np.roll(outline, -1) - outline)))


def nearest_places(outline: Points, points: Points) -> tuple[Array, Array]:
    """The share of the way round at which the outline is nearest to each point, and how near."""
    sides, along = np.roll(outline, -1) - outline, arclengths(outline)
    shares = np.clip(((points[:, None] - outline) / sides).real, 0, 1)
    gaps = np.abs(outline + shares * sides - points[:, None])
    side = gaps.argmin(axis=1)
    places = along[side] + shares[np.arange(len(points)), side] * np.abs(sides[side])
    return places / along[-1], gaps.min(axis=1)


class StretchedDisc:
    """Meshes that share their cells. The inner nodes follow the rim as a harmonic map does.

    Args:
        electrodes: Their number.
        spacing: The distance between inner nodes, in the disc of radius 1.
    """

    def __init__(self, electrodes: int, spacing: float) -> None:
        self.disc = disc(1.0, spacing, electrodes, _COVERAGE, -180 * _COVERAGE / electrodes)
        rim = self.disc.boundary_nodes()
        inner = np.setdiff1d(np.arange(self.disc.p.shape[1]), rim)
        stiffness = laplace.assemble(skfem.Basis(self.disc, self.disc.elem()))[inner]
        self.extension = np.zeros((self.disc.p.shape[1], len(rim)))
        self.extension[rim] = np.eye(len(rim))
        self.extension[inner] = -Factors(stiffness[:, inner]).solve(stiffness[:, rim].toarray())
        self.turns = np.arctan2(*self.disc.p[::-1, rim]) / (2 * np.pi) % 1

    def nodes(self, outline: Points, places: Array) -> Array:
        """The nodes, (nodes, 2), for electrodes at these rising shares of the way round."""
        count, along = len(places), arclengths(outline)
        gaps = np.diff(places, append=places[0] + 1)
        half = np.array([-0.5, 0.5]) * min(_COVERAGE / count, gaps.min() / 2)
        before = np.add.outer(np.arange(-1, count + 1), [-_COVERAGE / 2, _COVERAGE / 2]) / count
        after = np.add.outer(np.r_[places[-1] - 1, places, places[0] + 1], half)
        shares = np.interp(self.turns, before.ravel(), after.ravel()) % 1
        rim = np.interp(shares * along[-1], along, np.append(outline, outline[0]))
        return np.asarray(self.extension @ np.column_stack([rim.real, rim.imag]))

    def mesh(self, nodes: Array) -> skfem.Mesh:
        """The mesh with these nodes. It is refused if a cell has turned over."""
        signs = np.sign(_areas(nodes, self.disc) * _areas(self.disc.p.T, self.disc))
        if abs(signs.sum()) < len(signs):
            raise InputError(
                "the outline crosses itself, or is too deeply notched to be meshed. List its "
                "points in their order round the body, or give a mesh with elliptic.mesh-file."
            )
        return skfem.MeshTri(nodes.T.copy(), self.disc.t).with_boundaries(self.disc.boundaries)


def _areas(nodes: Array, mesh: skfem.Mesh) -> Array:
    return np.asarray(np.linalg.det(nodes[mesh.t.T[:, 1:]] - nodes[mesh.t.T[:, :1]]))
