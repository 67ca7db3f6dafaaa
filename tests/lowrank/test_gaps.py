"""The default hybrid, where a quiet run is followed by a gap or by another kind of sensor."""

import numpy as np
import pytest

from da_core import (
    Filter,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    GaussianPrior,
    MatrixOperator,
    Observation,
    RandomWalk,
    StateSpaceModel,
    TangentForecast,
    assimilate,
    simulate,
)
from da_plugins.lorenz import Lorenz96
from da_plugins.lowrank import HybridEnKF

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")


class Swirl(StateSpaceModel):
    """A point circles the origin, the faster the further out it is."""

    def turned(self, states, duration):
        z = states @ [1, 1j]
        z = z * np.exp(1j * duration * abs(z) ** 2)
        return np.stack([z.real, z.imag], axis=-1)

    def forecast(self, ensemble, start, stop, rng):
        noise = rng.normal(0, 2e-3 * (stop - start) ** 0.5, ensemble.shape)
        return self.turned(ensemble, stop - start) + noise

    def forecast_with_tangent(self, state, start, stop):
        span, steps = stop - start, 1e-6 * np.eye(2)
        tangent = (self.turned(state + steps, span) - self.turned(state - steps, span)).T / 2e-6
        return TangentForecast(self.turned(state, span), tangent, 2e-3 * span**0.5 * np.eye(2))


def readings(model, first, std, times):
    sensors = MatrixOperator(np.eye(len(first))), GaussianNoise(std=std)
    return map(list, simulate(model, *sensors, first, times))


@pytest.mark.parametrize("quiet", [8, 10, 12])
def test_a_rare_curved_sensor_is_fitted_in_whichever_cycle_it_comes(quiet):
    usual = MatrixOperator([[1.0, 0.0]]), GaussianNoise(std=1.0)
    rare = FunctionOperator(lambda x: np.exp(x[1:])), GaussianNoise(std=0.01)
    observations = [Observation(time + 1, [0.0], *usual) for time in range(quiet)]
    observations.append(Observation(quiet + 1, [np.exp(0.5)], *rare))
    prior = GaussianPrior([0, 0], std=1.0)
    last = assimilate(RandomWalk(1e-4), HybridEnKF(), prior, observations).isel(time=-1, state=1)
    assert last["mean"] == pytest.approx(0.5, abs=1e-3)
    assert last["spread"] == pytest.approx(0.01 / np.exp(0.5), rel=0.02)


@pytest.mark.parametrize("steps", [1, 80])
@pytest.mark.parametrize("quiet", [60, 62, 64])
def test_a_forecast_over_a_long_gap_is_that_of_many_members(quiet, steps):
    live = Filter(Swirl(), HybridEnKF(), GaussianPrior([1.0, 0.0], std=0.01))
    for observation in next(readings(Swirl(), [1.0, 0.0], 0.05, 0.05 * np.arange(1, quiet + 1))):
        cycle = live.step(observation)
    rng = np.random.default_rng(0)
    many = rng.normal(cycle.mean, cycle.spread, (4000, 2))
    for _ in range(steps):
        many = Swirl().forecast(many, 0, 40 / steps, rng)
    # The points lie on an arc, which the tangent takes for a line with next to no width.
    axes = np.linalg.eigh(np.cov(many.T))[1].T
    mean, spread = cycle.outlook.ahead(40, 40 / steps).read(MatrixOperator(axes))
    along = many @ axes.T
    assert (np.abs(mean - along.mean(axis=0)) < along.std(axis=0)).all()
    assert (np.abs(np.log(spread / along.std(axis=0))) < np.log(2.5)).all()


def test_a_chaotic_forecast_stays_near_the_climate_and_the_track_is_found_again():
    first = 8 * np.eye(40)[0] + np.sin(np.arange(40))
    observations, truth = readings(Lorenz96(), first, 1.0, 0.05 * np.arange(1, 401))
    for observation in observations[100:300]:
        observation.values[:] = np.nan
    prior = GaussianPrior(first, std=0.2)
    result = assimilate(Lorenz96(), HybridEnKF(), prior, observations, truth=truth, smooth=5)
    climate = float(result["truth"][100:].std())
    assert result["rms_spread"].max() < 2 * climate
    assert result["smoothed_error"].max() < 2 * climate
    assert result["error"][-30:].mean() < 0.3
    assert result.attrs["verdict"] == "consistent"


def test_with_no_tangent_a_long_forecast_stays_on_a_limit_cycle():
    def van_der_pol(state, duration):
        x, v = state
        return [x + duration * v, v + duration * (1.5 * (1 - x * x) * v - x)]

    model, rng = FunctionModel(van_der_pol, noise_std=0.03), np.random.default_rng(0)
    live = Filter(model, HybridEnKF(), GaussianPrior([1.0, 0.0], std=0.1))
    for observation in next(readings(model, [1.0, 0.0], 0.2, 0.05 * np.arange(1, 41))):
        cycle = live.step(observation)
    many = rng.normal(cycle.mean, cycle.spread, (100, 2))
    for _ in range(800):
        many = model.forecast(many, 0, 0.05, rng)
    mean, spread = cycle.outlook.ahead(40).state()
    assert (np.abs(mean - many.mean(axis=0)) < many.std(axis=0)).all()
    assert (np.abs(np.log(spread / many.std(axis=0))) < np.log(2)).all()

    observations, truth = readings(model, [1.0, 0.0], 0.2, 0.05 * np.arange(1, 301))
    for observation in observations[40:260]:
        observation.values[:] = np.nan
    prior = GaussianPrior([1.0, 0.0], std=0.1)
    result = assimilate(model, HybridEnKF(), prior, observations, truth=truth, smooth="all")
    assert result["smoothed_error"].mean() < result["error"].mean()
