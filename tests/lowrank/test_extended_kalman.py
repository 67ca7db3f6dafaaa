import tracemalloc

import attrs
import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from da_core import (
    DenseCovariance,
    Experiment,
    Filter,
    FilterError,
    GaussianNoise,
    InputError,
    Observation,
    ObservationOperator,
    RandomWalk,
    StateSpaceModel,
    StaticModel,
    assimilate,
    run,
    simulate,
)
from da_plugins.lowrank import ExtendedKalman, HybridEnKF
from da_plugins.lowrank.carried import small
from da_plugins.vortex import Flow, Pressure, RingPrior, VortexModel
from tests.lowrank.linear import Opaque, heat, mixing, unstable
from tests.schemes.problems import kalman, linear_observation, problem, update

FAMILIES = pytest.mark.parametrize("family", [heat, unstable, mixing])


def knowing(linear, **settings):
    return ExtendedKalman(DenseCovariance(linear.start), **settings)


@FAMILIES
@pytest.mark.parametrize("iterations", [1, 3])
def test_with_a_tangent_it_is_the_kalman_filter(family, iterations):
    linear = attrs.evolve(family(12), cycles=30)
    _, observations, means, spreads = linear.solved()
    scheme = knowing(linear, iterations=iterations)
    result = assimilate(linear.model, scheme, linear.members(3), observations)
    np.testing.assert_allclose(result["mean"], means, atol=1e-9)
    np.testing.assert_allclose(result["spread"], spreads, atol=1e-9)
    assert (result["model_runs"] == 1).all()


@FAMILIES
def test_differences_of_the_forecast_come_close_and_are_counted(family):
    linear = family(20)
    model = Opaque(linear.model)
    error, spread = linear.score(knowing(linear), model)
    assert error < 1.1
    assert 0.7 < spread < 1.4
    model.runs = 0
    result = assimilate(model, knowing(linear), linear.members(4), linear.solved()[1][:5])
    assert result["model_runs"].sum() == model.runs


def test_the_first_covariance_is_the_members_diagonal():
    ensemble, observation = problem(6, 4, 3)
    result = assimilate(StaticModel(), ExtendedKalman(), ensemble, [observation])
    mean, covariance = kalman(ensemble.mean(0), np.diag(ensemble.var(0, ddof=1)), observation)
    np.testing.assert_allclose(result["mean"][0], mean)
    np.testing.assert_allclose(result["spread"][0] ** 2, covariance.diagonal())


def test_iterations_find_the_likeliest_state():
    ensemble, observation = problem(6, 4, 5, bend=0.5)
    mean, std = ensemble.mean(axis=0), ensemble.std(axis=0, ddof=1)

    def residuals(state):
        misfit = observation.values - observation.predict(state[None])[0]
        return np.r_[(state - mean) / std, observation.noise.whiten(misfit)]

    found = update(ExtendedKalman(iterations=50), ensemble, observation).mean(axis=0)
    np.testing.assert_allclose(found, least_squares(residuals, mean, xtol=1e-12).x, atol=1e-4)


def test_a_very_precise_reading_does_not_drown_a_coarse_one():
    ensemble = np.random.default_rng(0).standard_normal((8, 3))
    observation = linear_observation([[1, 1, 0], [0, 1, 1]], [1.0, 2.0], [1e-9, 0.5])
    mean = update(ExtendedKalman(), ensemble, observation).mean(axis=0)
    expected = kalman(ensemble.mean(0), np.diag(ensemble.var(0, ddof=1)), observation)[0]
    np.testing.assert_allclose(mean, expected, atol=1e-7)


@FAMILIES
def test_a_limited_rank_accounts_for_what_it_cuts(family):
    linear = family(100)
    error, spread = linear.score(knowing(linear, rank=15))
    assert 0.6 < spread < 1.5
    if family is not mixing:  # There every direction matters alike, so a rank must cost.
        assert error < 1.3


