"""Small problems, with answers that are found by other routes."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from da_core import ObservationOperator


class Counted(ObservationOperator):
    """f(A x), with no Jacobian. It counts its runs and keeps the states."""

    def __init__(self, matrix, bend=0.0):
        self.matrix, self.bend, self.runs, self.states = np.asarray(matrix), bend, 0, []

    def observe(self, ensemble, time):
        self.runs += len(ensemble)
        self.states += list(ensemble)
        linear = np.array([self.matrix @ state for state in ensemble])
        return np.expm1(self.bend * linear) / self.bend if self.bend else linear


class Products(Counted):
    def linearize(self, state, time):
        self.runs += not np.array_equal(state, self.states[-1])
        jacobian = np.exp(self.bend * self.matrix @ state)[:, None] * self.matrix

        def product(matrix):
            def times(columns):
                self.runs += columns.size // len(columns)
                return matrix @ columns

            return times

        ahead, back = product(jacobian), product(jacobian.T)
        return LinearOperator(jacobian.shape, ahead, back, ahead, float, back)


def kalman(mean, covariance, matrix, readings, noise):
    """The posterior's mean and covariance, for the noise's covariance."""
    precision = np.linalg.inv(covariance) + matrix.T @ np.linalg.solve(noise, matrix)
    pull = matrix.T @ np.linalg.solve(noise, readings - matrix @ mean)
    return mean + np.linalg.solve(precision, pull), np.linalg.inv(precision)


def grid(count):
    return (np.mgrid[:count, :count].reshape(2, -1).T + 0.5) / count


def blur(points, count, width, rng):
    centres = rng.uniform(points.min(axis=0), points.max(axis=0), (count, points.shape[1]))
    weights = np.exp(-((centres[:, None] - points) ** 2).sum(axis=2) / (2 * width**2))
    return weights / weights.sum(axis=1, keepdims=True)


def matern(points, length):
    distance = np.linalg.norm((points[:, None] - points) / length, axis=2) * 3**0.5
    return (1 + distance) * np.exp(-distance) + 1e-9 * np.eye(len(points))


def draw(covariance, rng):
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))


def last(result, name):
    return result[name].values[-1]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
