import math

import numpy as np
import pytest
from scipy import stats

from da_core import (
    Expectation,
    Filter,
    GaussianNoise,
    LinearModel,
    MatrixOperator,
    Observation,
    StaticModel,
    StudentNoise,
    Unknown,
    assimilate,
    simulate,
)
from da_core.unknowns.levels import NUDGE, score
from da_plugins.enkf import ETKF
from da_plugins.lowrank import ExtendedKalman

MOVE = [[0.9, 0.1], [0, 0.8]]
SENSORS = MatrixOperator(np.random.default_rng(0).normal(size=(8, 2)))
ENSEMBLE = np.random.default_rng(1).normal(size=(12, 2))
NOISE = {"noise": Unknown("observations.noise_std")}


def twin(cycles, stirring=0.2, move=MOVE, noise=None):
    model, noise = LinearModel(move, stirring), noise or GaussianNoise(0.1)
    observations, truth = simulate(model, SENSORS, noise, [0.3, -0.2], range(1, cycles + 1))
    return np.array([each.values for each in observations]), list(truth)


def filtered(values, noise, model=None, scheme=None, **options):
    data = [Observation(t, row, SENSORS, noise) for t, row in enumerate(values, 1)]
    model, scheme = model or LinearModel(MOVE, 0.2), scheme or ExtendedKalman()
    return assimilate(model, scheme, ENSEMBLE, data, **options)


@pytest.mark.filterwarnings("error::da_core.EllidaWarning")
@pytest.mark.parametrize("stated", [0.01, 1.0])
@pytest.mark.parametrize("scheme", [ExtendedKalman(), ETKF()])
def test_a_sensor_noise_that_is_ten_times_off_is_found(stated, scheme):
    values = twin(80)[0]
    values[::3, 2] = values[7] = np.nan
    result = filtered(values, GaussianNoise(stated), scheme=scheme, unknowns=NOISE, withhold=[0])
    assert float(result["noise_mean"][-1]) == pytest.approx(0.1, rel=0.1)
    assert 0.002 < result["noise_spread"][-1] < 0.008
    assert 0.04 < result["noise_mean"][0] < 0.25  # Already in the first cycle.


def test_a_correlated_noise_keeps_its_shape_and_a_level_its_bounds():
    covariance = 0.01 * (0.5 + 0.5 * np.eye(8))
    values = twin(80, noise=GaussianNoise(cov=covariance))[0]
    result = filtered(values, GaussianNoise(cov=covariance / 9), unknowns=NOISE)
    np.testing.assert_allclose(result["noise_mean"][-1], np.full(8, 0.1), rtol=0.1)
    capped = {"noise": Unknown("observations.noise_std", bounds=(0, 0.09))}
    result = filtered(values, GaussianNoise(cov=covariance / 9), unknowns=capped)
    assert 0.08 < result["noise_mean"][-1, 0] <= result["noise_mean"].max() <= 0.09


@pytest.mark.parametrize("stated", [0.01, 0.1])
@pytest.mark.filterwarnings("ignore:.*lost track")
def test_a_level_from_few_readings_does_not_make_a_constant_too_sure(stated):
    rng, sensors, ends = np.random.default_rng(0), MatrixOperator(np.eye(2)), []
    for truth in rng.normal(size=(30, 2)):
        live = Filter(StaticModel(), ExtendedKalman(), [[-1, -1], [0, 0], [1, 1]], unknowns=NOISE)
        for time, row in enumerate(truth + 0.1 * rng.normal(size=(8, 2))):
            cycle = live.step(Observation(time, row, sensors, GaussianNoise(stated)))
        ends.append([cycle.mean - truth, cycle.spread])
    errors, spreads = np.swapaxes(ends, 0, 1)
    assert np.mean((errors / spreads) ** 2) < 3  # It is over 10 if the filter trusts its estimate.


