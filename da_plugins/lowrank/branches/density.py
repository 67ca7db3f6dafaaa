"""The prior of a window's first state: a sum of Gaussians, which may be estimated from members."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from da_core import Array, Ensemble
from da_core.algebra import SquareRoot, centre, reciprocal, squares
from da_plugins.lowrank.carried.samples import shrunk

_RIDGE = 1e-8  # The least width of a term in any direction, as a share of the whole prior's.
_SMALLEST_CLUSTER = 5
_TAIL = 1e-3  # The probability that a component lies outside what its members suggest.
_BANDWIDTHS = (0.08, 0.15, 0.3, 0.5)  # Of a kernel estimate, in standard deviations.
_MOST_KERNELS = 500
_NODES = 15


class GaussianSum(NamedTuple):
    """Σ weight × N(mean, rootᵀ root) over coordinates u, where the state is origin + u basis.

    `sample` holds the members that it was estimated from, if its components are independent. They
    then correct a branch's weight for a prior that is flat or skewed.
    """

    origin: Array
    basis: Array
    cobasis: Array
    log_weights: Array
    means: Array
    roots: Array
    whiteners: Array
    sample: Ensemble
    bandwidths: Array  # For each component: 0 if it is Gaussian, and −1 if it is flat.

    @classmethod
    def of(cls, log_weights: Array, means: Sequence[Array], rows: Sequence[Array]) -> Self:
        """The sum of Gaussians with these means, and the covariances rowsᵀ rows."""
        origin = means[0]
        spanning = np.concatenate([*rows, np.array(means) - origin])
        scale = np.sqrt(squares(spanning))
        _, lengths, axes = np.linalg.svd(spanning * reciprocal(scale), full_matrices=False)
        kept = lengths > 1e-7 * lengths.max(initial=0.0)
        basis = lengths[kept, None] * axes[kept] * scale
        cobasis = (axes[kept] * reciprocal(scale)).T / lengths[kept]
        ridge = _RIDGE * np.eye(len(basis))
        roots = np.array([np.linalg.qr(np.vstack([x @ cobasis, ridge]), "r") for x in rows])
        log_weights = log_weights - np.logaddexp.reduce(log_weights)
        shifts, whiteners = (np.array(means) - origin) @ cobasis, np.linalg.inv(roots)
        nothing = np.empty((0, len(origin))), np.zeros(len(origin))
        return cls(origin, basis, cobasis, log_weights, shifts, roots, whiteners, *nothing)

    @classmethod
    def of_members(cls, ensemble: Ensemble, most: int, rng: Generator) -> Self:
        """A Gaussian for each of at most `most` clusters that stand clearly apart."""
        groups, size = _clusters(ensemble, most), ensemble.shape[1]
        means, rows = [], []
        for group in groups:
            mean, anomalies = centre(group)
            means.append(mean)
            rows.append(SquareRoot.of_sum(shrunk(anomalies, len(group) - 1), size, size, rng).rows)
        density = cls.of(np.log([len(group) for group in groups]), means, rows)
        unit = rows[0] * reciprocal(np.sqrt(squares(rows[0])))
        correlations = np.triu(unit.T @ unit, 1)
        if len(groups) > 1 or np.abs(correlations).max() > 0.3:
            return density
        sample = ensemble[:_MOST_KERNELS]
        return density._replace(sample=sample, bandwidths=np.array([*map(_shape, sample.T)]))

    def coordinates(self, states: Ensemble) -> Array:
        return np.asarray((states - self.origin) @ self.cobasis)

    def rows(self, term: int) -> Array:
        return np.asarray(self.roots[term] @ self.basis)

    def draws(self, count: int, rng: Generator) -> Ensemble:
        """States from each term in turn, whatever its weight."""
        terms = np.arange(count) % len(self.means)
        white = rng.standard_normal((count, 1, len(self.basis)))
        states = self.origin + (self.means[terms] + (white @ self.roots[terms])[:, 0]) @ self.basis
        if flat := np.flatnonzero(self.bandwidths < 0).tolist():
            low, high = self.sample[:, flat].min(axis=0), self.sample[:, flat].max(axis=0)
            states[:, flat] = rng.uniform(low, high, (count, len(flat)))
        return np.asarray(states)

    def log(self, u: Array) -> Array:
        """The log density, less the constant of a standard normal."""
        return np.asarray(np.logaddexp.reduce(self._terms(u)[1], axis=1))

    def linearized(self, u: Array) -> Array:
        """Rows [W, b] for each u, such that |W δ − b|² bounds the change in −2 `log` from above."""
        white, logs = self._terms(u)
        shares = np.exp((logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)) / 2)
        slopes = np.broadcast_to(self.whiteners.swapaxes(1, 2), (len(u), *self.roots.shape))
        rows = np.concatenate([slopes, -white[..., None]], axis=3) * shares[:, :, None, None]
        return np.asarray(rows.reshape(len(u), -1, u.shape[1] + 1))

    def log_correction(self, states: Ensemble, std: Array) -> Array:
        """ln (the members' own density / the Gaussian), averaged over N(state, std²)."""
        total, nodes = np.zeros(len(states)), ndtri((np.arange(_NODES) + 0.5) / _NODES)
        for i in np.flatnonzero(self.bandwidths):
            mean, scale = self.sample[:, i].mean(), self.sample[:, i].std(ddof=1)
            points = (states[:, i, None] + std[..., i, None] * nodes - mean) / scale
            points = np.clip(points, -30, 30)
            own = _estimate((self.sample[:, i] - mean) / scale, self.bandwidths[i], points)
            total += np.log(_TAIL + (own / _normal(points)).mean(axis=1))
        return total

    def _terms(self, u: Array) -> tuple[Array, Array]:
        white = np.einsum("bji,jik->bjk", u[:, None] - self.means, self.whiteners)
        volumes = np.log(np.abs(np.diagonal(self.roots, axis1=1, axis2=2))).sum(axis=1)
        return white, self.log_weights - volumes - 0.5 * np.square(white).sum(axis=2)


def _normal(x: Array) -> Array:
    return np.asarray(np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi))


