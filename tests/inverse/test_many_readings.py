"""The short cuts that many readings take, against the whole computation."""

import numpy as np
import pytest

from da_core import FunctionOperator, GaussianNoise, GaussianPrior, MatrixOperator
from da_core.algebra import DenseFactor
from da_plugins.inverse import Errors, Field, Forward, Term, fit, invert, search
from da_plugins.inverse.hierarchy import Hierarchy, Linear
from da_plugins.inverse.thinning import MOST_ROWS
from da_plugins.inverse.whitening import LowRankWhitener
from tests.inverse.problems import last

COUNT = MOST_ROWS + 20


def test_few_shared_patterns_are_whitened_exactly():
    rng = np.random.default_rng(0)
    noise, shared = rng.uniform(0.1, 2, 30), rng.normal(size=(30, 4)) * [1, 1, 100, 0]
    whitener, exact = LowRankWhitener.for_errors(noise, shared), np.diag(noise) + shared @ shared.T
    white = whitener.reduce(np.eye(30))
    np.testing.assert_allclose(white.T @ exact @ white, np.eye(30), atol=1e-9)
    np.testing.assert_allclose(whitener.expand(np.eye(30)), white.T, atol=1e-12)


def test_outliers_among_many_readings_get_the_posterior_of_their_weights():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(COUNT, 780)) / 30
    values = matrix @ rng.normal(size=780) + rng.uniform(-0.15, 0.15, COUNT)
    values[[3, 700, 1510]] += 50, -2, 6
    prior = GaussianPrior(np.zeros(780), std=1.0)
    result = invert(MatrixOperator(matrix), prior, values, GaussianNoise(0.1), members=4)
    weights = last(result, "weight")
    assert np.flatnonzero(weights < 1).tolist() == [3, 700, 1510]
    covariance = np.linalg.inv(np.eye(780) + matrix.T * weights @ matrix / 0.01)
    mean = covariance @ (weights * values @ matrix) / 0.01
    np.testing.assert_allclose(last(result, "mean"), mean, atol=1e-6)
    np.testing.assert_allclose(last(result, "spread") ** 2, covariance.diagonal(), rtol=1e-6)


@pytest.mark.parametrize(("rank", "kept"), [(100, 300), (400, 600), (700, 1000)])
def test_a_projection_keeps_as_many_combinations_as_the_posterior_needs(rank, kept):
    rng = np.random.default_rng(0)
    root, jacobian = rng.normal(size=(rank, 700)) / 20, rng.normal(size=(1000, 700))
    whole = Hierarchy.of(Field(np.zeros(700), [Term(DenseFactor(root))]), [], [], np.ones(1000))
    linear = Linear(jacobian, rng.normal(size=1000), np.arange(1000))
    few, some = whole.projected(linear, rng)
    assert len(some.rows) == kept
    exact = whole.posterior(linear).gain(linear.innovation[None])
    np.testing.assert_allclose(few.posterior(some).gain(some.innovation[None]), exact, atol=1e-7)


def test_a_jacobian_that_still_holds_is_kept_at_no_loss(monkeypatch):
    rng = np.random.default_rng(0)
    matrix, truth = rng.normal(size=(COUNT, 60)) / 20, rng.normal(size=60)
    operator = FunctionOperator(lambda x: np.exp(matrix @ x))
    values = np.exp(matrix @ truth) + rng.normal(0, 0.2, COUNT)
    field = Field(np.zeros(60), [Term(DenseFactor(np.eye(60)), 1.0, 1.0)])

    def fitted():
        return fit(Forward(operator), field, Errors(np.full(COUNT, 0.04)), values, rng)

    quick = fitted()
    monkeypatch.setattr(search, "MOST_ROWS", 2 * COUNT)
    slow = fitted()
    assert quick.converged
    assert quick.problem.forward.runs < slow.problem.forward.runs
    (mean, spread), (exact, exact_spread) = quick.moments(), slow.moments()
    assert np.mean(((mean - exact) / exact_spread) ** 2) < 0.3**2
    np.testing.assert_allclose(spread, exact_spread, rtol=0.1)
