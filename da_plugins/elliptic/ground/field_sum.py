"""The ground as a sum of random fields, one for each size and shape of feature.

Each field has a Gaussian correlation, which is a product over the grid's axes, so its root is a
Kronecker product of small matrices. A sum of such fields can be as rough as any Matérn field. The
evidence decides how much of each there is.
"""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse.linalg import LinearOperator

from da_core import Array, Covariance
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.surveys.layout import nearest_gaps

_SMALLEST, _RATIO = 0.6, 3.0  # The first length, in electrode spacings, and that to the next.
_FLATTENING = 4.0
_NEGLIGIBLE = 2e-3  # A mode with this share of the leading one's variance is dropped.


class Scale(NamedTuple):
    """One field of unit variance: its correlation lengths, and its root along each axis."""

    across: float
    down: float
    roots: list[Array]

    def project(self, values: Array) -> Array:
        """Lᵀ times columns of states."""
        return _along_axes([root.T for root in self.roots], values)

    def expand(self, white: Array) -> Array:
        """L times columns of modes."""
        return _along_axes(self.roots, white)

    @property
    def modes(self) -> int:
        return math.prod(root.shape[1] for root in self.roots)


@attrs.frozen(eq=False)
class FieldSum(Covariance):
    """The fields on some cells. As a covariance, it is their sum before any data."""

    cells: Cells
    std: float

    @cached_property
    def scales(self) -> list[Scale]:
        """The fields. The first is the same everywhere, and the second hugs the surface."""
        *flat, depths = self.cells.axes
        spacing = float(np.quantile(nearest_gaps(self.cells.grid.survey.electrodes), 0.25))
        extent = max(float(np.ptp(axis)) for axis in self.cells.axes)
        count = max(2, math.ceil(math.log(extent / spacing / _SMALLEST, _RATIO)))
        lengths = spacing * _SMALLEST * _RATIO ** np.arange(count)

        def scale(across: float, down: float, taper: Array | float = 1.0) -> Scale:
            vertical = _root(depths, down, taper)
            return Scale(across, down, [*(_root(axis, across) for axis in flat), vertical])

        return [
            scale(math.inf, math.inf),
            scale(spacing / 3, spacing / 3, np.exp(-depths / (0.5 * spacing))),
            *(scale(length, length) for length in lengths if length < 2 * depths[-1]),
            *(scale(length, length / _FLATTENING) for length in lengths[1:]),
            *(scale(math.inf, length) for length in lengths if length < depths[-1] / 2),
        ]

    @property
    def variances(self) -> Array:
        """That of each field, before any data."""
        others = len(self.scales) - 1
        return np.asarray(np.append(1.0, np.full(others, 1 / (others - 1))) * self.std**2)

    def draws(self, variances: Array, count: int, rng: Generator) -> Array:
        """Rows of the sum of the fields with these variances."""
        total = np.zeros((self.cells.count, count))
        for scale, variance in zip(self.scales, variances, strict=True):
            total += math.sqrt(variance) * scale.expand(rng.standard_normal((scale.modes, count)))
        return np.ascontiguousarray(total.T)

    def times(self, variances: Array, columns: Array) -> Array:
        """The covariance times columns of states."""
        total = np.zeros(columns.shape)
        for scale, variance in zip(self.scales, variances, strict=True):
            total += scale.expand(variance * scale.project(columns))
        return total

    def grams(self, slopes: Array) -> Array:
        """For each field, the covariance that it gives readings with this transposed Jacobian."""
        grams = np.empty((len(self.scales), slopes.shape[1], slopes.shape[1]))
        for scale, gram in zip(self.scales, grams, strict=True):
            features = scale.project(slopes)
            np.matmul(features.T, features, out=gram)
        return grams

    def gram(self, variances: Array, slopes: Array) -> Array:
        """The sum of `grams` times these variances, with only one of them held at a time."""
        total = np.zeros((slopes.shape[1], slopes.shape[1]))
        for scale, variance in zip(self.scales, variances, strict=True):
            features = scale.project(slopes)
            total += variance * (features.T @ features)
        return total

    def diagonal(self, variances: Array) -> Array:
        """The variance of each cell."""
        squares = ([(root**2).sum(axis=1) for root in scale.roots] for scale in self.scales)
        return np.asarray(variances @ [reduce(_kron, each) for each in squares])

    def matrix(self, variances: Array) -> Array:
        """The whole covariance."""
        parts = [[root @ root.T for root in scale.roots] for scale in self.scales]
        flat = np.array([reduce(_kron, each[:-1]) for each in parts])
        down = np.array([each[-1] for each in parts]) * variances[:, None, None]
        # (place, depth, other place, field) times (depth, field, other depth)
        whole = np.ascontiguousarray(flat.transpose(1, 2, 0))[:, None] @ down.swapaxes(0, 1)
        return np.asarray(whole.reshape(self.cells.count, -1))

    @property
    def factor(self) -> LinearOperator:
        scales, size = self.scales, self.cells.count
        stds, ends = np.sqrt(self.variances), np.cumsum([scale.modes for scale in scales])

        def expand(white: Array) -> Array:
            parts = zip(scales, stds, np.split(white.reshape(ends[-1], -1), ends[:-1]), strict=True)
            return np.asarray(sum(std * scale.expand(part) for scale, std, part in parts))

        def project(values: Array) -> Array:
            pairs = zip(scales, stds, strict=True)
            return np.vstack(
                [std * scale.project(values.reshape(size, -1)) for scale, std in pairs]
            )

        return LinearOperator((size, ends[-1]), expand, project, expand, np.float64, project)


def _kron(first: Array, second: Array) -> Array:
    return np.asarray(np.kron(first, second))


def _root(places: Array, length: float, taper: Array | float = 1.0) -> Array:
    correlation = np.exp(-0.5 * ((places[:, None] - places) / length) ** 2)
    values, vectors = np.linalg.eigh(correlation * np.outer(taper, taper))
    kept = values > _NEGLIGIBLE * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def _along_axes(matrices: list[Array], columns: Array) -> Array:
    """The Kronecker product of the matrices, times the columns."""
    sizes, count = [matrix.shape[1] for matrix in matrices], columns.shape[1]
    # Taking first the axis that shrinks most keeps the arrays small.
    for axis in np.argsort([len(matrix) / matrix.shape[1] for matrix in matrices]):
        columns = matrices[axis] @ columns.reshape(math.prod(sizes[:axis]), sizes[axis], -1)
        sizes[axis] = len(matrices[axis])
    return columns.reshape(-1, count)
