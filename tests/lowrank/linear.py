"""Linear problems, and the textbook Kalman filter that solves them."""

import attrs
import numpy as np
from scipy.linalg import expm

from da_core import (
    DenseCovariance,
    GaussianNoise,
    LinearModel,
    MatrixOperator,
    Observation,
    StateSpaceModel,
    assimilate,
)
from tests.schemes.problems import kalman


@attrs.define(eq=False)
class Opaque(StateSpaceModel):
    """Another model through `forecast` alone. It counts the states that it is given."""

    model: StateSpaceModel
    runs: int = 0

    def forecast(self, ensemble, start, stop, rng):
        self.runs += len(ensemble)
        return self.model.forecast(ensemble, start, stop, rng)


@attrs.define(eq=False)
class Linear:
    """x ← step x + N(0, noise), from N(0, start), read by `sensors`."""

    step: np.ndarray
    noise: np.ndarray
    sensors: np.ndarray
    start: np.ndarray
    std: float = 0.1
    cycles: int = 120
    seed: int = 0

    @property
    def model(self):
        return LinearModel(self.step, covariance=DenseCovariance(self.noise))

    def solved(self):
        """The truth, the observations, and the exact filter's means and spreads."""
        rng, size = np.random.default_rng([self.seed, 7]), len(self.step)
        operator, noise = MatrixOperator(self.sensors), GaussianNoise(std=self.std)
        state = rng.multivariate_normal(np.zeros(size), self.start)
        kicks = rng.multivariate_normal(np.zeros(size), self.noise, self.cycles)
        mean, covariance, rows = np.zeros(size), self.start, []
        for time, kick in enumerate(kicks, 1):
            state = self.step @ state + kick
            values = self.sensors @ state + self.std * rng.standard_normal(len(self.sensors))
            observation = Observation(time, values, operator, noise)
            covariance = self.step @ covariance @ self.step.T + self.noise
            mean, covariance = kalman(self.step @ mean, covariance, observation)
            covariance = (covariance + covariance.T) / 2
            rows.append((state, observation, mean, np.sqrt(covariance.diagonal().clip(0))))
        truth, observations, means, spreads = zip(*rows, strict=True)
        return np.array(truth), list(observations), np.array(means), np.array(spreads)

    def members(self, count):
        rng = np.random.default_rng([self.seed, 8])
        draws = rng.multivariate_normal(np.zeros(len(self.step)), self.start, count)
        return draws - draws.mean(axis=0)

    def score(self, scheme, model=None, members=10):
        """The error over the exact filter's, and the spread over the error, in the second half."""
        truth, observations, best, _ = self.solved()
        result = assimilate(model or self.model, scheme, self.members(members), observations)

        def rms(values):
            return np.sqrt(np.mean(values[self.cycles // 2 :] ** 2))

        error = rms(result["mean"].values - truth)
        return error / rms(best - truth), rms(result["spread"].values) / error


def _laplacian(size):
    return np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)


def _mixed(size, count, seed):
    return np.random.default_rng(seed).standard_normal((count, size)) / size**0.5


def heat(size):
    """A smooth field that diffuses, with five thermometers."""
    places = np.arange(size) / size
    smooth = np.exp(-np.abs(places[:, None] - places) / 0.2)
    step = expm(3e-4 * size**2 * _laplacian(size))
    return Linear(step, 0.0025 * smooth, np.eye(size)[:: size // 5], smooth, 0.05)


def unstable(size):
    """Three growing directions among many that decay."""
    rng = np.random.default_rng(1)
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
    rates = np.r_[1.05, 1.03, 1.02, rng.uniform(0.6, 0.99, size - 3)]
    return Linear(turn * rates @ turn.T, 0.0025 * np.eye(size), _mixed(size, 5, 2), np.eye(size))


def mixing(size):
    """A rotation with no noise, which leaves nothing where it was."""
    turn = np.linalg.qr(np.random.default_rng(4).standard_normal((size, size)))[0]
    return Linear(turn, np.zeros((size, size)), _mixed(size, 1, 5), np.eye(size))
