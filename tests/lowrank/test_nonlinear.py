"""The default hybrid and the Kalman filter, where a model or an operator is nonlinear."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import exp1

from benchmarks.studies import flows, nonlinear
from da_core import (
    DenseCovariance,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    GaussianPrior,
    LinearModel,
    MatrixOperator,
    Observation,
    RandomWalk,
    StaticModel,
    Unknown,
    assimilate,
)
from da_plugins.lowrank import ExtendedKalman, HybridEnKF
from da_plugins.lowrank.carried.lost_track import variance_wanted
from da_plugins.lowrank.carried.stencil import best_stride, by_stencil
from tests.lowrank.linear import Opaque

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")
BOTH = pytest.mark.parametrize("scheme", [HybridEnKF, ExtendedKalman])
MINUTES = np.geomspace(1, 800, 25)


def drawdown(logs):
    """Theis's solution, for the logarithms of the transmissivity and the storativity."""
    return 0.044 * np.exp(-logs[0]) * exp1(225 * np.exp(logs[1] - logs[0]) / MINUTES)


def pumping_test(scheme):
    """The result, and the mode and its spread by SciPy."""
    truth, start = np.log([0.32, 1.8e-4]), np.log([0.01, 1e-3])
    readings = drawdown(truth) + np.random.default_rng(0).normal(0, 0.005, len(MINUTES))
    best = least_squares(
        lambda x: np.r_[(drawdown(x) - readings) / 0.005, (x - start) / 2.5], truth
    )
    observation = Observation(0, readings, FunctionOperator(drawdown), GaussianNoise(std=0.005))
    result = assimilate(StaticModel(), scheme, GaussianPrior(start, std=2.5), [observation])
    return result, best.x, np.linalg.inv(best.jac.T @ best.jac).diagonal() ** 0.5


@BOTH
def test_an_update_is_iterated_until_it_converges(scheme):
    result, mode, spread = pumping_test(scheme())
    assert np.abs((result["mean"].values[0] - mode) / spread).max() < 0.1
    np.testing.assert_allclose(result["spread"].values[0], spread, rtol=0.02)
    assert result.attrs["verdict"] == "consistent"


@BOTH
def test_a_fit_that_stops_short_is_not_consistent(scheme):
    result, mode, spread = pumping_test(scheme(iterations=2))
    assert np.abs((result["mean"].values[0] - mode) / spread).max() > 3
    assert result["converged"].item() == 0
    assert result.attrs["verdict"] != "consistent"


@BOTH
@pytest.mark.parametrize("guess", [0.0, 0.5])
def test_an_unknown_factor_of_the_operator_agrees_with_a_grid(scheme, guess):
    """The factor's sign is open until the state itself is read, from cycle 30 on."""
    rng, state, rows = np.random.default_rng(2), 0.0, []
    factors = np.linspace(-5, 5, 2001)
    mean, variance, density = 0.0, 1.0, -(((factors - guess) / 2) ** 2) / 2
    sensors, noise = MatrixOperator([[1.0], [guess]]), np.array([0.1, 0.5])
    for time in range(1, 121):
        state, mean, variance = 0.9 * state + rng.normal(), 0.9 * mean, 0.81 * variance + 1
        values = np.array([state if time > 30 else np.nan, 2 * state]) + rng.normal(0, noise)
        rows.append(Observation(time, values, sensors, GaussianNoise(std=noise)))
        for value, slope, std in list(zip(values, (1, factors), noise, strict=True))[time <= 30 :]:
            total, miss = slope**2 * variance + std**2, value - slope * mean
            density = density - (miss**2 / total + np.log(total)) / 2
            mean, variance = mean + variance * slope * miss / total, variance * std**2 / total
    weights = np.exp(density - density.max())
    exact = np.average(factors, weights=weights)
    spread = np.average((factors - exact) ** 2, weights=weights) ** 0.5
    model, prior = LinearModel([[0.9]], noise_std=1.0), GaussianPrior([0.0], std=1.0)
    unknowns = {"c": Unknown("operator.matrix[1, 0]", std=2.0)}
    result = assimilate(model, scheme(), prior, rows, unknowns=unknowns)
    assert abs(result["c_mean"][-1] - exact) < 2 * spread
    assert 0.8 < result["c_spread"][-1] / spread < 1.5


@BOTH
@pytest.mark.parametrize("drift", [None, 0.1])
def test_stated_process_noise_is_believed_with_no_tangent(scheme, drift):
    step, std = np.array([[1.0, 0.5], [0.0, 0.9]]), [0.02, 0.3]
    sensor, noise = MatrixOperator([[1.0, 0.0]]), GaussianNoise(std=0.5)
    rows = [Observation(t, [np.sin(t / 9) / 2], sensor, noise) for t in range(1, 13)]
    unknowns = drift and {"offset": Unknown("observations.offset", std=0.2, drift=drift)}
    prior, noisy = GaussianPrior([0.0, 0.0], std=2.0), DenseCovariance(np.diag(std) ** 2)
    models = FunctionModel(lambda x: step @ x, noise_std=std), LinearModel(step, covariance=noisy)
    plain, exact = (assimilate(x, scheme(), prior, rows, unknowns=unknowns) for x in models)
    for name in ("mean", "spread"):
        np.testing.assert_allclose(plain[name], exact[name], atol=1e-7)


