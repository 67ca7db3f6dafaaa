import numpy as np
import pytest

from da_core import GaussianNoise, InputError, MatrixOperator, Observation

COV = np.array([[4.0, 1.0, 0.5], [1.0, 2.0, -0.3], [0.5, -0.3, 1.0]])


def test_whitening_gives_the_mahalanobis_distance():
    readings = np.random.default_rng(0).normal(size=(5, 3))
    expected = np.einsum("ij,jk,ik->i", readings, np.linalg.inv(COV), readings)
    np.testing.assert_allclose((GaussianNoise(cov=COV).whiten(readings) ** 2).sum(1), expected)


def test_coloured_draws_have_the_covariance():
    factor = GaussianNoise(cov=COV).colour(np.eye(3))
    np.testing.assert_allclose(factor.T @ factor, COV)


def test_whiten_transpose_is_the_transpose():
    noise = GaussianNoise(cov=COV)
    np.testing.assert_allclose(noise.whiten_transpose(np.eye(3)), noise.whiten(np.eye(3)).T)


def test_a_diagonal_matrix_is_a_noise_per_sensor():
    noise = GaussianNoise(cov=np.diag([4, 9]))
    assert noise.cov is None
    assert noise.std.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"std": 0}, "above 0"),
        ({"std": [1, -2]}, "-2 for sensor 1"),
        ({"std": np.nan}, "finite"),
        ({"std": "loud"}, "real numbers"),
        ({"std": COV}, "as cov"),
        ({"cov": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"cov": [[1, 2], [2, 1]]}, "positive definite"),
        ({"cov": [[1, 0], [0, 0]]}, "positive definite"),
        ({"cov": np.ones((2, 3))}, "square"),
        ({}, "either"),
        ({"std": 1, "cov": COV}, "either"),
    ],
)
def test_bad_noise_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        GaussianNoise(**arguments)


@pytest.mark.parametrize(
    ("time", "values", "noise", "cause"),
    [
        (np.nan, [1, 2], GaussianNoise(1), "time"),
        (0, [[1, 2]], GaussianNoise(1), "shape"),
        (0, [1, 2], GaussianNoise([1, 1, 1]), "3 sensors"),
        (0, [1, 2], 0.1, "GaussianNoise"),
    ],
)
def test_a_bad_observation_is_refused(time, values, noise, cause):
    with pytest.raises(InputError, match=cause):
        Observation(time, values, MatrixOperator(np.eye(2)), noise)


def test_a_masked_reading_is_missing():
    values = np.ma.masked_equal([1, -999], -999)
    observation = Observation(0, values, MatrixOperator(np.eye(2)), GaussianNoise(1))
    np.testing.assert_array_equal(observation.values, [1, np.nan])
