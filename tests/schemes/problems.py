"""Small problems with known answers, for the tests of every scheme."""

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from da_core import GaussianNoise, MatrixOperator, Observation, ObservationOperator


@attrs.frozen(eq=False)
class Bent(ObservationOperator):
    """H x + bend · sin(H x), with state and sensors spread over the unit interval."""

    matrix: np.ndarray
    bend: float = 0.3
    reading_unit: float = 1.0

    def observe(self, ensemble, time):
        linear = ensemble @ self.matrix.T
        return self.reading_unit * (linear + self.bend * np.sin(linear))

    def jacobian(self, ensemble, time):
        slopes = self.reading_unit * (1 + self.bend * np.cos(ensemble @ self.matrix.T))
        return slopes[:, :, None] * self.matrix

    def state_distances(self, ensemble, time):
        sensors, state = (np.linspace(0, 1, size) for size in self.matrix.shape)
        return np.abs(state[:, None] - sensors)

    def sensor_distances(self, ensemble, time):
        sensors = np.linspace(0, 1, len(self.matrix))
        return np.abs(sensors[:, None] - sensors)


@attrs.frozen(eq=False)
class ProductsOnly(ObservationOperator):
    """Another operator, with no matrix to be had."""

    operator: ObservationOperator

    def observe(self, ensemble, time):
        return self.operator.observe(ensemble, time)

    def jacobian(self, ensemble, time):
        raise AssertionError("a Jacobian was formed")

    def linearize(self, state, time):
        matrix = self.operator.jacobian(state[None], time)[0]
        return LinearOperator(matrix.shape, matvec=matrix.dot, rmatvec=matrix.T.dot)


@attrs.frozen
class GivenDraws:
    """Stands in for a generator."""

    draws: np.ndarray

    def standard_normal(self, shape):
        assert tuple(shape) == self.draws.shape
        return self.draws


def random_covariance(size, rng):
    factor = rng.standard_normal((size, 2 * size))
    return factor @ factor.T / (2 * size)


def problem(members, state, sensors, *, bend=0.0, correlated=False, seed=0):
    """A correlated ensemble, and an observation of it."""
    rng = np.random.default_rng(seed)
    mixing = np.linalg.cholesky(random_covariance(state, rng))
    ensemble = 1.0 + rng.standard_normal((members, state)) @ mixing.T
    operator = Bent(rng.standard_normal((sensors, state)) / np.sqrt(state), bend)
    if correlated:
        noise = GaussianNoise(cov=0.3 * random_covariance(sensors, rng))
    else:
        noise = GaussianNoise(std=rng.uniform(0.3, 0.8, sensors))
    return ensemble, Observation(0.0, rng.standard_normal(sensors), operator, noise)


def through(operator, observation):
    return Observation(observation.time, observation.values, operator, observation.noise)


def linear_observation(matrix, values, std):
    return Observation(0.0, values, MatrixOperator(matrix), GaussianNoise(std=std))


def noise_covariance(observation):
    noise = observation.noise
    if noise.cov is not None:
        return noise.cov
    return np.eye(len(observation.values)) * noise.std**2


def kalman(mean, covariance, observation):
    """The textbook update, for an operator that is its `matrix`."""
    h = observation.operator.matrix
    gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + noise_covariance(observation))
    return mean + gain @ (observation.values - h @ mean), covariance - gain @ h @ covariance


def moments(ensemble):
    return ensemble.mean(axis=0), np.cov(ensemble.T)


def update(scheme, ensemble, observation, seed=1):
    return scheme.update(ensemble, observation, np.random.default_rng(seed)).ensemble
