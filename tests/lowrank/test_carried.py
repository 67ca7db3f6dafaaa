"""The default hybrid, which carries a covariance through the model."""

import attrs
import numpy as np
import pytest
from scipy.linalg import expm

from da_core import (
    DenseCovariance,
    Experiment,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    GaussianPrior,
    LinearModel,
    MatrixOperator,
    Observation,
    RandomWalk,
    StateSpaceModel,
    StaticModel,
    assimilate,
    run,
    simulate,
)
from da_core.algebra import SquareRoot
from da_plugins.enkf import ETKF
from da_plugins.lorenz import Lorenz63, Lorenz96
from da_plugins.lowrank import ExtendedKalman, HybridEnKF
from da_plugins.lowrank.carried.samples import shrunk
from tests.lowrank.linear import Linear, Opaque, heat, mixing, unstable

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")


@pytest.mark.parametrize("family", [heat, unstable, mixing])
def test_with_a_tangent_ten_members_come_near_the_kalman_filter(family):
    error, spread = family(30).score(HybridEnKF())
    assert error < 1.3
    assert 0.7 < spread < 1.4


@pytest.mark.parametrize("family", [heat, unstable, mixing])
def test_with_none_they_beat_the_blend_and_the_etkf_on_as_many_model_runs(family):
    linear = family(30)
    model = Opaque(linear.model)
    error, spread = linear.score(HybridEnKF(), model)
    assert error < min(linear.score(rival)[0] for rival in (HybridEnKF(weight=0.5), ETKF()))
    assert 0.7 < spread < 1.4
    assert model.runs <= 10 * linear.cycles


def test_a_tangent_that_is_still_being_learned_neither_makes_nor_loses_variance():
    linear = attrs.evolve(mixing(120), cycles=30)
    assert 0.7 < linear.score(HybridEnKF(), Opaque(linear.model))[1] < 1.4


@pytest.mark.parametrize("extra", [60, 300])
def test_unused_components_cost_little(extra):
    small = attrs.evolve(unstable(10), cycles=60)
    truth, observations, best, _ = small.solved()
    operator = MatrixOperator(np.pad(small.sensors, ((0, 0), (0, extra))))
    observations = [Observation(x.time, x.values, operator, x.noise) for x in observations]
    step = np.eye(10 + extra)
    step[:10, :10] = small.step
    model = LinearModel(step, covariance=DenseCovariance(np.pad(small.noise, (0, extra))))
    members = np.hstack([small.members(10), np.random.default_rng(3).standard_normal((10, extra))])
    mean = assimilate(model, HybridEnKF(), members, observations)["mean"].values[:, :10]
    assert np.linalg.norm((mean - truth)[30:]) < 1.2 * np.linalg.norm((best - truth)[30:])


def test_a_drift_that_the_model_lacks_is_followed():
    walk = Linear(np.eye(6), 1e-3 * np.eye(6), np.eye(6), np.eye(6), std=0.2, cycles=400)
    plain = walk.score(ExtendedKalman(), StaticModel())[0]
    assert walk.score(HybridEnKF(), StaticModel())[0] < 0.7 * plain


@pytest.mark.parametrize("size", [1, 12])
def test_the_noise_that_one_jump_calls_for_is_given_up_again(size):
    rng = np.random.default_rng(size)
    truth = 0.02 * rng.standard_normal((300, size)).cumsum(axis=0)
    truth[100:] += 2
    operator, noise = MatrixOperator(np.eye(size)[::3]), GaussianNoise(std=0.2)
    readings = truth[:, ::3] + 0.2 * rng.standard_normal(truth[:, ::3].shape)
    observations = [Observation(t, row, operator, noise) for t, row in enumerate(readings, 1)]
    members = 3 * rng.standard_normal((10, size))
    result = assimilate(RandomWalk(0.02), HybridEnKF(), members, observations)
    steady = (0.02 * 0.2) ** 0.5  # The Kalman filter's spread, where the gain is small.
    assert np.median(result["spread"].values[200:, ::3]) < 1.3 * steady
    assert np.std((result["mean"].values - truth)[200:, ::3]) < 1.5 * steady


