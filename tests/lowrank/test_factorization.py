import numpy as np
import pytest

from da_core import DenseCovariance, GaussianNoise
from da_plugins.lowrank import factorize_gain
from tests.schemes.problems import random_covariance


@pytest.mark.parametrize(("sensors", "state"), [(3, 7), (7, 3)])
def test_the_factors_multiply_to_the_kalman_gain(sensors, state):
    rng = np.random.default_rng(0)
    h = rng.standard_normal((sensors, state))
    prior, noise = random_covariance(state, rng), random_covariance(sensors, rng)
    factors = factorize_gain(h, DenseCovariance(prior), GaussianNoise(cov=noise))
    exact = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + noise)
    np.testing.assert_allclose(factors.gain(), exact, atol=1e-12)
    assert np.linalg.matrix_rank(factors.gain(rank=2)) == 2
