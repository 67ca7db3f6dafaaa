"""A linear problem on which any sound scheme is close to the Kalman filter.

All sensors read multiples of one combination of the state, each with its own noise. So the update
has rank one, and truncation loses nothing. The members have exactly the prior's covariance with
that combination, so a scheme has no sampling error to correct, and localization and a blend with
the prior's covariance change nothing either.
"""

import attrs
import numpy as np
from numpy.random import Generator

from da_core.arrays import Array, Ensemble
from da_core.components.gaussian import DiagonalCovariance
from da_core.interfaces.covariance import Covariance
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator


@attrs.frozen(eq=False)
class Probes(ObservationOperator):
    """Sensors at one place, which read `gains` times `pattern · state`."""

    gains: Array
    pattern: Array
    distances: Array

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return np.outer(ensemble @ self.pattern, self.gains)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        matrix = np.outer(self.gains, self.pattern)
        return np.broadcast_to(matrix, (len(ensemble), *matrix.shape))

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.repeat(self.distances[:, None], len(self.gains), axis=1)

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.zeros((len(self.gains), len(self.gains)))


@attrs.frozen(eq=False)
class LinearProblem:
    """A forecast and its readings, with the Kalman filter's mean and covariance after them.

    Args:
        forecast: The members.
        observation: The readings.
        pattern: The combination that the sensors read.
        mean: The exact analysis mean of each component, and last of the combination.
        spread: The exact analysis standard deviation, likewise.
    """

    forecast: Ensemble
    observation: Observation
    pattern: Array
    mean: Array
    spread: Array


def uncorrelated(size: int) -> Covariance:
    """Independent components of unlike sizes."""
    return DiagonalCovariance(np.resize([2.0, 0.5, 1.0, 3.0, 0.3], size))


def linear_problem(
    covariance: Covariance, members: int, sensors: int, rng: Generator
) -> LinearProblem:
    """A problem whose readings halve the combination's variance and lie 1.5 σ from the forecast."""
    factor = covariance.factor
    white = rng.standard_normal((factor.shape[1], members))
    white -= white.mean(axis=1, keepdims=True)
    rough = np.asarray(factor.matmat(white[:, :20])).std(axis=1)
    read = np.flatnonzero(rough > 1e-9 * rough.max())[:2]
    pattern = np.zeros(len(rough))
    pattern[read] = np.array([1.0, 0.7])[: len(read)] / rough[read]
    loading = np.asarray(factor.rmatvec(pattern))
    pattern /= np.linalg.norm(loading)
    loading /= np.linalg.norm(loading)
    cross = np.asarray(factor.matvec(loading))  # The covariance of the state with the combination.

    signal = loading @ white
    white -= np.outer(loading, signal)
    signal /= signal.std(ddof=1)
    white -= np.outer(white @ signal / (members - 1), signal)
    white += np.outer(loading, signal)
    anomalies = np.ascontiguousarray(factor.matmat(white).T)
    centre = rough * np.resize([3.0, -2.0, 5.0], len(rough))

    shares = np.linspace(0.8, 1.2, sensors) if sensors > 1 else np.ones(1)
    shares /= np.linalg.norm(shares)
    std = np.resize([0.3, 4.0, 2.0], sensors)
    gains = shares * std * np.resize([1.0, -1.0], sensors)
    distances = np.where(cross != 0, 0.0, 1.0 + np.arange(len(cross)))
    innovation = 1.5 * np.sqrt(2)
    # Errors that cancel in the best estimate, so that no one sensor tells it.
    errors = np.resize([1.0, 1.0, -1.0], sensors)
    errors -= (errors @ (gains / std)) * gains / std
    values = gains * (pattern @ centre + innovation) + std * errors
    noise = GaussianNoise(std=std if sensors > 1 else std[0])
    observation = Observation(1.0, values, Probes(gains, pattern, distances), noise)

    mean = centre + cross * innovation / 2
    variance = anomalies.var(axis=0, ddof=1) - cross**2 / 2
    exact = np.append(mean, pattern @ mean), np.sqrt(np.append(variance, 0.5))
    return LinearProblem(centre + anomalies, observation, pattern, *exact)