@pytest.mark.parametrize(
    ("name", "model", "stop", "most"),
    [("l63", Lorenz63(), 60, 0.9), ("l96", Lorenz96(), 35, 0.45)],
)
@pytest.mark.parametrize("tangent", [True, False])
def test_it_keeps_track_of_chaos_with_no_inflation(name, model, stop, most, tangent):
    settings = {"members": 10, "scheme": HybridEnKF(), "twin.stop": stop}
    experiment = Experiment.load(f"lorenz.{name}", settings)
    if not tangent:
        hidden = type("Hidden", (type(model),), {"forecast_with_tangent": lambda *_: None})
        experiment = experiment.with_settings({"model": hidden()})
    assert run(experiment)["rmse"] < most


def test_the_members_take_over_while_the_readings_are_curved():
    """The distance from the origin says nothing of the bearing, until a compass is read too."""
    noise, rng = GaussianNoise(std=0.02), np.random.default_rng(0)
    distance = FunctionOperator(lambda x: [np.hypot(*x)])
    both = MatrixOperator(np.eye(2))
    observations = [Observation(t, [1.0], distance, noise) for t in range(1, 200)]
    observations += [Observation(t, [1.0, 0.0], both, noise) for t in range(200, 260)]
    members = rng.normal([1.0, 0.0], 0.01, (20, 2))
    model = FunctionModel(lambda x: x + 0.01 * np.sin(x[::-1]) ** 2, noise_std=[0.002, 0.05])
    result = assimilate(model, HybridEnKF(), members, observations)
    carrying = np.isfinite(result["carried_spread"].values[:, 0])
    assert carrying[:5].all()
    assert not carrying[:199].all()
    assert carrying[-5:].all()


def test_noise_that_a_seed_does_not_repeat_falls_back_on_the_blend():
    linear, own = heat(10), np.random.default_rng(0)

    class Unseeded(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return linear.model.forecast(ensemble, start, stop, own)

    assert linear.score(HybridEnKF(), Unseeded(), members=20)[0] < 1.3


def test_a_few_samples_keep_true_correlations_and_drop_chance_ones():
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((10, 20))

    def correlations(members):
        rows = (members - members.mean(axis=0)) / 3
        root = SquareRoot.of_sum(shrunk(rows, 9), 20, 20, rng).rows
        np.testing.assert_allclose(np.sum(root**2, axis=0), np.sum(rows**2, axis=0))
        unit = root / np.linalg.norm(root, axis=0)
        return np.abs(unit.T @ unit)

    assert np.triu(correlations(draws), 1).max() < 0.2
    assert correlations(draws[:, :1] + 0.1 * draws).min() > 0.9
    smooth = correlations(rng.standard_normal((10, 60)).cumsum(axis=1)[:, 40:])
    assert smooth.diagonal(1).min() > 0.9


def test_ten_members_track_five_vortices_with_an_honest_spread():
    result = run(Experiment.load("vortex.five-vortices", {"members": 10, "scheme": HybridEnKF()}))
    assert result["rmse"] < 0.025
    assert result["mean_coverage"] > 0.7


def test_added_noise_dies_away_where_a_few_sensors_feel_many_oscillators():
    rng, size = np.random.default_rng(1), 60
    coupling = rng.normal(size=(size, size)) / size**0.5
    step = expm((coupling - coupling.T) / 4 - 0.01 * np.eye(size))
    model = FunctionModel(lambda state, duration: step @ state, noise_std=0.02)
    sensors = MatrixOperator(rng.normal(size=(10, size)) / 4), GaussianNoise(std=0.05)
    observations, truth = simulate(model, *sensors, rng.normal(size=size), np.arange(1.0, 161))
    prior = GaussianPrior(np.zeros(size), std=1.0)
    result = assimilate(model, HybridEnKF(), prior, observations, members=12, truth=truth)
    late = result.isel(time=slice(110, None))
    assert 0.7 < late["rms_spread"].mean() / late["error"].mean() < 1.5
