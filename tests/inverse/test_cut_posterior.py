import numpy as np
import pytest
from scipy import sparse

from da_core import FunctionOperator, GaussianPrior
from da_plugins.inverse import BoundedPrior, Errors, Forward, Known, fit


def fitted(operator, gaussian, noise, readings):
    field = BoundedPrior(gaussian, 0.0, 4.0).description()
    errors = Errors(np.zeros(len(readings)) + np.square(noise), outliers=False)
    return fit(Forward(operator), field, errors, np.array(readings), np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(8))
def test_linear_readings_give_the_cut_gaussian_that_rejection_gives(seed):
    rng, seen = np.random.default_rng(seed), []
    matrix, noise = rng.normal(size=(3, 3)), 10 ** rng.uniform(-1, 0.3)
    mean, cov = rng.uniform(1, 3, 3), np.eye(3) + 0.5 * (seed % 2)
    readings = matrix[:2] @ rng.uniform(0, 4, 3)
    operator = FunctionOperator(lambda x: seen.append(x) or matrix @ x)
    found = fitted(operator, GaussianPrior(mean, cov=cov), noise, [*readings, np.nan])

    after = np.linalg.inv(np.linalg.inv(cov) + matrix[:2].T @ matrix[:2] / noise**2)
    centre = after @ (np.linalg.solve(cov, mean) + matrix[:2].T @ readings / noise**2)
    exact = rng.multivariate_normal(centre, after, 100_000)
    exact = exact[((exact > 0) & (exact < 4)).all(axis=1)]
    estimate, spread = found.moments()
    assert np.abs((estimate - exact.mean(axis=0)) / spread).max() < 0.05
    np.testing.assert_allclose(spread, exact.std(axis=0), rtol=0.05)
    forecast = found.reading_variance()[2] ** 0.5
    assert forecast == pytest.approx((exact @ matrix[2]).std(), rel=0.08)
    draws = found.draws(4000, rng)
    np.testing.assert_allclose(draws.std(axis=0), spread, rtol=0.06)
    assert 0 <= np.min([*seen, *draws]) <= np.max([*seen, *draws]) <= 4


def test_a_reading_far_beyond_a_bound_leaves_an_exponential_tail():
    found = fitted(FunctionOperator(lambda x: x), GaussianPrior([2.0], std=1.0), 0.01, [-2.0])
    np.testing.assert_allclose(found.moments(), 0.01**2 / 2, rtol=0.01)


def test_a_step_is_not_lost_on_an_operator_that_rounds_its_input():
    class Rounding(FunctionOperator):
        def state_resolution(self, state):
            return np.full(len(state), 0.01)

    field = BoundedPrior(GaussianPrior([2.0], std=0.2), 0.0, 4.0).description()
    forward = Forward(Rounding(lambda x: x.round(2)), max_runs=40)
    found = fit(forward, field, Errors(np.array([0.04])), np.array([2.4]), np.random.default_rng(0))
    np.testing.assert_allclose(np.ravel(found.moments()), [2.2, 0.2 / 2**0.5], rtol=0.03)


def test_an_ensemble_heeds_more_known_values_than_it_has_members():
    size, rng = 300, np.random.default_rng(0)
    steps = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size)).tocsr()
    known = Known(steps, np.zeros(size - 1), np.full(size - 1, 0.05))
    prior = BoundedPrior(GaussianPrior(np.zeros(size), std=10.0), -100.0, 100.0, known)
    matrix = np.eye(size)[10::60]
    readings = matrix @ prior.sample(1, rng)[0]
    forward = Forward(FunctionOperator(lambda x: matrix @ x), max_runs=150)
    found = fit(
        forward, prior.description(), Errors(np.full(5, 0.01), outliers=False), readings, rng
    )
    precision = (
        np.eye(size) / 100 + (steps.T @ steps).toarray() / 0.05**2 + matrix.T @ matrix / 0.01
    )
    after = np.linalg.inv(precision)
    (mean, spread), exact = found.moments(), np.sqrt(after.diagonal())
    assert np.sqrt(np.mean(((mean - after @ matrix.T @ readings / 0.01) / exact) ** 2)) < 0.3
    assert np.median(spread / exact) == pytest.approx(1, abs=0.15)