def test_a_drifting_level_follows_a_change():
    quiet, loud = twin(200)[0], twin(200, noise=GaussianNoise(0.2))[0]
    drifting = {"noise": Unknown("observations.noise_std", drift=0.01)}
    result = filtered([*loud[:170], *quiet[170:]], GaussianNoise(0.2), unknowns=drifting)
    np.testing.assert_allclose(result["noise_mean"][[169, -1]], [0.2, 0.1], rtol=0.25)


@pytest.mark.parametrize("wrong", [0.1, 10])
@pytest.mark.parametrize(("move", "stirring"), [(MOVE, 0.2), (np.eye(2), 0.004)])
def test_both_levels_are_found_together(wrong, move, stirring):
    model, both = LinearModel(move, stirring * wrong), NOISE | {"q": Unknown("model.noise_std")}
    values = twin(150, stirring, move)[0]
    last = filtered(values, GaussianNoise(0.1 / wrong), model, unknowns=both).isel(time=-1)
    for name, truth in (("noise", 0.1), ("q", stirring)):
        assert abs(last[f"{name}_mean"] - truth) < 3 * last[f"{name}_spread"] < 2 * truth


@pytest.mark.parametrize("sensors", [3, 20])
def test_the_score_is_the_slope_of_the_log_density(sensors):
    rng = np.random.default_rng(0)
    values, mean, shift = rng.normal(size=(3, sensors))
    root, more = rng.normal(size=(2, 2, sensors))
    std, step = rng.uniform(0.5, 2, sensors), NUDGE**2 - 1

    def density(process, sensor):
        covariance = root.T @ root + (1 + process) * more.T @ more + (1 + sensor) * np.diag(std**2)
        return stats.multivariate_normal(mean + process * shift, covariance).logpdf(values)

    own = Expectation(mean, np.vstack([root, more]))
    other = Expectation(mean + step * shift, np.vstack([root, NUDGE * more]))
    reading = Observation(0, values, MatrixOperator(np.ones((sensors, 1))), GaussianNoise(std))
    slopes = [(density(*h) - density(*-h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    found = score(reading, own, [other, None], [False, True])
    np.testing.assert_allclose(found.gradient, slopes, rtol=1e-6)


@pytest.mark.parametrize("scheme", [ExtendedKalman(), ETKF()])
@pytest.mark.filterwarnings("ignore:.*lost track")
def test_spikes_cost_little_under_heavy_tails(scheme):
    values, truth = twin(150)
    spiked = np.random.default_rng(0).random(values.shape) < 0.01
    clean = filtered(values, GaussianNoise(0.1), scheme=scheme, truth=truth)
    values = values + 10 * spiked
    plain = filtered(values, GaussianNoise(0.1), scheme=scheme, truth=truth)
    heavy = filtered(values, StudentNoise(0.1), scheme=scheme, truth=truth)
    assert heavy["rmse"] < 1.1 * clean["rmse"] < plain["rmse"] / 2
    assert np.array_equal(heavy["reading_weight"] < 0.05, spiked)
    assert "spike" in plain.attrs["findings"]
    assert heavy.attrs["verdict"] == "consistent"
    level = filtered(values, StudentNoise(0.01), scheme=scheme, unknowns=NOISE)["noise_mean"]
    assert float(level[-1]) == pytest.approx(0.1, rel=0.15)


@pytest.mark.filterwarnings("ignore:.*lost track")
def test_the_likelihood_of_a_known_state_is_students():
    values = np.array([0.1, -0.3, 40, 0, 0.05, 0.2, -1, 0.01])
    reading = Observation(0, values, SENSORS, StudentNoise(0.1, dof=3))
    result = assimilate(StaticModel(), ETKF(), 1e-9 * ENSEMBLE, [reading])
    expected = stats.t(3, scale=0.1).logpdf(values).sum()
    assert math.isclose(result["log_likelihood"].item(), expected, rel_tol=1e-6)
