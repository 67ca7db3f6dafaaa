"""The test of the Gaussian, and the chains, against quadrature."""

import logging

import numpy as np
import pytest
from scipy.signal import lfilter

from da_core import FunctionOperator, GaussianNoise, GaussianPrior, judge
from da_plugins.inverse import invert
from da_plugins.inverse.sampling.diagnostics import effective_size, r_hat
from tests.inverse.problems import Products, last

PRIOR, NOISE = GaussianPrior([0.0, 0.0], std=1.0), GaussianNoise(std=0.25)


def ridge(bend, has_jacobian=True):
    slopes = (lambda x: np.array([[-2 * bend * x[0], 1.0]])) if has_jacobian else "differences"
    return FunctionOperator(lambda x: np.array([x[1] - bend * x[0] ** 2]), jacobian=slopes)


def exact(bend):
    x, y = np.meshgrid(*2 * [np.linspace(-5, 5, 401)])
    weights = np.exp(-(x**2 + y**2) / 2 - (y - bend * x**2 - 0.1) ** 2 / 0.25**2 / 2)
    mean = np.array([np.average(each, weights=weights) for each in (x, y)])
    return mean, np.sqrt([np.average(z**2, weights=weights) for z in (x - mean[0], y - mean[1])])


@pytest.mark.parametrize("bend", [0.0, 0.03, 0.3, 0.8])
def test_only_a_true_spread_is_consistent(bend):
    result = invert(ridge(bend), PRIOR, [0.1], NOISE)
    is_true = np.abs(np.log(last(result, "spread") / exact(bend)[1])).max() < np.log(1.25)
    assert (judge(result).level == "consistent") == is_true == (bend < 0.1)


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_the_chains_give_the_true_posterior(has_jacobian):
    result = invert(ridge(0.3, has_jacobian), PRIOR, [0.1], NOISE, max_runs=12_000)
    mean, spread = exact(0.3)
    assert np.abs((last(result, "mean") - mean) / spread).max() < 0.15
    assert last(result, "spread") == pytest.approx(spread, rel=0.12)
    assert result["draws"].dims == ("chain", "draw", "state")
    assert last(result, "mean") == pytest.approx(result["draws"].mean(["chain", "draw"]).values)
    assert judge(result).level == "consistent"


def test_an_exact_gaussian_spends_no_runs_on_chains():
    result = invert(ridge(0.0), PRIOR, [0.1], NOISE, max_runs=10_000)
    assert "draws" not in result
    assert last(result, "runs") < 200


def test_the_diagnostics_match_an_autoregression():
    white = np.random.default_rng(0).normal(size=(4, 4000, 2))
    draws = lfilter([1], [1, -0.8], white, axis=1)
    assert effective_size(draws) == pytest.approx(16_000 * 0.2 / 1.8, rel=0.2)
    draws[0, :, 1] += 3
    assert r_hat(draws)[0] < 1.01 < 1.15 < r_hat(draws)[1]


def chains(**options):
    operator = Products(np.random.default_rng(0).normal(size=(3, 4)), 0.8)
    prior = GaussianPrior(np.zeros(4), std=1.0)
    return invert(operator, prior, [0.5, -0.5, 1.0], NOISE, 2500, **options), operator


def test_workers_give_the_same_draws():
    assert np.array_equal(chains()[0]["draws"], chains(workers=2)[0]["draws"])


def test_interrupted_chains_go_on_where_they_were(tmp_path, monkeypatch):
    monkeypatch.setattr("da_plugins.inverse.sampling.running._WORK_PER_SAVE", 0)
    logger, out = logging.getLogger("ellida.progress"), tmp_path / "chains.nc"

    def interrupt(text):
        if text.startswith("sampling: 2,"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(logger, "info", interrupt)
        with pytest.raises(KeyboardInterrupt):
            chains(out=out)
    resumed, operator = chains(out=out, resume=True)
    with resumed:
        assert np.array_equal(resumed["draws"], chains()[0]["draws"])
    assert operator.runs < 1000


def test_a_mirror_image_is_reported():
    square = FunctionOperator(lambda x: x**2)
    result = invert(square, GaussianPrior([0.1], std=1.0), [1.0], GaussianNoise(std=0.05), 2500)
    assert last(result, "other_modes") == pytest.approx(1 / (1 + np.exp(0.2)), abs=0.02)
    assert judge(result).level == "doubtful"


def test_a_better_mode_is_taken():
    times = np.linspace(0, 3, 20)
    wave = FunctionOperator(lambda x: np.sin(x[0] * times))
    result = invert(wave, GaussianPrior([4.0], std=2.0), np.sin(1.5 * times), NOISE, 2500)
    assert last(result, "mean") == pytest.approx(1.5, abs=0.02)
