"""Every factor and every solver, against the textbook's formulas."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import multivariate_normal

from da_core import DenseCovariance, GaussianNoise
from da_core.algebra import (
    DenseFactor,
    DiagonalFactor,
    Factor,
    FactorSum,
    Gain,
    InnovationCovariance,
    KroneckerFactor,
    SquareRoot,
    WhitenedJacobian,
    condition,
)

RNG = np.random.default_rng(0)
STD, ROWS = RNG.uniform(1, 2, 60), RNG.normal(size=(5, 60))
AXES = RNG.normal(size=(6, 4)), RNG.normal(size=(10, 10))
FACTORS = {
    "diagonal": (DiagonalFactor(STD), np.diag(STD**2)),
    "dense": (DenseFactor(ROWS), ROWS.T @ ROWS),
    "square root": (SquareRoot(ROWS[:3], ROWS[3:]), ROWS.T @ ROWS),
    "covariance": (Factor.of(DenseCovariance(ROWS.T @ ROWS)), ROWS.T @ ROWS),
    "sparse": (Factor.of(sparse.diags_array(STD)), np.diag(STD**2)),
    "kronecker": (KroneckerFactor(AXES), np.kron(*(x @ x.T for x in AXES))),
    "sum": (
        FactorSum([DenseFactor(ROWS), DiagonalFactor(STD)], [0.3, 2.0]),
        0.3 * ROWS.T @ ROWS + np.diag(2 * STD**2),
    ),
}
BAND = sparse.diags_array([np.ones(60), np.ones(59)], offsets=[0, 1], format="csr")


@pytest.mark.parametrize("name", FACTORS)
def test_a_factor_is_its_covariance(name):
    factor, matrix = FACTORS[name]
    whole = factor.factor @ np.eye(factor.size)
    np.testing.assert_allclose(whole @ whole.T, matrix, atol=1e-10)
    np.testing.assert_allclose(factor.times(ROWS), ROWS @ matrix, atol=1e-10)
    np.testing.assert_allclose(factor.gram(ROWS), ROWS @ matrix @ ROWS.T)
    np.testing.assert_allclose(factor.variances(), matrix.diagonal())
    draws = factor.draws(4000, np.random.default_rng(1))
    np.testing.assert_allclose(draws.var(axis=0), matrix.diagonal(), rtol=0.12)


@pytest.mark.parametrize("form", [lambda x: x.toarray(), lambda x: x, aslinearoperator])
@pytest.mark.parametrize("name", FACTORS)
def test_each_solver_gives_the_kalman_gain(name, form):
    (factor, matrix), h = FACTORS[name], BAND.toarray()
    gain = Gain.of(factor, WhitenedJacobian.of(form(BAND), GaussianNoise(std=0.5)))
    exact = ROWS @ np.linalg.solve(h @ matrix @ h.T + 0.25 * np.eye(60), h @ matrix)
    np.testing.assert_allclose(factor.expand(gain.coordinates(ROWS / 0.5)), exact, atol=1e-7)


@pytest.mark.parametrize("precision", [1.0, 1e9])
@pytest.mark.parametrize("size", [4, 60])
def test_a_root_is_conditioned_exactly_however_precise_the_readings_are(size, precision):
    rng = np.random.default_rng(size)
    rows, h = rng.normal(size=(size, size)), precision * rng.normal(size=(2 * size, size))
    readings = h @ rng.normal(size=size) + rng.normal(size=2 * size)
    exact = np.linalg.inv(np.linalg.inv(rows.T @ rows) + h.T @ h)
    step, after = condition(rows, rows @ h.T, readings)
    assert np.abs((step - exact @ h.T @ readings) / exact.diagonal() ** 0.5).max() < 1e-3
    np.testing.assert_allclose((after**2).sum(axis=0), exact.diagonal(), rtol=1e-8)


def test_the_innovations_covariance_leaves_each_reading_out():
    signal, data = ROWS[:, :8].T @ ROWS[:, :8], ROWS[0, 8:16]
    whole, found = signal + np.diag(STD[:8]), InnovationCovariance.of(signal.copy(), STD[:8])
    assert found.log_density(data) == pytest.approx(multivariate_normal(cov=whole).logpdf(data))
    weights = np.linalg.solve(whole[1:, 1:], whole[0, 1:])
    first = data[0] - weights @ data[1:], whole[0, 0] - weights @ whole[0, 1:]
    np.testing.assert_allclose(np.array(found.left_out(data))[:, 0], first)


@pytest.mark.parametrize("sources", [0, 3, 60, 50_000])
def test_any_number_of_noise_sources_gives_the_kalman_update(sources):
    rng = np.random.default_rng(0)
    rows, h, innovation = rng.normal(size=(4, 5)), rng.normal(size=(2, 5)), rng.normal(size=2)
    errors, prior = rng.normal(size=(sources, 2)) / (1 + sources) ** 0.5, rows.T @ rows
    gain = np.linalg.solve(h @ prior @ h.T + errors.T @ errors + np.eye(2), h @ prior)
    step, after = condition(rows, np.vstack([errors, rows @ h.T]), innovation)
    np.testing.assert_allclose(step, innovation @ gain)
    np.testing.assert_allclose(after.T @ after, prior - prior @ h.T @ gain, atol=1e-12)


def test_a_change_of_a_few_noises_gives_the_factor_of_the_new_covariance():
    rng = np.random.default_rng(3)
    root, noise, added = rng.normal(size=(150, 40)), rng.uniform(0.5, 1, 150), np.zeros(150)
    noise[70], added[[0, 63, 64, 70, 149]] = 1e4, [3.0, 1e5, -0.4, 1 - 1e4, 20.0]
    found = InnovationCovariance.of(root @ root.T, noise).with_noise(added)
    exact = np.linalg.inv(np.linalg.cholesky(root @ root.T + np.diag(noise + added)))
    np.testing.assert_allclose(found.whitener, exact, atol=1e-8)
