from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from da_core import (
    Experiment,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    Recorder,
    assimilate,
    run,
)
from da_core.algebra import condition_small, innovation_fit, log_density
from da_core.files.sweep_rows import quantile
from da_plugins.enkf import ETKF, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF
from tests.core.exact import Linear


@pytest.mark.parametrize(
    ("scheme", "members", "tolerance"),
    [
        (ExtendedKalman(), 5, 1e-9),
        (HybridEnKF(), 8, 1e-9),
        (ETKF(), 4000, 0.3),
        (StochasticEnKF(), 4000, 0.3),
    ],
)
def test_the_likelihood_is_that_of_the_joint_gaussian(scheme, members, tolerance):
    p = Linear.random()
    result = assimilate(p.model, scheme, p.ensemble(members), p.observations)
    exact = [p.log_likelihood(known) for known in range(1, 13)]
    assert result["log_likelihood"].values.cumsum() == pytest.approx(exact, abs=tolerance)
    assert float(result["total_log_likelihood"]) == pytest.approx(exact[-1], abs=tolerance)


@pytest.mark.parametrize("shape", [(0, 3), (2, 7), (7, 2), (5, 5)])
@pytest.mark.parametrize("scale", [1.0, 3e3])
def test_the_density_is_right_in_either_space(shape, scale):
    rng = np.random.default_rng(0)
    rows, std = scale * rng.normal(size=shape), rng.uniform(0.5, 2, shape[1])
    values = rng.normal(size=shape[1]) + rng.normal(size=shape[0]) @ rows
    observation = Observation(0, values, MatrixOperator(np.eye(shape[1])), GaussianNoise(std))
    exact = multivariate_normal(cov=rows.T @ rows + np.diag(std**2)).logpdf(values)
    found = log_density(observation.values, np.zeros(shape[1]), rows, observation.noise)
    assert found == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("shape", [(0, 3), (2, 7), (7, 2), (5, 5), (110, 200), (200, 110)])
@pytest.mark.parametrize("scale", [1.0, 3e3])
def test_the_joint_misfit_and_the_redundancies_are_right_in_either_space(shape, scale):
    rng = np.random.default_rng(0)
    rows, std = scale * rng.normal(size=shape), rng.uniform(0.5, 2, shape[1])
    values, zeros = rng.normal(size=shape[1]) + rng.normal(size=shape[0]) @ rows, 0 * std
    inverse = np.linalg.inv(rows.T @ rows + np.diag(std**2))
    fits = [innovation_fit(values, zeros, rows, GaussianNoise(std))]
    if update := condition_small(zeros, rows, values, zeros, rows, std):
        fits.append(update[2])
    for fit in fits:
        assert fit.misfit == pytest.approx(values @ inverse @ values, rel=1e-4)
        assert fit.redundancies == pytest.approx(inverse.diagonal() * std**2, abs=1e-6)


def test_the_density_of_very_precise_readings_keeps_its_digits():
    values, big = [3e8, 3e8 + 1], 10**16  # The covariance is I + big × ones.
    observation = Observation(0, values, MatrixOperator(np.eye(2)), GaussianNoise(1.0))
    a, b = map(Fraction, values)
    squares = a * a + b * b - Fraction(big, 1 + 2 * big) * (a + b) ** 2
    exact = -0.5 * (float(squares) + np.log(1.0 + 2 * big)) - np.log(2 * np.pi)
    found = log_density(observation.values, np.zeros(2), np.full((1, 2), 1e8), observation.noise)
    assert found == pytest.approx(exact, abs=1e-6)


def test_a_withheld_reading_has_no_part_in_it():
    p = Linear.random()
    parts = p.model, ExtendedKalman(), p.ensemble(5)
    result = assimilate(*parts, p.observations, withhold=["1"])
    p.readings[:, 1] = np.nan
    assert float(result["total_log_likelihood"]) == pytest.approx(p.log_likelihood(12))


class Clashing(Recorder):
    def __init__(self, method, name):
        setattr(self, method, lambda given: {name: 7.0})


@pytest.mark.parametrize("out", [None, "out.nc"])
@pytest.mark.parametrize("method", ["record", "summarize"])
@pytest.mark.parametrize("name", ["log_likelihood", "total_log_likelihood"])
def test_a_users_output_of_the_same_name_is_refused(toy, method, name, out):
    with pytest.raises(InputError, match=name):
        run(Experiment.load(toy, {"recorders.own": Clashing(method, name)}), out)


def test_a_failed_run_is_the_least_likely():
    rows = [{"status": "ok", "total_log_likelihood": -5.0}, {"status": "failed"}]
    found = [quantile(rows, "total_log_likelihood", level) for level in (0, 0.5, 1)]
    assert found == [-np.inf, -np.inf, -5.0]
