import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from da_core import (
    Analysis,
    Filter,
    FilterError,
    GaussianNoise,
    InputError,
    Observation,
    StaticModel,
)
from da_core.algebra import gaspari_cohn
from da_plugins.enkf import ESMDA, StochasticEnKF
from tests.schemes.problems import (
    GivenDraws,
    kalman,
    linear_observation,
    moments,
    noise_covariance,
    problem,
    update,
)


def textbook(ensemble, observation, draws, sampled, half_width=1e12):
    """X + D (ρ ∘ Σyy + R)⁻¹ (ρ ∘ Σyx), with nothing whitened."""
    operator, state = observation.operator, ensemble.shape[1]
    exact = noise_covariance(observation)
    errors = draws @ np.linalg.cholesky(exact).T
    predicted = operator.observe(ensemble, 0.0)
    joint = np.cov(np.hstack([ensemble, predicted]).T)
    taper = gaspari_cohn(operator.sensor_distances(ensemble, 0), half_width)
    yy = joint[state:, state:] * taper
    yx = joint[state:, :state] * gaspari_cohn(operator.state_distances(ensemble, 0).T, half_width)
    gain = np.linalg.solve(yy + (taper * np.cov(errors.T) if sampled else exact), yx)
    return ensemble + (observation.values - predicted - errors) @ gain


@pytest.mark.parametrize("sizes", [(12, 5, 4), (9, 20, 13), (100, 900, 70), (300, 300, 3)])
@pytest.mark.parametrize("form", ["exact", "sampled"])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("half_width", [None, 0.2])
def test_the_update_is_the_textbook_formula(sizes, form, correlated, half_width):
    ensemble, observation = problem(*sizes, bend=0.3, correlated=correlated)
    draws = np.random.default_rng(5).standard_normal((sizes[0], sizes[2]))
    scheme = StochasticEnKF(form, localization=half_width)
    expected = textbook(ensemble, observation, draws, form == "sampled", half_width or 1e12)
    got = scheme.update(ensemble, observation, GivenDraws(draws)).ensemble
    np.testing.assert_allclose(got, expected, atol=1e-8)


@pytest.mark.parametrize("sizes", [(12, 5, 4), (50, 17, 37), (3, 1, 1), (12, 30, 7)])
@pytest.mark.parametrize("form", ["exact", "sampled"])
@pytest.mark.parametrize("inflation", [1.0, 1.2])
def test_the_one_kernel_that_a_filter_takes_gives_the_formula_too(sizes, form, inflation):
    ensemble, observation = problem(*sizes, bend=0.3)
    draws = np.random.default_rng(5).standard_normal((sizes[0], sizes[2]))
    expected = textbook(ensemble, observation, draws, form == "sampled")
    expected += (inflation - 1) * (expected - expected.mean(axis=0))
    loop = Filter(StaticModel(), StochasticEnKF(form, inflation), ensemble, rng=5)
    np.testing.assert_allclose(loop.step(observation).ensemble, expected, atol=1e-8)
    readings = observation.predict(ensemble)
    errors = observation.noise.colour(np.eye(sizes[2]))
    forecast = multivariate_normal(readings.mean(axis=0), np.cov(readings.T) + errors.T @ errors)
    density = loop.result()["log_likelihood"].item()
    assert density == pytest.approx(forecast.logpdf(observation.values))


def test_readings_too_precise_for_that_kernel_get_the_same_draws_and_the_careful_route():
    ensemble, loose = problem(12, 3, 5)
    observation = Observation(0, loose.values, loose.operator, GaussianNoise(std=1e-9))
    expected = StochasticEnKF().update(ensemble, observation, np.random.default_rng(5)).ensemble
    with warnings.catch_warnings(action="ignore"):
        found = Filter(StaticModel(), StochasticEnKF(), ensemble, rng=5).step(observation).ensemble
    np.testing.assert_array_equal(found, expected)


def test_a_filter_calls_a_subclasss_own_update():
    class Still(StochasticEnKF):
        def update(self, ensemble, observation, rng):
            return Analysis(ensemble)

    ensemble, observation = problem(12, 3, 5)
    found = Filter(StaticModel(), Still(), ensemble).step(observation).ensemble
    np.testing.assert_array_equal(found, ensemble)


def test_centred_draws_leave_the_kalman_mean():
    ensemble, observation = problem(6, 4, 3)
    got = update(StochasticEnKF(centred=True), ensemble, observation).mean(axis=0)
    np.testing.assert_allclose(got, kalman(*moments(ensemble), observation)[0])


def test_a_singular_sampled_covariance_names_the_remedy():
    scheme = StochasticEnKF("sampled")
    with pytest.raises(FilterError, match=r'at least 6\. Set noise_covariance="exact"'):
        update(scheme, *problem(5, 8, 9))
    with pytest.raises(FilterError, match="singular to rounding"):
        update(scheme, *problem(6, 2, 9))  # The signal has rank 2, and the draws rank 5.


def test_a_taper_lets_a_sampled_covariance_serve_more_sensors_than_members():
    ensemble, observation = problem(6, 40, 60)
    moves = [
        np.abs(update(StochasticEnKF(form, localization=0.05), ensemble, observation) - ensemble)
        for form in ("sampled", "exact")
    ]
    assert moves[0].mean() < 2 * moves[1].mean()


def test_localization_needs_distances():
    observation = linear_observation(np.eye(2), [0, 0], 1.0)
    with pytest.raises(InputError, match="MatrixOperator has no `sensor_distances`"):
        update(StochasticEnKF(localization=1), np.eye(3, 2), observation)


def test_a_large_update_makes_one_large_array():
    ensemble = np.random.default_rng(0).standard_normal((40, 100_000))
    observation = linear_observation(np.eye(3, 100_000), [1, 2, 3], 1.0)
    update(StochasticEnKF(), ensemble[:4], observation)  # Compiling takes memory too.
    tracemalloc.start()
    update(StochasticEnKF(), ensemble, observation)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * ensemble.nbytes


def test_esmda_with_one_iteration_is_the_stochastic_enkf():
    case = problem(10, 4, 6, bend=0.3)
    np.testing.assert_allclose(update(ESMDA(iterations=1), *case), update(StochasticEnKF(), *case))


def test_esmda_fits_a_nonlinear_operator_better_than_one_update():
    ensemble, o = problem(100, 3, 8, bend=0.9)
    readings = o.operator.observe(np.array([[2.0, -1.0, 0.5]]), 0.0)[0]
    observation = Observation(0.0, readings, o.operator, GaussianNoise(std=0.01))

    def misfit(scheme):
        return np.abs(observation.predict(update(scheme, ensemble, observation)) - readings).mean()

    assert misfit(ESMDA(iterations=8, growth=3)) < misfit(StochasticEnKF()) / 2
