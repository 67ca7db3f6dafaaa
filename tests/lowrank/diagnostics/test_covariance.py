import numpy as np
import pytest

from da_core import GaussianNoise, Observation, ObservationOperator
from da_plugins.lowrank.diagnostics import cross_covariance


class Squares(ObservationOperator):
    def observe(self, ensemble, time):
        return ensemble[:, :2] ** 2


class PlacedSquares(Squares):
    def state_distances(self, ensemble, time):
        return abs(np.arange(3)[:, None] - np.arange(2))


@pytest.mark.parametrize(("operator", "far"), [(Squares(), None), (PlacedSquares(), [2, 1])])
def test_it_is_the_sample_covariance_with_the_operators_distances(operator, far):
    ensemble = np.random.default_rng(0).normal(1, 1, size=(30, 3))
    observation = Observation(0, [0, 0], operator, GaussianNoise(std=3))
    covariance, distances = cross_covariance(ensemble, observation)
    assert covariance == pytest.approx(np.cov(ensemble.T, ensemble.T[:2] ** 2)[:3, 3:])
    assert (distances if far is None else distances[2].tolist()) == far