def _estimate(values: Array, bandwidth: float, points: Array) -> Array:
    """The density of standardized `values`: flat with soft edges, or a sum of kernels."""
    if bandwidth < 0:
        gap = np.ptp(values) / (len(values) - 1)
        low, high = values.min() - gap, values.max() + gap
        return np.asarray((ndtr((points - low) / gap) - ndtr((points - high) / gap)) / (high - low))
    centres = values * math.sqrt(1 - bandwidth**2)
    return np.asarray(_normal((points[..., None] - centres) / bandwidth).mean(axis=-1) / bandwidth)


def _shape(values: Array) -> float:
    """The bandwidth whose estimate best predicts a member that is left out."""
    count = len(values)
    if count < 3 or not np.ptp(values):
        return 0.0
    values = (values - values.mean()) / values.std(ddof=1)
    # The Gaussian pays for its two fitted numbers. The others pay more, so that it is the default.
    scores = {0.0: np.log(_normal(values)).sum() - 2}
    scores[-1.0] = -count * math.log(np.ptp(values) * (count + 1) / (count - 1)) - 4
    for width in _BANDWIDTHS:
        own = _normal(values * (1 - math.sqrt(1 - width**2)) / width) / width
        others = (count * _estimate(values, width, values) - own) / (count - 1)
        scores[width] = np.log(np.maximum(others, _TAIL * _normal(values)) + 1e-300).sum() - 6
    return max(scores, key=scores.__getitem__)


def _clusters(ensemble: Ensemble, most: int) -> list[Ensemble]:
    done, pending = list[Ensemble](), [ensemble]
    while pending:
        group = pending.pop(0)
        upper = _apart(group) if len(done) + len(pending) + 2 <= most else None
        if upper is None:
            done.append(group)
        else:
            pending += [group[upper], group[~upper]]
    return done


def _apart(group: Ensemble) -> NDArray[np.bool_] | None:
    """The members on one side of a gap, along a component or the leading principal axis."""
    count, anomalies = len(group), centre(group)[1]
    if count < 2 * _SMALLEST_CLUSTER:
        return None
    unit = anomalies * reciprocal(np.sqrt(squares(anomalies)))
    views = np.column_stack([unit, np.linalg.svd(unit, full_matrices=False)[0][:, 0]])
    ordered = np.sort(views, axis=0)
    below = np.arange(_SMALLEST_CLUSTER, count - _SMALLEST_CLUSTER + 1)
    sums, left = np.cumsum(ordered, axis=0)[below - 1], below[:, None]
    squared = np.cumsum(ordered**2, axis=0)[below - 1]
    lower, upper = sums / left, (ordered.sum(axis=0) - sums) / (count - left)
    widths = np.sqrt(np.maximum(squared / left - lower**2, 0))
    widths += np.sqrt(np.maximum((squares(ordered) - squared) / (count - left) - upper**2, 0))
    # The halves of a flat density lie 1.7 times their summed standard deviations apart.
    distances = (upper - lower) / (widths + 1e-12)
    cut, view = np.unravel_index(np.argmax(distances), distances.shape)
    side = views[:, view] > ordered[below[cut] - 1, view]
    clear = distances[cut, view] > 2.2 + 8 / math.sqrt(count)
    return side if clear and side.sum() >= _SMALLEST_CLUSTER else None
