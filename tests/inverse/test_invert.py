"""`invert` with stated Gaussian priors, against closed forms."""

import numpy as np
import pytest

from da_core import (
    DerivedOutput,
    EllidaError,
    FunctionOperator,
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    Observation,
    StackedOperator,
    StaticModel,
    assimilate,
    judge,
)
from da_plugins.enkf import ETKF
from da_plugins.inverse import FieldPrior, Invert, Term, invert
from tests.inverse.problems import Counted, Products, kalman, last, rms

NOISE = GaussianNoise(std=0.1)


def linear(readings, size, seed=0):
    rng = np.random.default_rng(seed)
    matrix, truth = rng.normal(size=(readings, size)), rng.normal(size=size)
    return matrix, truth, matrix @ truth + rng.normal(0, 0.1, readings)


def standard(size, std=1.0):
    return GaussianPrior(np.zeros(size), std=std)


@pytest.mark.parametrize("kind", [MatrixOperator, Products, Counted])
@pytest.mark.parametrize(("readings", "size"), [(40, 3), (12, 30), (1, 1)])
def test_a_linear_problem_gets_the_kalman_posterior(kind, readings, size):
    matrix, _, values = linear(readings, size)
    result = invert(kind(matrix), standard(size), values, NOISE)
    mean, covariance = kalman(np.zeros(size), np.eye(size), matrix, values, np.eye(readings) / 100)
    assert last(result, "mean") == pytest.approx(mean, abs=1e-7)
    assert last(result, "spread") == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-6)
    assert judge(result).level == "consistent"


def test_many_unknowns_with_correlated_noise_and_withheld_readings():
    matrix, _, values = linear(20, 500)
    noise = 0.01 * 0.7 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    values[3] = np.nan
    result = invert(Products(matrix), standard(500), values, GaussianNoise(cov=noise), withhold=5)
    used = (np.arange(20) % 5 > 0) & ~np.isnan(values)
    given = matrix[used], values[used], noise[np.ix_(used, used)]
    mean, covariance = kalman(np.zeros(500), np.eye(500), *given)
    assert last(result, "mean") == pytest.approx(mean, abs=1e-7)
    assert last(result, "spread") == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-6)
    spread = np.diag(matrix @ covariance @ matrix.T) ** 0.5
    assert last(result, "predicted_spread")[~used] == pytest.approx(spread[~used], rel=1e-3)


def test_a_flat_prior_and_a_learnt_noise_give_least_squares():
    matrix, _, values = linear(2000, 4)
    result = invert(Counted(matrix), standard(4, 1e7), values)
    mean, (squares,), *_ = np.linalg.lstsq(matrix, values)
    spread = np.sqrt(squares / 1996 * np.linalg.inv(matrix.T @ matrix).diagonal())
    assert last(result, "mean") == pytest.approx(mean, abs=0.1 * spread.min())
    assert last(result, "spread") == pytest.approx(spread, rel=0.02)
    assert judge(result).level == "consistent"


@pytest.mark.parametrize("noise", [GaussianNoise(std=0.01), None])
def test_it_converges_from_a_far_start(noise):
    times, truth = np.linspace(0, 4, 40), np.array([5.0, -1.0, 3.0])
    decay = FunctionOperator(lambda x: x[0] * np.exp(-np.exp(x[1]) * times) + x[2])
    values = decay.observe(truth[None], 0)[0] + np.random.default_rng(1).normal(0, 0.01, 40)
    result = invert(decay, GaussianPrior([0.5, 2.0, -20.0], std=30.0), values, noise)
    assert (np.abs(last(result, "mean") - truth) < 3.5 * last(result, "spread")).all()
    assert last(result, "spread").max() < 0.05
    assert judge(result).level == "consistent"


@pytest.mark.parametrize("noise", [NOISE, None])
def test_outliers_lose_weight(noise):
    matrix, _, values = linear(80, 6)
    wild, sound = [4, 17, 50, 61], np.delete(np.arange(80), [4, 17, 50, 61])
    values[wild] += [3, -8, 50, 1e4]
    result = invert(MatrixOperator(matrix), standard(6), values, noise)
    mean, covariance = kalman(
        np.zeros(6), np.eye(6), matrix[sound], values[sound], np.eye(76) / 100
    )
    assert rms((last(result, "mean") - mean) / covariance.diagonal() ** 0.5) < 0.2
    assert np.flatnonzero(last(result, "weight") < 0.5).tolist() == wild
    assert last(result, "noise_std") == pytest.approx(0.1, rel=0.25)
    assert judge(result).level == "consistent"


def test_the_only_witness_of_a_surprise_keeps_its_weight():
    values = np.append(np.random.default_rng(0).normal(size=19), 7.0)
    result = invert(MatrixOperator(np.eye(20)), standard(20), values, NOISE)
    assert last(result, "mean")[-1] == pytest.approx(7 / 1.01)