class BlockMeans(ObservationOperator):
    def __init__(self, size, blocks):
        places = np.arange(size)
        self.matrix = csr_array((np.full(size, blocks / size), (places * blocks // size, places)))

    def observe(self, ensemble, time):
        return (self.matrix @ ensemble.T).T

    def linearize(self, state, time):
        return aslinearoperator(self.matrix)


def test_more_sensors_than_directions_leave_an_honest_spread_and_no_square_array():
    rng, size = np.random.default_rng(5), 20_000
    operator, truth = BlockMeans(size, 400), rng.standard_normal(size)
    members = rng.standard_normal((20, size))
    tracker = Filter(RandomWalk(0.05), ExtendedKalman(rank=10), members - members.mean(axis=0))
    tracemalloc.start()
    for time in (1, 2, 3):
        values = operator.matrix @ truth + 0.01 * rng.standard_normal(400)
        cycle = tracker.step(Observation(time, values, operator, GaussianNoise(std=0.01)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.std(operator.matrix @ (cycle.mean - truth)) < 0.015
    assert np.sqrt(np.mean(cycle.spread**2)) == pytest.approx(np.std(cycle.mean - truth), rel=0.1)
    assert peak < 1000 * 8 * size


def test_a_full_covariance_that_cannot_fit_asks_for_a_rank():
    ensemble = np.random.default_rng(0).standard_normal((2, 50_000))
    with pytest.raises(InputError, match="Set the scheme's rank"):
        update(ExtendedKalman(), ensemble, linear_observation(np.ones((1, 50_000)), [0], 1.0))


def test_noise_that_a_seed_does_not_repeat_is_refused():
    own = np.random.default_rng(0)

    class Unseeded(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return ensemble + own.standard_normal(ensemble.shape)

    linear = heat(5)
    with pytest.raises(InputError, match="two results for one state and one seed"):
        assimilate(Unseeded(), ExtendedKalman(), linear.members(4), linear.solved()[1])


def test_a_forecast_that_is_not_finite_is_an_error():
    class Failing(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return np.nan * ensemble

    linear = heat(5)
    with pytest.raises(FilterError, match="not finite"):
        assimilate(Failing(), ExtendedKalman(), linear.members(4), linear.solved()[1])


def test_it_tracks_five_vortices():
    result = run(Experiment.load("vortex.five-vortices", {"scheme": "lowrank.kalman"}))
    assert result["rmse"] < 0.025
    assert result["mean_coverage"] > 0.7


@pytest.mark.parametrize("scheme", [ExtendedKalman(), HybridEnKF()])
def test_the_steps_for_a_small_state_give_what_the_general_ones_do(scheme, monkeypatch):
    flow = Flow(5, boundary="wall", blob_radius=0.1, freestream=(1, 0))
    model, draws = VortexModel(flow, 1e-3, 1e-4), RingPrior().sample(9, np.random.default_rng(0))
    sensors = Pressure(flow, [(x, 0.0) for x in np.linspace(-2, 4, 13)]), GaussianNoise(std=0.01)
    observations = list(simulate(model, *sensors, draws[0], 1e-3 * np.arange(1, 61))[0])
    observations[20].values[3] = np.nan
    quick = assimilate(model, scheme, draws[1:], observations)
    for step in "forecast", "expectation", "update":
        monkeypatch.setattr(small, step, lambda *given: None)
    general = assimilate(model, scheme, draws[1:], observations)
    assert quick.data_vars.keys() == general.data_vars.keys()
    for name in quick.data_vars:
        np.testing.assert_allclose(quick[name], general[name], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("floor", [-np.inf, 1.1])
def test_the_estimate_is_read_once_and_its_readings_are_recorded(floor):
    class Floored(StaticModel):
        def constrain(self, ensemble):
            return np.maximum(ensemble, floor)

    reused, states = np.empty((2, 2)), []

    class Gauges(ObservationOperator):
        def observe(self, ensemble, time):
            states.append(len(ensemble))
            return np.power(ensemble, [1.0, 1.01], out=reused[: len(ensemble)])

        def jacobian(self, ensemble, time):
            return ([1.0, 1.01] * ensemble ** [0.0, 0.01])[:, :, None]

    sensors = Gauges(), GaussianNoise(std=0.1)
    live = Filter(Floored(), ExtendedKalman(), [[1.15], [1.25]])
    for time in range(6):
        states.clear()
        cycle = live.step(Observation(time, [1.0, 1.0], *sensors))
        np.testing.assert_allclose(cycle.predicted, cycle.mean ** [1.0, 1.01], rtol=1e-14)
    assert states == [1, 2]  # The forecast, and then the estimate beside one member.
    assert cycle.mean[0] == 1.1 if floor > 0 else cycle.mean[0] < 1.05
    first = live.result().isel(time=0)
    forecast = 1.2 ** np.array([1.0, 1.01])
    expected = np.mean((1 - forecast) * (1 - first["predicted"].values)) / 0.1**2
    assert first["desroziers_ratio"] == pytest.approx(expected)
