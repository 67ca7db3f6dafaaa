import numpy as np
import pytest
from scipy.linalg import expm

from da_core import (
    Experiment,
    GaussianNoise,
    LinearModel,
    MatrixOperator,
    assimilate,
    run,
    simulate,
)
from da_plugins.enkf import ETKF
from da_plugins.lowrank import HybridEnKF
from da_plugins.lowrank.carried import Carried
from tests.schemes.problems import kalman, linear_observation, moments, random_covariance


def turning(size, angle, seed=0):
    """A rotation by about this angle."""
    entries = np.random.default_rng(seed).standard_normal((size, size))
    return expm(angle * (entries - entries.T) / np.sqrt(2 * size))


@pytest.mark.parametrize("members", [3, 5, 13, 30])
def test_a_few_members_carry_a_covariance_through_a_slow_model(members):
    start = random_covariance(12, np.random.default_rng(0))
    step = turning(12, 0.002) * 1.0005
    carried = Carried(np.linalg.cholesky(start).T.copy(), start.diagonal(), 0.0, members, 0)
    for _ in range(480):
        memory = carried.sampled(carried.root)
        carried = Carried.after(memory, memory.sample @ step.T)
    whole = np.linalg.matrix_power(step, 480)
    expected = whole @ start @ whole.T
    error = np.linalg.norm(carried.root.T @ carried.root - expected)
    assert error < 0.02 * np.linalg.norm(expected - start)


@pytest.mark.parametrize("extra", [0, 3, 20])
def test_the_update_is_the_kalman_filters_with_some_variance_given_back(extra):
    rng = np.random.default_rng(0)
    prior, h = random_covariance(5, rng), rng.standard_normal((4, 5))
    errors, readings = rng.standard_normal((extra, 4)), rng.standard_normal(4)
    root = np.linalg.cholesky(prior).T.copy()
    carried = Carried(root, prior.diagonal().copy(), 0.0, 3, 0)
    step, after, spread = carried.update(root @ h.T, errors, readings)

    gain = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + np.eye(4) + errors.T @ errors)
    posterior = prior - gain @ h @ prior
    given = 0.5 * posterior.diagonal() * (1 - posterior.diagonal() / prior.diagonal())
    np.testing.assert_allclose(step, gain @ readings)
    np.testing.assert_allclose(after.T @ after, posterior + np.diag(given), atol=1e-12)
    np.testing.assert_allclose(spread**2, posterior.diagonal() + given)


def test_the_first_covariance_keeps_true_correlations_and_drops_chance_ones():
    draws = np.random.default_rng(0).standard_normal((10, 20))

    def correlations(members):
        root = Carried.first((members - members.mean(axis=0)) / 3).root
        unit = root / np.linalg.norm(root, axis=0)
        return np.abs(unit.T @ unit)[np.triu_indices(20, 1)]

    assert correlations(draws).max() < 0.15
    assert correlations(draws[:, :1] + 0.1 * draws).min() > 0.9


def test_a_very_precise_reading_is_fitted():
    ensemble = np.random.default_rng(0).standard_normal((400, 3))
    observation = linear_observation([[1, 1, 0], [0, 1, 1]], [1.0, 2.0], [1e-9, 0.5])
    mean = HybridEnKF().update(ensemble, observation, None).ensemble.mean(axis=0)
    assert mean[0] + mean[1] == pytest.approx(1, abs=1e-8)
    np.testing.assert_allclose(mean, kalman(*moments(ensemble), observation)[0], atol=0.1)


def test_with_a_quarter_of_the_members_it_is_near_the_kalman_filter():
    rng, noise = np.random.default_rng(0), GaussianNoise(std=1.0)
    model = LinearModel(turning(20, 0.02), noise_std=0.01)
    operator = MatrixOperator(rng.standard_normal((6, 20)) / 20**0.5)
    pair = simulate(model, operator, noise, rng.standard_normal(20), range(1, 2001))
    observations, truth = map(list, pair)
    mean, covariance, errors = np.zeros(20), np.eye(20), []
    for observation, state in zip(observations, truth, strict=True):
        covariance = model.matrix @ covariance @ model.matrix.T + 1e-4 * np.eye(20)
        mean, covariance = kalman(model.matrix @ mean, covariance, observation)
        errors.append(np.sqrt(np.mean((mean - state) ** 2)))
    ensemble = rng.standard_normal((6, 20))
    hybrid = assimilate(model, HybridEnKF(), ensemble, observations, truth=truth)
    etkf = assimilate(model, ETKF(), ensemble, observations, truth=truth)
    best = np.mean(errors[1000:])
    assert hybrid["error"][1000:].mean() < 1.4 * best < etkf["error"][1000:].mean() / 2
    assert 0.7 < hybrid["carried_spread"][1000:].mean() / hybrid["error"][1000:].mean() < 1.4


def test_the_spread_of_what_no_sensor_sees_does_not_run_away():
    matrix = np.eye(13)
    matrix[1:, 1:] = turning(12, 0.1)
    ensemble = np.random.default_rng(0).standard_normal((4, 13))
    first = linear_observation(np.eye(1, 13), [0.0], 1.0)
    observations = [type(first)(t, [0.0], first.operator, first.noise) for t in range(1, 1000)]
    spread = assimilate(LinearModel(matrix), HybridEnKF(), ensemble, observations)["carried_spread"]
    total = np.linalg.norm(spread[:, 1:], axis=1)
    assert 0.5 < total[-1] / total[0] < 2


def test_a_successor_starts_anew_on_an_ensemble_of_another_shape():
    rng, observation = np.random.default_rng(0), linear_observation(np.eye(3), [0, 1, 2], 1.0)
    successor = HybridEnKF().update(rng.standard_normal((3, 3)), observation, None).successor
    other = rng.standard_normal((5, 3))
    expected = HybridEnKF().update(other, observation, None).ensemble
    np.testing.assert_array_equal(successor.update(other, observation, None).ensemble, expected)


def test_ten_members_track_five_vortices_with_an_honest_spread():
    result = run(Experiment.load("vortex.five-vortices", {"members": 10, "scheme": HybridEnKF()}))
    assert result["rmse"] < 0.04
    assert result["mean_coverage"] > 0.7
