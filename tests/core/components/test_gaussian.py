import numpy as np
import pytest

from da_core import GaussianPrior, InputError, RandomWalk

COV = np.array([[2.0, 0.8], [0.8, 1.0]])


def test_draws_have_the_mean_and_the_covariance():
    draws = GaussianPrior([1, -2], cov=COV).sample(40_000, np.random.default_rng(0))
    np.testing.assert_allclose(draws.mean(axis=0), [1, -2], atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), COV, atol=0.05)


def test_a_random_walk_gains_variance_in_proportion_to_time():
    walk = RandomWalk(0.5, GaussianPrior([0, 0], cov=COV))
    moved = walk.forecast(np.zeros((40_000, 2)), 1.0, 5.0, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(moved.T), 4 * 0.25 * COV, atol=0.05)


@pytest.mark.parametrize("arguments", [{}, {"std": -1}, {"std": [1, 1, 1]}, {"cov": -COV}])
def test_a_bad_prior_is_refused(arguments):
    with pytest.raises(InputError):
        GaussianPrior([0, 0], **arguments)
