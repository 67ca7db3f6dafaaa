"""The Gaussian about a fit: the uncertainty of the ground, and of readings that were not used."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from da_core import Array, Link
from da_plugins.elliptic.currents.grid import lattice
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.ground.fitting import Fit, Problem
from da_plugins.elliptic.surveys.layout import nearest_gaps

_BLUR = 0.2  # Chosen on simulated layers, blocks and faults.
_NORMAL_90 = 1.645
_GROUP = 50
_DOUBTED = 10  # The calibration counts as if this many more data had needed none.


class Posterior:
    """Its covariance is Σ − BᵀB, where Σ is the prior's and B = L⁻¹ J Σ is `explained`."""

    def __init__(self, problem: Problem, found: Fit) -> None:
        self.problem, self.found, self.linear = problem, found, found.linear
        self.variances = np.exp(self.linear.logs[: len(problem.prior.scales)])
        spread = problem.prior.sum(self.variances).times(self.linear.slopes.T).T
        if self.linear.carried is not None:
            spread += self.linear.carried
        self.explained = self.linear.covariance.whitener @ spread.T

    def variance(self) -> Array:
        """That of each cell, where nothing was known before."""
        lost = np.einsum("ij,ij->j", self.explained, self.explained)
        return np.asarray(
            np.maximum(self.problem.prior.sum(self.variances).variances() - lost, 0.0)
        )

    def covariance(self) -> Array:
        matrix = self.problem.prior.matrix(self.variances)
        if self.problem.known is not None:
            matrix += self.problem.known
        matrix -= self.explained.T @ self.explained
        return matrix

    def anomalies(self, earlier: Array, rng: Generator) -> Array:
        """Draws about the mean, from draws of what was known before."""
        linear = self.linear
        drawn = earlier + self.problem.prior.sum(self.variances).draws(len(earlier), rng)
        std = np.sqrt(linear.noise + linear.excess)
        readings = drawn @ linear.slopes + rng.normal(0, std, (len(drawn), len(std)))
        return np.asarray(drawn - readings @ linear.covariance.whitener.T @ self.explained)

    def link(self, earlier: Array) -> Link:
        """What these data say of the state before them, which had the covariance `earlier`."""
        linear, found, data = self.linear, self.found, self.problem.data
        whitened = linear.covariance.whitener @ linear.slopes.T
        innovation = data.values - found.predicted[data.rows]
        innovation += (found.state - self.problem.start) @ linear.slopes
        gain = np.eye(len(earlier)) - self.explained.T @ whitened
        return Link(
            earlier, linear.covariance.whitener @ innovation @ whitened, gain, whitened.T @ whitened
        )

    def reading_variance(self) -> Array:
        """That of a new measurement of each reading about its prediction.

        It is scaled so that 90% of the data, each left out in turn, lie in their 90% interval.
        """
        problem, linear, predicted = self.problem, self.linear, self.found.predicted
        prior, data = problem.prior, problem.data
        noise = np.exp(linear.logs[len(prior.scales) :]) @ problem.shapes(predicted)
        noise += problem.least**2 + data.law[0] + data.law[1] * np.exp(-2 * predicted)
        diagonal = linear.covariance.precisions()
        used, signal = linear.noise + linear.excess, np.empty(len(noise))
        signal[data.rows] = used - used**2 * diagonal
        if len(others := np.setdiff1d(np.arange(len(noise)), data.rows)):
            slopes = linear.every_slope.take(others, axis=1)
            spread = prior.sum(self.variances).times(slopes.T).T
            if problem.known is not None:
                spread += problem.known @ slopes
            lost = ((self.explained @ slopes) ** 2).sum(axis=0)
            signal[others] = (slopes * spread).sum(axis=0) - lost

        weights = linear.covariance.solve(linear.innovation)
        errors, variances = (
            weights / diagonal,
            np.maximum(1 / diagonal - linear.excess, linear.noise),
        )
        # What the linear problem does not know of the fit adds to a left-out error.
        errors += data.values - predicted[data.rows] - used * weights
        stated = np.maximum(signal, 0) + noise
        return stated * _calibration(errors**2 / variances, variances, stated)


def _calibration(squares: Array, variances: Array, wanted: Array) -> Array:
    """The factors on the `wanted` variances, from squared scores that had similar `variances`."""
    groups = np.array_split(np.argsort(variances), np.clip(len(squares) // _GROUP, 1, 4))
    centres, logs = [], []
    for group in groups:
        count = len(group)
        ninetieth = np.quantile(squares[group], min(1.0, 0.9 * (count + 1) / count))
        log = np.log(max(ninetieth / _NORMAL_90**2, 1e-4))
        # A few small scores are weak grounds for a narrow interval.
        logs.append(max(log, log * count / (count + _DOUBTED)))
        centres.append(np.log(np.median(variances[group])))
    # Far beyond the data's variances, nothing speaks for a factor below 1.
    centres, logs = [*centres, centres[-1] + 3], [*logs, max(logs[-1], 0.0)]
    return np.asarray(np.exp(np.interp(np.log(wanted), centres, logs)))


def blur_variance(cells: Cells, state: Array) -> Array:
    """The error that a Gaussian prior overlooks: a boundary may be sharp, and a little elsewhere.

    It is the mean squared change of the estimate over a short way along each axis. That way grows
    with the distance from the electrodes, as the resolution falls.
    """
    axes, points = cells.axes, lattice(cells.axes)
    distances, nearest = KDTree(cells.grid.electrodes).query(points)
    reach = _BLUR * np.hypot(distances, nearest_gaps(cells.grid.survey.electrodes)[nearest] / 2)
    shape = [len(axis) for axis in axes]
    total = np.zeros(len(state))
    for axis, way in np.ndindex(len(axes), 2):
        places = np.indices(shape, float).reshape(len(axes), -1)
        moved = points[:, axis] + (2 * way - 1) * reach
        places[axis] = np.interp(moved, axes[axis], np.arange(shape[axis]))
        there = map_coordinates(state.reshape(shape), places, order=1, mode="nearest")
        total += (there - state) ** 2 / 2
    return total