def test_a_chaotic_field_is_tracked_on_as_many_runs_as_members():
    problem, models = flows.Kuramoto(0.1), []

    def counted(problem):
        models.append(Opaque(nonlinear.BlackBox(problem)))
        return models[0]

    error, spread, _ = nonlinear.score(problem, HybridEnKF(), 20, 1, counted)
    assert error < 0.025  # A tuned blend has 0.034.
    assert 0.5 < spread < 2
    assert models[0].runs <= 20 * problem.cycles


def test_fast_variables_whose_errors_saturate_do_not_stop_a_run():
    problem = flows.TwoScales(0.1)
    problem.cycles = 60
    error, spread, _ = nonlinear.score(problem, HybridEnKF(), 20, 0)
    assert error < 0.22  # The fast variables' own deviation is 0.23, and the slow ones' is 4.
    assert 0.5 < spread < 2


def test_waves_that_no_sensor_sees_die_out_as_they_do_in_the_model():
    error, spread, _ = nonlinear.score(flows.SmoothLorenz(0.2), HybridEnKF(), 20, 0)
    assert error < 1.3 * 0.19  # A tuned blend's.
    assert 0.5 < spread < 1.5


@pytest.mark.parametrize("std", [0.01, 1e-20])
def test_a_spread_that_shrinks_to_rounding_does_not_stop_a_run(std):
    def settle(x):
        return np.sin(2 * x) / 2 + flows.around(np.sin(2 * x)) / 4

    rest = np.full(24, 0.8)
    for _ in range(200):
        rest = settle(rest)
    sensors, noise = MatrixOperator(np.eye(24)[::2]), GaussianNoise(std=0.01)
    rows = [Observation(time, rest[::2], sensors, noise) for time in range(1, 50)]
    prior = GaussianPrior(rest, std=std)
    result = assimilate(FunctionModel(settle), HybridEnKF(), prior, rows)
    np.testing.assert_allclose(result["mean"][-1], rest, atol=1e-12)


def test_a_lost_track_is_noticed_although_its_errors_change_sign():
    responses, track, wanted = np.full((1, 2), 0.5), None, []
    for innovation in np.array([[1.0, -0.5]] * 9 + [[9.0, -7.0], [-8.0, 9.0], [7.0, -9.0]]):
        share, track = variance_wanted(innovation, 0.5, responses, track)
        wanted.append(share)
    assert not any(wanted[:10])  # One large miss may be a spike.
    assert wanted[-1] > 1

    track = None
    for innovation in np.random.default_rng(0).normal(0, 8, (200, 16)):  # Noise, from the start.
        share, track = variance_wanted(innovation, 4.0, np.full((1, 16), 0.5), track)
        assert share == 0


def test_a_lost_track_is_regained():
    problem, rng = flows.Lorenz(0.1), np.random.default_rng(0)
    truth = [problem.draw(1, rng)[0]]
    for cycle in range(90):
        truth.append(problem.step(np.roll(truth[-1], 7 * (cycle == 20))))
    sensors, noise = MatrixOperator(np.eye(40)[::2]), GaussianNoise(std=0.3)
    rows = [
        Observation(time, state[::2] + rng.normal(0, 0.3, 20), sensors, noise)
        for time, state in enumerate(truth[1:], 1)
    ]
    result = assimilate(nonlinear.BlackBox(problem), HybridEnKF(), problem.draw(20, rng), rows)
    errors = (result["mean"].values - truth[1:]).std(axis=1)
    assert errors[20] > 3
    assert errors[-15:].max() < 0.4
    assert 20 <= np.flatnonzero(result["reopened"].values == 1)[0] < 25


def test_understated_noise_is_no_lost_track():
    rng, sensors = np.random.default_rng(0), MatrixOperator(np.eye(8))
    readings = rng.normal(0, 0.02, (150, 8)).cumsum(axis=0) + rng.normal(0, 1.0, (150, 8))
    rows = [Observation(t, x, sensors, GaussianNoise(std=0.1)) for t, x in enumerate(readings, 1)]
    result = assimilate(RandomWalk(0.02), HybridEnKF(), GaussianPrior(np.zeros(8), std=1.0), rows)
    assert "reopened" not in result
    assert result["spread"][-50:].max() < 0.06  # The Kalman filter's is 0.043.
    assert result.attrs["verdict"] != "consistent"


def test_a_stencil_finds_the_rows_of_a_grid():
    rng = np.random.default_rng(0)
    before, asked, speed = rng.normal(size=(16, 84)), rng.normal(size=(3, 84)), rng.random(84)

    def step(rows):
        return rows + speed * np.roll(rows, 12, axis=1) - 0.3 * np.roll(rows, -1, axis=1)

    assert best_stride(before, step(before)) == 12
    left_out, answers = by_stencil(before, step(before), asked, 12)
    np.testing.assert_allclose(answers, step(asked), atol=0.03)
    np.testing.assert_allclose(left_out, step(before), atol=0.05)
    unrelated = rng.normal(size=before.shape)
    left_out = by_stencil(before, unrelated, asked, 12)[0]
    assert abs(np.corrcoef(left_out.ravel(), unrelated.ravel())[0, 1]) < 0.15
