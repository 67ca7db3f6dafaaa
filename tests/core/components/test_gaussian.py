import numpy as np
import pytest

from da_core import DenseCovariance, GaussianPrior, InputError, RandomWalk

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


@pytest.mark.parametrize("rank", range(7))
@pytest.mark.parametrize("decades", [0, 30])
def test_a_covariance_of_any_rank_and_any_scales_is_factored(rank, decades):
    rng, scales = np.random.default_rng(rank), np.logspace(-decades, decades, 6)
    root = rng.normal(size=(6, rank)) * (np.arange(6) != 2)[:, None]
    factor = DenseCovariance(np.outer(scales, scales) * (root @ root.T)).factor
    found = factor @ np.eye(factor.shape[1]) / scales[:, None]
    np.testing.assert_allclose(found @ found.T, root @ root.T, atol=1e-13)
    assert not found[2].any()


def test_a_definite_covariance_draws_with_its_cholesky_factor():
    assert np.array_equal(DenseCovariance(COV).factor @ np.eye(2), np.linalg.cholesky(COV))


@pytest.mark.parametrize("block", [[[1, 2], [2, 1]], [[0, 1], [1, 1]], [[-1, 0], [0, 1]]])
def test_an_indefinite_part_is_refused_however_small_its_scale(block):
    matrix = np.eye(3)
    matrix[1:, 1:] = 1e-30 * np.array(block)
    with pytest.raises(InputError, match="semidefinite"):
        DenseCovariance(matrix)
