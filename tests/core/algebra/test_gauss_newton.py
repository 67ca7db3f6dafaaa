import numpy as np
import pytest
from scipy.optimize import least_squares

from da_core import FunctionOperator, GaussianNoise, Observation
from da_core.algebra import DiagonalFactor, LeastSquares, Step, gauss_newton, posterior_mode


class Valley(LeastSquares):
    """Rosenbrock's, with a Jacobian whose `sign` can be wrong."""

    def __init__(self, sign=1):
        self.sign = sign

    def residual(self, x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    def linearize(self, point, iteration):
        residual, jacobian = self.residual(point), np.array([[-20 * point[0], 10], [-1, 0]])
        change = -self.sign * np.linalg.solve(jacobian, residual)
        return Step(residual @ residual, 2 * residual @ residual, (point, change))

    def attempt(self, step, length):
        point = step.direction[0] + length * step.direction[1]
        return point, np.sum(self.residual(point) ** 2) if point[1] > -2 else np.nan


def test_each_start_ends_at_the_minimum_by_its_own_steps():
    fits = gauss_newton(Valley(), [np.array([-1.2, 1.0]), np.ones(2)], 100)
    np.testing.assert_allclose([fit.point for fit in fits], 1)
    assert [(fit.converged, fit.iterations > 0) for fit in fits] == [(True, True), (True, False)]


@pytest.mark.parametrize(("sign", "iterations"), [(1, 2), (-1, 0)])
def test_a_fit_that_stops_short_says_so(sign, iterations):
    (fit,) = gauss_newton(Valley(sign), [np.array([-1.2, 1.0])], 2)
    assert (fit.converged, fit.stalled, fit.iterations) == (False, sign < 0, iterations)


def test_the_mode_is_scipys_minimum():
    def read(x):
        return np.array([np.exp(x[0]), x[0] * x[1]])

    observation = Observation(0, [9.0, 1.0], FunctionOperator(read), GaussianNoise(std=0.1))
    exact = least_squares(lambda x: np.r_[x / 2, (read(x) - [9, 1]) / 0.1], [0, 0], xtol=1e-14).x
    few, many = (
        posterior_mode(np.zeros(2), DiagonalFactor(np.full(2, 2.0)), observation, count)
        for count in (1, 30)
    )
    np.testing.assert_allclose(many.state, exact, rtol=1e-5)
    assert (few.converged, many.converged) == (False, True)
