import numpy as np
import pytest

from da_core import (
    DerivedOutput,
    FunctionOperator,
    GaussianNoise,
    GaussianPrior,
    InputError,
    MatrixOperator,
    Observation,
    RandomWalk,
    StaticModel,
    assimilate,
)
from da_core.algebra import Factor
from da_plugins.inverse import FieldPrior, Tracker

X, FRAMES = np.linspace(0, 1, 50), 160
BLUR = np.exp(-(((np.linspace(0, 1, 30)[:, None] - X) / 0.08) ** 2)) / 7
TRUE = FieldPrior(X, mean=0.0, std=3.0, length=0.25)
NOISE = 0.4 * np.exp(0.3 * np.sin(np.arange(30.0) * 2))
KEPT = np.exp(-1 / 8)


def series(seed=0):
    rng = np.random.default_rng(seed)
    states = TRUE.sample(FRAMES, rng)
    for k in range(1, FRAMES):
        states[k] = KEPT * states[k - 1] + np.sqrt(1 - KEPT**2) * states[k]
    return states, states @ BLUR.T + rng.normal(0, NOISE, (FRAMES, 30))


def tracked(readings, prior=None, noise=None, operator=None, **options):
    prior, operator = prior or FieldPrior(X), operator or MatrixOperator(BLUR)
    frames = [Observation(k, row, operator, noise) for k, row in enumerate(readings)]
    return assimilate(StaticModel(), Tracker(prior), prior, frames, members=2, **options)


def kalman(readings):
    """The exact filter and smoother, which know the prior, the noise and the pace."""
    prior = Factor.of(TRUE).gram(np.eye(50))
    means, covariances, mean, covariance = [], [], np.zeros(50), prior
    for row in readings:
        mean, ahead = KEPT * mean, KEPT**2 * covariance + (1 - KEPT**2) * prior
        gain = np.linalg.solve(BLUR @ ahead @ BLUR.T + np.diag(NOISE**2), BLUR @ ahead).T
        mean, covariance = mean + gain @ (row - BLUR @ mean), ahead - gain @ BLUR @ ahead
        means.append(mean)
        covariances.append(covariance)
    smoothed = np.array(means)
    for k in range(len(readings) - 2, -1, -1):
        ahead = KEPT**2 * covariances[k] + (1 - KEPT**2) * prior
        pull = np.linalg.lstsq(ahead, smoothed[k + 1] - KEPT * means[k], 1e-10)[0]
        smoothed[k] += KEPT * covariances[k] @ pull
    return np.array(means), smoothed


def rms(values):
    return float(np.sqrt(np.mean(np.square(values[20:]))))


def test_with_nothing_stated_it_is_nearly_the_exact_filter_and_smoother():
    states, readings = series()
    halves = MatrixOperator(np.array([X < 0.5, X > 0.5]) / 25)
    result = tracked(readings, smooth="all", recorders=[DerivedOutput("half", halves)])
    for name, exact in zip(("", "smoothed_"), kalman(readings), strict=True):
        error = rms(result[f"{name}mean"].values - states)
        assert error < 1.1 * rms(exact - states)
        assert error / rms(result[f"{name}spread"].values) == pytest.approx(1, abs=0.25)
    assert rms(result["smoothed_mean"].values - states) < rms(result["mean"].values - states)
    misses = (result["half"].values - halves.observe(states, 0)) / result["half_spread"].values
    assert rms(misses) == pytest.approx(1, abs=0.25)
    assert 5 < result["correlation_time"][40:].median() < 12
    learnt = result["noise_std"][80:].median("time").values
    assert np.corrcoef(learnt, NOISE)[0, 1] > 0.7
    assert np.mean(learnt / NOISE) == pytest.approx(1, abs=0.15)
    assert result.attrs["verdict"] == "consistent"


def test_a_stated_prior_and_noise_give_the_first_frame_its_exact_posterior():
    readings, prior = series()[1][:1], GaussianPrior(np.ones(50), std=3.0)
    result = tracked(readings, prior, GaussianNoise(NOISE))
    covariance = np.linalg.inv(np.eye(50) / 9 + (BLUR.T / NOISE**2) @ BLUR)
    mean = 1 + covariance @ BLUR.T @ ((readings[0] - BLUR.sum(axis=1)) / NOISE**2)
    assert result["mean"][0].values == pytest.approx(mean, abs=0.2)
    assert result["spread"][0].values == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.05)


def test_a_sensor_that_comes_loose_loses_weight_and_is_named():
    states, readings = series()
    sound = rms(tracked(readings[:80])["mean"].values - states[:80])
    readings[40:, 11] = np.random.default_rng(1).normal(20, 30, FRAMES - 40)
    result = tracked(readings[:80])
    assert rms(result["mean"].values - states[:80]) < 1.1 * sound
    assert result["weight"][45:, 11].max() < 0.1
    assert "contradict 11," in result.attrs["findings"]


def test_a_change_after_a_quiet_start_is_followed_at_once():
    rng, bump = np.random.default_rng(2), 50 * np.exp(-(((X - 0.4) / 0.15) ** 2))
    states = np.outer(np.arange(44) >= 40, bump)
    readings = states @ BLUR.T + rng.normal(0, 0.05, (44, 30))
    readings[0], readings[1], readings[30] = np.nan, 0.0, np.nan
    result = tracked(readings, smooth=3)
    for name in ("mean", "smoothed_mean"):
        assert np.abs(result[name].values - states).max() < 2.5


def test_a_strongly_nonlinear_operator_is_not_consistent():
    operator = FunctionOperator(lambda x: np.sinh(BLUR @ x))
    result = tracked(np.sinh(series()[0][:12] @ BLUR.T), operator=operator)
    assert result["nonlinearity"].median() > 0.5
    assert result.attrs["verdict"] != "consistent"


def test_a_model_that_moves_and_a_second_operator_are_refused():
    frames = [Observation(k, np.ones(30), MatrixOperator(k * BLUR), None) for k in (1, 2)]
    with pytest.raises(InputError, match="RandomWalk"):
        assimilate(RandomWalk(0.1), Tracker(TRUE), TRUE, frames)
    with pytest.raises(InputError, match="time 2"):
        assimilate(StaticModel(), Tracker(TRUE), TRUE, frames)