@pytest.mark.parametrize(("prior", "noise", "word"), [(0.1, 0.1, "prior"), (1.0, 0.02, "noise")])
def test_a_statement_that_the_readings_contradict_gets_a_finding(prior, noise, word):
    matrix, _, values = linear(60, 10)
    result = invert(MatrixOperator(matrix), standard(10, prior), values, GaussianNoise(std=noise))
    assert judge(result).level != "consistent"
    assert f"stated {word}" in result.attrs["findings"]
    assert float(last(result, f"{word}_factor")) == pytest.approx(10 if prior < 1 else 5, rel=0.5)


@pytest.mark.parametrize("stacked", [False, True])
def test_the_size_of_a_declared_error_is_learnt(stacked):
    matrix, truth, values = linear(80, 5)
    rng = np.random.default_rng(2)
    patterns = rng.normal(size=(80, 25)) / 5

    class Simplified(Products):
        def shared_errors(self, state, time):
            return [Term(patterns, width=4.0, name="model")]

    operator, values = Simplified(matrix), values + patterns @ rng.normal(0, 3.0, 25)
    if stacked:
        direct = FunctionOperator(lambda x: x[:1], sensor_names=["direct"])
        operator, values = StackedOperator([direct, operator]), np.append(truth[0], values)
    result = invert(operator, standard(5), values, NOISE)
    assert last(result, "model_error_size") == pytest.approx(3.0, rel=0.35)
    assert np.abs((last(result, "mean") - truth) / last(result, "spread")).max() < 3.5
    assert judge(result).level == "consistent"


def test_a_derived_output_has_the_posteriors_spread():
    matrix, _, values = linear(4, 6)
    total = DerivedOutput("total", MatrixOperator(np.ones((1, 6))))
    result = invert(MatrixOperator(matrix), standard(6), values, NOISE, recorders=[total])
    mean, covariance = kalman(np.zeros(6), np.eye(6), matrix, values, np.eye(4) / 100)
    assert last(result, "total") == pytest.approx(mean.sum())
    assert last(result, "total_spread") == pytest.approx(covariance.sum() ** 0.5)


@pytest.mark.parametrize("kind", [Products, Counted])
@pytest.mark.parametrize("most", [30, 70, 900])
def test_max_runs_counts_every_run(kind, most):
    matrix, truth, _ = linear(12, 8)
    values = Counted(matrix, 0.4).observe([truth], 0)[0]
    operator = kind(matrix, 0.4)
    result = invert(operator, standard(8), values, NOISE, most)
    assert operator.runs == last(result, "runs") <= most


def test_thousands_of_unknowns_with_no_jacobian_get_an_ensemble_and_a_true_spread():
    matrix, truth, values = linear(10, 3000)
    operator = Counted(matrix)
    result = invert(operator, standard(3000), values, NOISE, max_runs=100)
    assert operator.runs <= 100
    assert rms(matrix @ last(result, "mean") - values) < 0.2
    assert rms((last(result, "mean") - truth) / last(result, "spread")) == pytest.approx(1, abs=0.1)


def test_readings_that_ignore_the_state_are_not_consistent():
    result = invert(MatrixOperator(np.zeros((3, 2))), standard(2), [0.1, 0.0, -0.1], NOISE)
    assert judge(result).level != "consistent"


@pytest.mark.parametrize(
    ("change", "value", "runs"),
    [
        ({"readings": np.zeros(11)}, "11", 1),
        ({"prior": standard(9)}, "9", 1),
        ({"max_runs": 10}, "10", 0),
        ({"max_runs": 2.5}, "2.5", 0),
        ({"readings": np.full(12, np.nan)}, "12", 0),
        ({"prior": np.zeros(8)}, "ndarray", 0),
        ({"noise": 0.1}, "0.1", 0),
    ],
)
def test_bad_input_is_refused_at_once(change, value, runs):
    matrix, _, values = linear(12, 8)
    operator = Products(matrix)
    with pytest.raises(EllidaError, match=value) as caught:
        invert(operator, **{"prior": standard(8), "readings": values, "noise": NOISE} | change)
    assert caught.value.kind == "input"
    assert operator.runs <= runs


def test_repeated_points_are_refused():
    with pytest.raises(EllidaError, match="0 and 2") as caught:
        FieldPrior([[0, 0], [1, 0], [0, 0]])
    assert caught.value.kind == "input"


@pytest.mark.parametrize(
    ("scheme", "noise", "count", "word"),
    [(ETKF(), None, 1, "ETKF"), (Invert(), NOISE, 2, "time 1")],
)
def test_what_a_scheme_cannot_take_is_refused(scheme, noise, count, word):
    observations = [Observation(t, [1.0], MatrixOperator([[1.0]]), noise) for t in range(count)]
    with pytest.raises(EllidaError, match=word) as caught:
        assimilate(StaticModel(), scheme, standard(1), observations)
    assert caught.value.kind == "input"
