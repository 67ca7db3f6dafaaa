"""A field with sharp edges: the differences between neighbours have heavy tails.

Given a precision for each difference, the field is a Gaussian Markov field. The precisions are
found by iterative reweighting. It starts as total variation, which is convex, and ends as Student's
t with few degrees of freedom, which does not shrink a large jump.
"""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cholesky, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from da_core import Array, Ensemble
from da_core.algebra import Factor
from da_plugins.inverse.priors.neighbours import neighbours

STAGES = 12
"""The reweightings after which the edges are as sharp as they get."""

# These three were chosen on blocks and layers, under four operators: diffusion, rays, a blur and
# gravity. The last two are against the mean squared difference.
_DOUBT = 0.4  # The share of a difference's posterior variance that counts towards its size.
_FLATTEST, _STEEPEST = 0.05**2, 10.0
_LEVEL = 100.0  # The variance of the field's mean, which keeps the precision regular.
_ACROSS_REGIONS = 1e-3
_MOST_NODES = 5000
_SMALLEST_BLOCK = 32


@attrs.frozen(eq=False)
class EdgeField(Factor):
    """A field whose typical difference between neighbours has the variance 1.

    Args:
        pairs: The neighbours, (pairs, 2).
        count: The number of nodes.
        strength: The precision of each difference before any reweighting. It is small where a
            boundary is known to pass between the two.
        nodes: For each state component, the node whose value it has. By default, its own.
        weights: The factors on `strength` that reweighting has found.
        stage: The number of reweightings so far.
    """

    pairs: NDArray[np.intp]
    count: int
    strength: Array | float = 1.0
    nodes: NDArray[np.intp] | None = None
    weights: Array | float = 1.0
    stage: int = 0

    @classmethod
    def on(cls, points: Array, regions: NDArray[np.intp] | None = None) -> "EdgeField":
        """The field on these points. Very many share the nodes of a coarser graph."""
        regions, nodes = np.zeros(len(points), np.intp) if regions is None else regions, None
        if len(points) > _MOST_NODES:
            chosen = np.sort(np.random.default_rng(0).permutation(len(points))[:_MOST_NODES])
            apart = np.column_stack([points, regions * np.ptp(points)])
            nodes = KDTree(apart[chosen]).query(apart)[1]
            points, regions = points[chosen], regions[chosen]
        pairs, strength = neighbours(points)
        is_cut = regions[pairs[:, 0]] != regions[pairs[:, 1]]
        return cls(pairs, len(points), np.where(is_cut, _ACROSS_REGIONS, 1.0) * strength, nodes)

    @property
    def shape(self) -> tuple[int, int]:
        return self.count if self.nodes is None else len(self.nodes), self.count

    def expand(self, coordinates: Array) -> Array:
        return self._root.expand(coordinates.T).T

    def reduce(self, gradients: Array) -> Array:
        return self._root.reduce(gradients.T).T

    @cached_property
    def _root(self) -> "_InverseRoot":
        first, second = np.transpose(self.pairs)
        pulls, every = self.strength * self.weights * np.ones(len(first)), np.arange(self.count)
        level = np.full(self.count, 1 / (_LEVEL * self.count))
        rows = np.concatenate([first, second, first, second, every])
        columns = np.concatenate([first, second, second, first, every])
        entries = np.concatenate([pulls, pulls, -pulls, -pulls, level])
        return _InverseRoot(sparse.csr_array((entries, (rows, columns))), self.nodes)

    def differences(self, states: Ensemble) -> Array:
        """The difference over each pair, (…, pairs)."""
        if self.nodes is not None:
            states = states[..., np.unique(self.nodes, return_index=True)[1]]
        return np.asarray(states[..., self.pairs[:, 0]] - states[..., self.pairs[:, 1]])

    def reweighted(self, mean: Array, anomalies: Ensemble | None = None) -> "EdgeField":
        """The next stage, given the field's posterior mean and draws about it."""
        squares = self.differences(mean) ** 2
        if anomalies is not None:
            squares = squares + _DOUBT * (self.differences(anomalies) ** 2).mean(axis=0)
        typical = np.average(squares, weights=self.strength * np.ones(len(squares)))
        squares = np.minimum(squares / max(typical, 1e-300), _STEEPEST)
        power = min(1.0, 0.5 + self.stage / STAGES)
        weights = (squares + max(_FLATTEST, 0.25**self.stage)) ** -power
        return attrs.evolve(self, weights=weights, stage=self.stage + 1)


class _InverseRoot:
    """L⁻ᵀ, for a sparse precision L Lᵀ. Reordered to a band, L is bidiagonal in dense blocks.

    That makes a solve for many columns a few matrix products, where a sparse solver would go
    through the columns one by one.
    """

    def __init__(self, precision: Any, nodes: NDArray[np.intp] | None) -> None:
        size, entries = precision.shape[0], precision.tocoo()
        orders = np.arange(size), np.argsort(reverse_cuthill_mckee(precision, symmetric_mode=True))
        bands = [int(np.abs(each[entries.row] - each[entries.col]).max()) for each in orders]
        places, width = orders[np.argmin(bands)], max(_SMALLEST_BLOCK, min(bands))
        rows, columns = places[entries.row], places[entries.col]
        self.places = places if nodes is None else places[nodes]
        every = np.arange(len(self.places))
        self.gather = sparse.csr_array((np.ones(len(every)), (self.places, every)))
        self.blocks = [slice(first, first + width) for first in range(0, size, width)]
        # Each row has the columns of the block before its own, and then those of its own.
        strip, lower = np.zeros((size, 2 * width)), columns <= rows
        strip[rows[lower], (columns - (rows // width - 1) * width)[lower]] = entries.data[lower]
        self.inverses: list[Array] = []
        self.below: list[Array] = []
        for block in self.blocks:
            square = strip[block, width : width + len(strip[block])]
            if self.inverses:
                self.below.append(strip[block, :width] @ self.inverses[-1].T)
                square = square - self.below[-1] @ self.below[-1].T
            root = cholesky(square, lower=True, check_finite=False)
            self.inverses.append(lapack.dtrtri(root, lower=True)[0])

    def reduce(self, columns: Array) -> Array:
        values: Array = self.gather @ columns
        for k, block in enumerate(self.blocks):
            if k:
                values[block] -= self.below[k - 1] @ values[self.blocks[k - 1]]
            values[block] = self.inverses[k] @ values[block]
        return values

    def expand(self, white: Array) -> Array:
        values = np.array(white, np.float64, order="C")
        for k, block in reversed(list(enumerate(self.blocks))):
            if k < len(self.below):
                values[block] -= self.below[k].T @ values[self.blocks[k + 1]]
            values[block] = self.inverses[k].T @ values[block]
        return values[self.places]
