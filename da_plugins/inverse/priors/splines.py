"""Smooth random fields on any points, from cubic B-splines with independent coefficients.

The correlation of one such field is within a few percent of a Gaussian curve. A Matérn field is a
sum of fields with Gaussian correlations, so a few of these, with widths that double, stand for it.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import brentq
from scipy.spatial import KDTree

from da_core import Array
from da_core.algebra import Factor

_WIDTH_PER_KNOT = math.sqrt(2 / 3)  # The standard deviation of a cubic B-spline's autocorrelation.
_AT_LENGTH = (1 + math.sqrt(3)) * math.exp(-math.sqrt(3))  # Matérn's correlation over its length.
_MOST_HALVINGS = 12


@attrs.frozen(eq=False)
class SplineField(Factor):
    """A field of unit variance, with a correlation of about exp(−Σ (distance / widths)² / 2).

    Args:
        points: (points, axes).
        widths: One for each axis. With infinite ones the field is constant, and with zeros its
            values are independent.
        regions: A whole number for each point. Points of different regions are independent.
    """

    points: Array
    widths: Array
    regions: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.points), int(self._basis.shape[1])

    def expand(self, coordinates: Array) -> Array:
        return np.asarray(self._basis @ coordinates.T).T

    def reduce(self, gradients: Array) -> Array:
        return np.asarray(self._basis.T @ gradients.T).T

    def variances(self) -> Array:
        return np.ones(len(self.points))

    @cached_property
    def _basis(self) -> Any:
        count = len(self.points)
        if not self.widths.any():
            return sparse.eye_array(count, format="csr")
        values, knots = np.ones((count, 1)), self.regions[:, None].astype(np.int64)
        for axis, width in zip(self.points.T, self.widths, strict=True):
            if not (math.isfinite(width) and np.ptp(axis)):
                continue
            first, t = np.divmod((axis - axis.min()) * _WIDTH_PER_KNOT / width, 1.0)
            cubics = (1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 3 * (t + t**2 - t**3) + 1, t**3
            values = (values[:, :, None] * np.stack(cubics, axis=1)[:, None]).reshape(count, -1)
            near = first.astype(np.int64)[:, None] + np.arange(4)
            knots = (knots[:, :, None] * (near.max() + 1) + near[:, None]).reshape(count, -1)
        values /= np.linalg.norm(values, axis=1, keepdims=True)
        columns = np.unique(knots.ravel(), return_inverse=True)[1].astype(np.int32)
        starts = np.arange(count + 1, dtype=np.int32) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns, starts))


def ladder(
    points: Array, unit: Array, widest: float, regions: NDArray[np.intp]
) -> tuple[list[SplineField], Array]:
    """Fields whose widths halve from `widest` times `unit`, and those widths in that unit.

    The last has independent values. It stands for all widths that the points cannot show.
    """
    scaled = points / unit
    spacing = float(np.quantile(KDTree(scaled).query(scaled, 2)[0][:, 1], 0.25))
    widths = widest / 2.0 ** np.arange(_MOST_HALVINGS + 1)
    shown = min(int((widths >= _WIDTH_PER_KNOT * spacing).sum()), _MOST_HALVINGS)
    fields = [SplineField(points, unit * width, regions) for width in widths[:shown]]
    return [*fields, SplineField(points, 0 * unit, regions)], widths[: shown + 1]


def matern_shares(widths: Array) -> Array:
    """The shares of the variance that give Matérn's field of smoothness 3/2 and length 1.

    `widths` halve, and the last takes the shares of all below it.
    """
    every = widths[0] / 2.0 ** np.arange(len(widths) + 8)
    shares = every**3 * np.exp(-1.5 * every**2)
    shares[len(widths) - 1] = shares[len(widths) - 1 :].sum()
    return np.asarray(shares[: len(widths)] / shares[: len(widths)].sum())


def correlation_lengths(fields: Sequence[SplineField], variances: Array) -> Array:
    """Along each axis, where the correlation of the fields' sum is Matérn's at its length."""
    shares, lengths = variances / variances.sum(), []
    for widths in np.array([field.widths for field in fields]).T:
        wide = widths > 0

        def excess(distance: float, w: Array = widths[wide], s: Array = shares[wide]) -> float:
            return float(s @ np.exp(-((distance / w) ** 2) / 2) - _AT_LENGTH)

        lengths.append(brentq(excess, 0, 3 * widths.max()) if excess(0) > 0 else 0.0)
    return np.array(lengths)
