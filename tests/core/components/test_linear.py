import numpy as np
import pytest

from da_core import DenseCovariance, InputError, LinearModel
from da_core.experiments.description import described

MATRIX, NOISE = np.array([[1, 1], [0, 1.0]]), np.array([[0.25, 0.5], [0.5, 1]])


@pytest.mark.parametrize("noise", [NOISE, 0 * NOISE, NOISE + np.eye(2)])
def test_the_draws_and_the_factor_have_the_given_covariance(noise):
    model = LinearModel(MATRIX, covariance=DenseCovariance(noise))
    moved = model.forecast(np.ones((40_000, 2)), 0, 3, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(moved.T), noise, atol=0.05)
    factor = model.forecast_with_tangent(np.ones(2), 0, 3).noise_factor
    np.testing.assert_allclose(factor @ factor.T, noise, atol=1e-14)


@pytest.mark.parametrize("arguments", [(0.1, NOISE), (0.0, np.eye(3))])
def test_two_noises_or_one_of_the_wrong_size_are_refused(arguments):
    with pytest.raises(InputError, match="covariance"):
        LinearModel(MATRIX, *arguments)


def test_an_added_field_is_described_only_when_it_is_used():
    assert set(described(LinearModel(MATRIX))) == {"class", "matrix", "noise_std"}
    assert described(LinearModel(MATRIX, covariance=NOISE))["covariance"]["matrix"][1] == [0.5, 1]
