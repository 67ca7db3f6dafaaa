import numpy as np
import pytest

from da_core import InputError
from da_core.algebra import Forecast, centre, recombine, rotate
from tests.schemes.problems import linear_observation


def test_anomalies_are_a_root_of_the_sample_covariance():
    samples = 1e6 + np.random.default_rng(0).standard_normal((7, 3))
    mean, anomalies = centre(samples)
    np.testing.assert_allclose(mean, samples.mean(axis=0), rtol=1e-15)
    np.testing.assert_allclose(anomalies.T @ anomalies, np.cov(samples.T), atol=1e-9)


@pytest.mark.parametrize("state", [10, 20_001])
@pytest.mark.parametrize("modes", [2, 9])
def test_recombining_in_blocks_is_the_plain_product(state, modes):
    rng = np.random.default_rng(0)
    ensemble = 5 + rng.standard_normal((10, state))
    ensemble[:, -1] = 0.1
    left, right = rng.standard_normal((10, modes)), rng.standard_normal((modes, 10))
    got = recombine(ensemble, left, right)
    expected = ensemble + left @ right @ (ensemble - ensemble.mean(axis=0)) / 3
    np.testing.assert_allclose(got, expected, atol=1e-12)
    assert (got[:, -1] == 0.1).all()


@pytest.mark.parametrize("shape", [(4, 9), (9, 2), (2, 1)])
def test_a_rotation_keeps_the_moments_and_favours_no_member(shape):
    rng = np.random.default_rng(0)
    ensemble = rng.standard_normal(shape)
    rotated = np.array([rotate(ensemble, rng) for _ in range(1500)])
    np.testing.assert_allclose(rotated[0].mean(axis=0), ensemble.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(np.cov(rotated[0].T), np.cov(ensemble.T), atol=1e-12)
    drift = (rotated.mean(axis=0) - ensemble.mean(axis=0)) / ensemble.std(axis=0)
    assert np.abs(drift).max() < 0.1


def test_a_transposed_ensemble_is_named():
    with pytest.raises(InputError, match=r"\(state, members\)"):
        Forecast.of(np.ones((3, 10)), linear_observation(np.eye(3), [0, 0, 0], 1.0))
