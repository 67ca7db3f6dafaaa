"""A Gaussian that is cut at bounds, by expectation propagation.

With linear readings, that is the whole posterior of a prior that is cut at bounds. Each pair of
bounds is stood in for by a reading of its component, which is adjusted until it moves the mean and
the variance as the cut does. See Cunningham, Hennig and Lacoste-Julien, arXiv:1111.6832.
"""

import attrs
import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from da_core import Array, Ensemble
from da_core.algebra import condition, reciprocal, squares

_ROUNDS, _SETTLED = 60, 1e-3  # The last move, in standard deviations.
_DAMPING = 0.7
_CELLS, _E_FOLDS = 512, 25.0  # The grid of a marginal reaches so far below its peak.
_LEAST = 1e-10  # Of a precision, as a share of the component's whole one.


@attrs.frozen(eq=False)
class CutGaussian:
    """Its marginals, and the correlations of the Gaussian that is nearest to it.

    Args:
        root: Rows whose products sum to that Gaussian's covariance.
        edges: Those of a grid for each component, (state, cells + 1).
        masses: The probability of each cell.
    """

    root: Array
    edges: Array
    masses: Array

    @classmethod
    def of(cls, mean: Array, root: Array, lower: Array, upper: Array) -> "CutGaussian":
        """For the Gaussian of this mean and root, none of whose variances is 0."""
        precisions, pulls = np.zeros((2, len(mean)))
        rows, step = root, np.zeros(len(mean))
        for _ in range(_ROUNDS):
            whole = 1 / squares(rows)
            others = np.maximum(whole - precisions, _LEAST * whole)
            centre = (whole * step - pulls) / others
            found = cls(rows, *_marginals(mean + centre, others**-0.5, lower, upper))
            aim, spread = found.moments()
            misses = (aim - mean - step) / spread, spread * np.sqrt(whole) - 1
            if np.abs(misses).max() < _SETTLED:
                break
            precisions += _DAMPING * (np.maximum(spread**-2 - others, _LEAST * whole) - precisions)
            pulls += _DAMPING * ((aim - mean) / spread**2 - centre * others - pulls)
            weights = np.sqrt(precisions)
            step, rows = condition(root, root * weights, pulls / weights)
        return found

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviations."""
        middles = (self.edges[:, 1:] + self.edges[:, :-1]) / 2
        mean = (self.masses * middles).sum(axis=1)
        return mean, np.sqrt((self.masses * (middles - mean[:, None]) ** 2).sum(axis=1))

    def draws(self, count: int, rng: Generator) -> Ensemble:
        scores = rng.standard_normal((count, len(self.root))) @ self.root
        shares = ndtr(scores * reciprocal(np.sqrt(squares(self.root))))
        below = np.cumsum(np.pad(self.masses, ((0, 0), (1, 0))), axis=1)
        return np.column_stack(list(map(np.interp, shares.T, below, self.edges)))


def _marginals(mean: Array, std: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Cut Gaussians on grids, since the closed form has no digits left far out in a tail."""
    peak = np.clip(mean, lower, upper)
    reach = np.hypot(peak - mean, np.sqrt(2 * _E_FOLDS) * std)
    ends = np.clip([mean - reach, mean + reach], lower, upper)
    edges = np.linspace(ends[0], ends[1], _CELLS + 1, axis=1)
    offsets = (edges[:, 1:] + edges[:, :-1]) / 2 - peak[:, None]
    masses = np.exp(-offsets * (offsets / 2 + (peak - mean)[:, None]) / std[:, None] ** 2)
    return edges, masses / masses.sum(axis=1, keepdims=True)
