"""Random fields of ln(resistivity) with a Gaussian correlation, on the axes of a grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from da_core import Array

_NEGLIGIBLE = 3e-3  # A mode with this share of the leading one's variance is dropped.


class Patches(NamedTuple):
    """One field. Its lengths are in spacings of the electrodes.

    Args:
        std: Its standard deviation.
        across: Its correlation length along the ground.
        down: That in depth.
        thickness: The depth over which it fades to 1 / e.
    """

    std: float
    across: float
    down: float
    thickness: float = math.inf

    def roots(self, axes: Sequence[Array], spacing: float) -> list[Array]:
        """A root of its correlation along each axis, of which the last is the depth."""
        *flat, depths = (axis / spacing for axis in axes)
        taper = np.exp(-depths / self.thickness)
        vertical = _correlation(depths, depths, self.down) * np.outer(taper, taper)
        return [*(_root(_correlation(x, x, self.across)) for x in flat), _root(vertical)]

    def root_beside(self, distances: Array, spacing: float) -> Array:
        """That across a line, for the mean of both sides, given that the field is 0 under it."""
        y = distances / spacing
        even = (_correlation(y, y, self.across) + _correlation(y, -y, self.across)) / 2
        with_line = _correlation(y, np.zeros(1), self.across)
        return _root(even - with_line * with_line.T)


def _correlation(first: Array, second: Array, length: float) -> Array:
    return np.exp(-0.5 * ((first[:, None] - second) / length) ** 2)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))
