"""Every scheme against the exact Kalman filter."""

import numpy as np
import pytest

from da_plugins.enkf import ESMDA, ETKF, LETKF, DEnKF, EnKFN, StochasticEnKF
from da_plugins.lowrank import HybridEnKF, LREnKF
from tests.schemes.problems import kalman, linear_observation, moments, problem, update

FULL = (1000, 1000)
EXACT = [
    ETKF(),
    ETKF(rotate=True),
    LETKF(localization=1e9),
    HybridEnKF(weight=0),
    HybridEnKF(weight=0, matrix_free=True),
    HybridEnKF(weight=0, iterations=3),
    LREnKF(ranks=FULL, square_root=True),
    LREnKF(ranks=FULL, square_root=True, matrix_free=True),
    LREnKF(energy=1.0, square_root=True, whitening="ensemble"),
]


@pytest.mark.parametrize("scheme", EXACT, ids=repr)
@pytest.mark.parametrize("sizes", [(6, 9, 12), (20, 4, 3), (40, 7, 1), (5, 3, 30), (2, 2, 2)])
@pytest.mark.parametrize("correlated", [False, True])
def test_square_root_schemes_give_the_ensembles_kalman_moments(scheme, sizes, correlated):
    ensemble, observation = problem(*sizes, correlated=correlated)
    mean, covariance = kalman(*moments(ensemble), observation)
    got_mean, got_covariance = moments(update(scheme, ensemble, observation))
    np.testing.assert_allclose(got_mean, mean, atol=1e-9)
    np.testing.assert_allclose(got_covariance, covariance, atol=1e-9)


@pytest.mark.parametrize(
    "scheme", [ETKF(), LETKF(localization=1e9), HybridEnKF(weight=0)], ids=repr
)
def test_a_very_precise_reading_does_not_drown_a_coarse_one(scheme):
    ensemble, observation = problem(8, 3, 2)
    noise = type(observation.noise)(std=[1e-9, 0.5])
    observation = type(observation)(0.0, observation.values, observation.operator, noise)
    mean, covariance = kalman(*moments(ensemble), observation)
    got_mean, got_covariance = moments(update(scheme, ensemble, observation))
    np.testing.assert_allclose(got_mean, mean, atol=1e-6)
    np.testing.assert_allclose(got_covariance, covariance, atol=1e-6)


@pytest.mark.parametrize(
    "scheme",
    [
        StochasticEnKF(),
        StochasticEnKF("sampled"),
        ESMDA(),
        ESMDA(iterations=3, growth=3),
        EnKFN(),
        LREnKF(ranks=FULL),
        HybridEnKF(),
    ],
    ids=repr,
)
def test_the_error_falls_as_members_grow(scheme):
    rng = np.random.default_rng(0)
    std = np.array([1.0, 0.5, 2.0])
    observation = linear_observation(rng.standard_normal((2, 3)), [0.7, -0.4], 0.6)
    mean, covariance = kalman(np.zeros(3), np.diag(std**2), observation)

    def error(members):
        got = moments(update(scheme, std * rng.standard_normal((members, 3)), observation))
        return max(np.abs(got[0] - mean).max(), np.abs(got[1] - covariance).max())

    few, many = (np.mean([error(members) for _ in range(8)]) for members in (100, 10_000))
    assert many < min(0.05, few / 4)


def test_denkf_has_the_kalman_mean_and_the_known_excess_of_covariance():
    ensemble, observation = problem(12, 5, 4)
    prior = np.cov(ensemble.T)
    mean, covariance = kalman(*moments(ensemble), observation)
    taken = prior - covariance
    got_mean, got_covariance = moments(update(DEnKF(), ensemble, observation))
    np.testing.assert_allclose(got_mean, mean, atol=1e-12)
    excess = taken @ np.linalg.solve(prior, taken) / 4
    np.testing.assert_allclose(got_covariance, covariance + excess, atol=1e-12)
