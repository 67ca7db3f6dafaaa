"""A linear problem, and its exact answers from the joint Gaussian of all states and readings."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from da_core import DenseCovariance, GaussianNoise, LinearModel, MatrixOperator, Observation


@dataclass
class Linear:
    """x ← step x + kick w from N(0, I), with a reading at each of the times 1, 2, …"""

    step: np.ndarray
    kick: np.ndarray
    sensors: np.ndarray
    noise: np.ndarray
    readings: np.ndarray

    @classmethod
    def random(cls, size=4, sensors=3, kicks=2, cycles=12, std=0.3, step=None, seed=0):
        """Its noise is correlated, one reading is missing, and so is one whole row."""
        rng = np.random.default_rng(seed)
        turn = 0.95 * np.linalg.qr(rng.normal(size=(size, size)))[0]
        step, kick = turn if step is None else step, 0.3 * rng.normal(size=(size, kicks))
        rows, noise = rng.normal(size=(sensors, size)), std**2 * (0.7 * np.eye(sensors) + 0.3)
        state, readings = rng.normal(size=size), np.empty((cycles, sensors))
        for row in readings:
            state = step @ state + kick @ rng.normal(size=kicks)
            row[:] = rng.multivariate_normal(rows @ state, noise)
        readings[2, 0] = readings[4] = np.nan
        return cls(step, kick, rows, noise, readings)

    @property
    def model(self):
        return LinearModel(self.step, covariance=DenseCovariance(self.kick @ self.kick.T))

    @property
    def observations(self):
        parts = MatrixOperator(self.sensors), GaussianNoise(cov=self.noise)
        return [Observation(time, row, *parts) for time, row in enumerate(self.readings, 1)]

    def ensemble(self, members):
        """With exactly the prior's mean and covariance."""
        draws = np.random.default_rng(1).normal(size=(members, len(self.step)))
        return np.linalg.qr(draws - draws.mean(axis=0))[0] * (members - 1) ** 0.5

    def posterior(self, time, known):
        """The mean and the covariance at `time`, given the first `known` rows."""
        states, seen, noise, values = self._joint(max(time, known), known)
        white = np.linalg.solve(np.linalg.cholesky(noise), np.column_stack([seen, values]))
        sources = seen.shape[1]
        upper = np.linalg.qr(np.vstack([white, np.eye(sources, sources + 1)]), mode="r")
        root = np.linalg.solve(upper[:sources, :sources].T, states[time - 1].T)
        return upper[:sources, sources] @ root, root.T @ root

    def log_likelihood(self, known):
        _, seen, noise, values = self._joint(known, known)
        return multivariate_normal(cov=seen @ seen.T + noise).logpdf(values)

    def _joint(self, count, known):
        """The states and the readings, as matrices on independent standard normal sources."""
        size, kicks = self.kick.shape
        state, states = np.eye(size, size + count * kicks), []
        for cycle in range(count):
            state = self.step @ state
            state[:, size + cycle * kicks : size + (cycle + 1) * kicks] += self.kick
            states.append(state)
        values = self.readings[:known].ravel()
        kept = ~np.isnan(values)
        seen = np.concatenate([self.sensors @ state for state in states[:known]])
        return states, seen[kept], block_diag(*[self.noise] * known)[kept][:, kept], values[kept]
