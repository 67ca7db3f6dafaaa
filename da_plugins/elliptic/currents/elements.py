"""Lagrange finite elements on a grid, and their matrices for a conductivity of 1.

scikit-fem has these elements too. On a tensor grid they reduce to a few array products, which take
a small share of its time and memory.
"""

from functools import cached_property, reduce
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import k0e, k1e

from da_core import Array
from da_plugins.elliptic.currents.grid import Grid, lattice
from da_plugins.elliptic.fem.system import Indices


class Face(NamedTuple):
    """Quadrature on one side of the grid.

    `points` and `normals` are (cells, points, axes), with heights for depths. A normal points
    outwards, and is as long as its point's share of the area. `shapes` is (points, local).
    """

    cells: Indices
    points: Array
    normals: Array
    shapes: Array


@attrs.frozen(eq=False)
class Elements:
    """Polynomials of this degree along each axis, in each cell of the grid."""

    grid: Grid
    degree: int

    @cached_property
    def dofs(self) -> Indices:
        """Each cell's unknowns: (cells, local)."""
        shape, degree = self.grid.shape, self.degree
        counts = [degree * cells + 1 for cells in shape]
        first = np.ravel_multi_index(tuple(degree * self._cells.T), counts)
        local = np.indices([degree + 1] * len(shape)).reshape(len(shape), -1)
        return np.asarray(first[:, None] + np.ravel_multi_index(tuple(local), counts))

    def at(self, points: Array) -> tuple[Indices, Array]:
        """The cell of each point, and the values of that cell's shape functions there."""
        cells, shares = self.grid.locate(points)
        return np.ravel_multi_index(tuple(cells), self.grid.shape), _shapes(shares, self.degree)[0]

    def matrices(self, numbers: Array, lumping: float) -> Array:
        """∫ ∇u·∇v + k²uv for each wavenumber and cell: (wavenumbers, cells, local, local).

        The share `lumping` of each integral is taken at the nodes (the Gauss-Lobatto rule), and
        the rest at Gauss points. On the far sides, the potential falls off as that of a source at
        the survey's centre.
        """
        dimensions = len(self.grid.shape)
        points, weights = _rule(self.degree + 1, dimensions, lumping)
        values, slopes = _shapes(points, self.degree)
        _, inverses, volumes = self._mapped(np.arange(len(self._cells)), points)
        metric = inverses @ inverses.swapaxes(2, 3) * (volumes * weights)[..., None, None]
        products = np.einsum("qia,qjb->qabij", slopes, slopes).reshape(metric[0].size, -1)
        stiffness = metric.reshape(len(metric), -1) @ products
        mass = volumes * weights @ np.einsum("qi,qj->qij", values, values).reshape(len(values), -1)
        blocks = stiffness + numbers[:, None, None] ** 2 * mass
        centre = self.grid.upright(np.zeros((1, dimensions)))[0]
        for axis, end in list(np.ndindex(dimensions, 2)):
            if (axis, end) == (dimensions - 1, 0):
                continue
            face = self.face(axis, end, self.degree + 1)
            distances = np.linalg.norm(face.points - centre, axis=2)
            outwards = np.abs(((face.points - centre) * face.normals).sum(axis=2)) / distances
            scaled = numbers[:, None, None] * distances
            decay = (scaled * k1e(scaled) / k0e(scaled) if dimensions == 2 else 1) / distances
            pairs = np.einsum("qi,qj->qij", face.shapes, face.shapes).reshape(len(face.shapes), -1)
            blocks[:, face.cells] += decay * outwards @ pairs
        return np.asarray(blocks.reshape(len(numbers), -1, values.shape[1], values.shape[1]))

    def centres(self, cells: Indices) -> tuple[Array, Array]:
        """These cells' volumes, and at their centres the shape functions' gradients and values.

        The latter are (cells, axes + 1, local), with the values last.
        """
        middle = np.full((1, len(self.grid.shape)), 0.5)
        values, slopes = _shapes(middle, self.degree)
        _, inverses, volumes = self._mapped(cells, middle)
        gradients = (slopes[0] @ inverses[:, 0]).swapaxes(1, 2)
        return volumes[:, 0], np.hstack([gradients, np.tile(values, (len(cells), 1, 1))])

    def face(self, axis: int, end: int, order: int) -> Face:
        """The side at this end (0 or 1) of an axis, with `order` points along each cell's edge."""
        shape = self.grid.shape
        cells = np.flatnonzero(self._cells[:, axis] == end * (shape[axis] - 1))
        points, weights = _rule(order, len(shape) - 1)
        points = np.insert(points, axis, end, axis=1)
        places, inverses, volumes = self._mapped(cells, points)
        normals = (2 * end - 1) * inverses[:, :, axis] * (volumes * weights)[..., None]
        return Face(cells, places, normals, _shapes(points, self.degree)[0])

    @cached_property
    def _cells(self) -> Indices:
        return np.indices(self.grid.shape).reshape(len(self.grid.shape), -1).T

    @cached_property
    def _corners(self) -> Array:
        return self.grid.upright(lattice(self.grid.ticks))[Elements(self.grid, 1).dofs]

    def _mapped(self, cells: Indices, points: Array) -> tuple[Array, Array, Array]:
        """For points of the unit box in each cell: x, ∂(unit coordinates)/∂x, and |∂x/∂(…)|."""
        values, slopes = _shapes(points, 1)
        corners = self._corners[cells]
        maps = corners.swapaxes(1, 2)[:, None] @ slopes
        # The sides are vertical, so only the height depends on more than one coordinate.
        diagonal = np.einsum("cqaa->cqa", maps)
        inverses = np.eye(maps.shape[-1]) / diagonal[..., None]
        inverses[..., -1, :-1] = -maps[..., -1, :-1] / (diagonal[..., :-1] * diagonal[..., -1:])
        return values @ corners, inverses, np.abs(diagonal.prod(axis=2))


def _rule(order: int, dimensions: int, lumping: float = 0.0) -> tuple[Array, Array]:
    """Points and weights in the unit box. A blend of two rules acts as one symmetric rule."""
    points, weights = np.polynomial.legendre.leggauss(order)
    if lumping and order == 2:
        points = points * np.sqrt(1 + 2 * lumping)
    elif lumping:
        fourth = (1 - lumping) / 5 + lumping / 3  # The mean of x⁴; that of x² is exact in both.
        points = np.array([-1, 0, 1]) * np.sqrt(3 * fourth)
        weights = np.array([1, 18 * fourth - 2, 1]) / (9 * fourth)
    points, weights = (points + 1) / 2, weights / 2
    return lattice([points] * dimensions), lattice([weights] * dimensions).prod(axis=1)


def _shapes(points: Array, degree: int) -> tuple[Array, Array]:
    """The shape functions at points of the unit box, (points, local), and their gradients."""
    powers = np.arange(degree + 1)
    coefficients = np.linalg.inv(np.linspace(0, 1, degree + 1)[:, None] ** powers)
    values = points.T[..., None] ** powers @ coefficients
    slopes = powers * points.T[..., None] ** np.maximum(powers - 1, 0) @ coefficients

    def product(factors: list[Array]) -> Array:
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)

    axes = range(points.shape[1])
    gradients = [product([(slopes if a == b else values)[a] for a in axes]) for b in axes]
    return product(list(values)), np.stack(gradients, axis=2)
