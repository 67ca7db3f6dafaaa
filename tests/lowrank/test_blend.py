import tracemalloc

import attrs
import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from da_core import (
    DenseCovariance,
    DiagonalCovariance,
    GaussianNoise,
    InputError,
    Observation,
    ObservationOperator,
)
from da_plugins.lowrank import HybridEnKF, LREnKF
from tests.schemes.problems import (
    ProductsOnly,
    kalman,
    moments,
    noise_covariance,
    problem,
    random_covariance,
    through,
    update,
)


@pytest.mark.parametrize("sizes", [(6, 9, 40), (10, 70, 5)])
@pytest.mark.parametrize("matrix_free", [False, True])
def test_a_blend_is_its_formula(sizes, matrix_free):
    ensemble, observation = problem(*sizes, bend=0.3, correlated=True)
    mean, state = ensemble.mean(axis=0), sizes[1]
    whiten = np.linalg.inv(np.linalg.cholesky(noise_covariance(observation)))
    predicted = observation.predict(ensemble) @ whiten.T
    joint = np.cov(np.hstack([ensemble, predicted]).T)
    jacobian = whiten @ observation.operator.jacobian(mean[None], 0.0)[0]
    reach = jacobian * joint.diagonal()[:state]
    yx = 0.7 * joint[state:, :state] + 0.3 * reach
    values, w = np.linalg.eigh(0.7 * joint[state:, state:] + 0.3 * reach @ jacobian.T)
    step = (whiten @ observation.values - predicted.mean(axis=0)) @ w / (1 + values)
    shrink = (predicted - predicted.mean(axis=0)) @ w / (1 + values + np.sqrt(1 + values))
    got = update(HybridEnKF(weight=0.3, matrix_free=matrix_free), ensemble, observation)
    np.testing.assert_allclose(got, ensemble + (step - shrink) @ w.T @ yx, atol=1e-8)


@pytest.mark.parametrize(
    "settings", [{}, {"iterations": 3}, {"weight": 1, "iterations": 3}], ids=str
)
@pytest.mark.parametrize("sizes", [(6, 9, 12), (5, 200, 150)])
def test_products_alone_give_the_dense_update(settings, sizes):
    ensemble, observation = problem(*sizes, bend=0.3)
    free = through(ProductsOnly(observation.operator), observation)
    got = update(HybridEnKF(**settings, matrix_free=True), ensemble, free)
    expected = update(HybridEnKF(**settings), ensemble, observation)
    np.testing.assert_allclose(got, expected, atol=1e-7)


def test_a_background_gives_the_kalman_mean_even_to_identical_members():
    ensemble, observation = problem(3, 8, 5)
    ensemble[:] = ensemble[0]
    background = random_covariance(8, np.random.default_rng(1))
    scheme = HybridEnKF(weight=1, background=DenseCovariance(background))
    expected = kalman(ensemble[0], background, observation)[0]
    np.testing.assert_allclose(update(scheme, ensemble, observation), [expected] * 3)


@pytest.mark.parametrize("matrix_free", [False, True])
def test_iterations_reach_the_likeliest_state_and_its_laplace_covariance(matrix_free):
    ensemble, o = problem(12, 4, 9, bend=0.5)
    readings = o.operator.observe(np.array([[2.0, -1.0, 0.5, 0.0]]), 0.0)[0]
    observation = Observation(0.0, readings, o.operator, GaussianNoise(std=0.05))
    mean, prior = moments(ensemble)
    factor = np.linalg.cholesky(prior)

    def residuals(w):
        return np.r_[w, (observation.predict((mean + factor @ w)[None])[0] - readings) / 0.05]

    best = least_squares(residuals, np.zeros(4), "3-point", xtol=1e-14, ftol=1e-14)
    scheme = HybridEnKF(1, 40, DenseCovariance(prior), matrix_free=matrix_free)
    analysis = scheme.update(ensemble, observation, None)
    got_mean, got_covariance = moments(analysis.ensemble)
    np.testing.assert_allclose(got_mean, mean + factor @ best.x, atol=1e-6)
    laplace = factor @ np.linalg.inv(best.jac.T @ best.jac) @ factor.T
    np.testing.assert_allclose(got_covariance, laplace, atol=1e-8)
    assert 2 < analysis.diagnostics["iterations"] < 40


@pytest.mark.parametrize(("function", "start", "goal"), [(np.arctan, 3.0, 0.0), (np.log, 9.0, 0.1)])
def test_step_control_converges_where_full_steps_run_away(function, start, goal):
    class Curve(ObservationOperator):
        def observe(self, ensemble, time):
            return function(ensemble)

    observation = Observation(0.0, function(goal), Curve(), GaussianNoise(std=1e-3))
    scheme = HybridEnKF(weight=1, iterations=20, background=DiagonalCovariance([10.0]))
    analysis = update(scheme, [[start - 0.1], [start + 0.1]], observation)
    assert analysis.mean() == pytest.approx(goal, abs=1e-4)


def test_no_step_is_spent_on_rounding_errors():
    ensemble, observation = problem(5, 3, 4)
    exact = observation.predict(ensemble.mean(axis=0, keepdims=True))[0]
    observation = Observation(0.0, exact + 1e-14, observation.operator, observation.noise)
    analysis = HybridEnKF(weight=1, iterations=4).update(ensemble, observation, None)
    assert analysis.diagnostics["iterations"] == 0


def test_a_background_of_another_size_is_refused():
    with pytest.raises(InputError, match="for 2 state components"):
        update(HybridEnKF(background=DiagonalCovariance([1, 1])), *problem(5, 3, 4))


@attrs.frozen(eq=False)
class Sparse(ObservationOperator):
    matrix: csr_array

    def observe(self, ensemble, time):
        return (self.matrix @ ensemble.T).T

    def linearize(self, state, time):
        return aslinearoperator(self.matrix)


@pytest.mark.parametrize(
    "scheme",
    [
        HybridEnKF(weight=0.5, matrix_free=True),
        LREnKF(ranks=(4, 4), whitening="ensemble", matrix_free=True),
    ],
    ids=["hybrid", "lrenkf"],
)
def test_a_matrix_free_update_forms_no_jacobian(scheme):
    state, sensors, rng = 20_000, 1000, np.random.default_rng(0)
    rows = np.arange(state) * sensors // state
    operator = Sparse(csr_array((0.98**rows, (rows, np.arange(state)))))
    ensemble = rng.standard_normal((5, state))
    observation = Observation(0.0, np.ones(sensors), operator, GaussianNoise(std=1.0))
    tracemalloc.start()
    analysis = update(scheme, ensemble, observation)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * state * sensors / 3
    before, after = (abs(observation.predict(x).mean(axis=0) - 1) for x in (ensemble, analysis))
    assert after @ after < before @ before
