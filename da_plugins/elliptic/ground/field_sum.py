"""The ground as a sum of random fields, one for each size and shape of feature.

Each field has a Gaussian correlation, which is a product over the grid's axes, so its root is a
Kronecker product of small matrices. A sum of such fields can be as rough as any Matérn field. The
evidence decides how much of each there is.
"""

import math
from functools import cached_property, reduce

import attrs
import numpy as np

from da_core import Array
from da_core.algebra import FactorSum, KroneckerFactor
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.surveys.layout import nearest_gaps

_SMALLEST, _RATIO = 0.6, 3.0  # The first length, in electrode spacings, and that to the next.
_FLATTENING = 4.0
_NEGLIGIBLE = 2e-3  # A mode with this share of the leading one's variance is dropped.


@attrs.frozen(eq=False)
class Fields:
    """The fields on some cells, each of unit variance."""

    cells: Cells
    std: float

    @cached_property
    def scales(self) -> list[KroneckerFactor]:
        """The fields. The first is the same everywhere, and the second hugs the surface."""
        *flat, depths = self.cells.axes
        spacing = float(np.quantile(nearest_gaps(self.cells.grid.survey.electrodes), 0.25))
        extent = max(float(np.ptp(axis)) for axis in self.cells.axes)
        count = max(2, math.ceil(math.log(extent / spacing / _SMALLEST, _RATIO)))
        lengths = spacing * _SMALLEST * _RATIO ** np.arange(count)

        def scale(across: float, down: float, taper: Array | float = 1.0) -> KroneckerFactor:
            vertical = _root(depths, down, taper)
            return KroneckerFactor([*(_root(axis, across) for axis in flat), vertical])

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

    def sum(self, variances: Array) -> FactorSum:
        """The covariance of the fields with these variances."""
        return FactorSum(self.scales, variances)

    def grams(self, slopes: Array) -> Array:
        """For each field, the covariance that it gives readings with this transposed Jacobian."""
        grams = np.empty((len(self.scales), slopes.shape[1], slopes.shape[1]))
        for scale, gram in zip(self.scales, grams, strict=True):
            gram[:] = scale.gram(slopes.T)
        return grams

    def matrix(self, variances: Array) -> Array:
        """The whole covariance."""
        parts = [[root @ root.T for root in scale.axes] for scale in self.scales]
        flat = np.array([reduce(_kron, each[:-1]) for each in parts])
        down = np.array([each[-1] for each in parts]) * variances[:, None, None]
        # (place, depth, other place, field) times (depth, field, other depth)
        whole = np.ascontiguousarray(flat.transpose(1, 2, 0))[:, None] @ down.swapaxes(0, 1)
        return np.asarray(whole.reshape(self.cells.count, -1))


def _kron(first: Array, second: Array) -> Array:
    return np.asarray(np.kron(first, second))


def _root(places: Array, length: float, taper: Array | float = 1.0) -> Array:
    correlation = np.exp(-0.5 * ((places[:, None] - places) / length) ** 2)
    values, vectors = np.linalg.eigh(correlation * np.outer(taper, taper))
    kept = values > _NEGLIGIBLE * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))
