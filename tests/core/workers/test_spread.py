import os
import threading

import numpy as np
import pytest

from da_core import (
    ComponentError,
    EllidaWarning,
    ExternalOperator,
    Filter,
    FilterError,
    Forecaster,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    InputError,
    LinearModel,
    MatrixOperator,
    Observation,
    PeriodicSensors,
    StackedOperator,
    Unknown,
    assimilate,
)
from da_core.programs.scope import Scope
from da_core.workers.spread import Spreader
from da_plugins.enkf import ETKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF
from tests.core.processes import gone
from tests.core.workers.components import Drift, Solver, noted

ENSEMBLE = np.random.default_rng(0).normal(size=(9, 2))
NOISE = GaussianNoise(std=0.3)


def readings(operator):
    return [Observation(t, [0.5, -0.2], operator, NOISE) for t in (1, 2, 3)]


DIRECT = readings(MatrixOperator(np.eye(2)))


@pytest.fixture(scope="module")
def crews():
    """One worker, and two."""
    spreaders = Spreader(1, None), Spreader(2, None)
    yield spreaders
    for spreader in spreaders:
        spreader.crew.close()


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


def spread_run(spreader, model, scheme, ensemble, observations):
    """As `assimilate` with workers, but on processes that have started already."""
    observations = [spreader.observation(observation) for observation in observations]
    return assimilate(spreader.model(model), scheme, ensemble, observations)


def ordered(order, members=(4,)):
    ensemble = ENSEMBLE.copy()
    ensemble[list(members), 1] = order
    return ensemble


def test_any_number_of_workers_gives_one_result_and_each_loads_the_model_once(crews, log):
    observations = readings(FunctionOperator(np.sin))
    three = assimilate(Drift(log), HybridEnKF(), ENSEMBLE, observations, workers=3)
    workers = set(noted(log, "forecast"))
    assert sorted(noted(log, "loaded")) == sorted(workers)
    assert len(workers) == 3
    assert all(map(gone, workers))
    assert three.equals(spread_run(crews[0], Drift(log), HybridEnKF(), ENSEMBLE, observations))


def test_noise_is_independent_between_members_and_calls_and_repeats_with_the_seed(crews, log):
    model, rng, zeros = crews[1].model(Drift(log)), np.random.default_rng(1), np.zeros((300, 2))
    first, second = model.forecast(zeros, 0, 1, rng), model.forecast(zeros, 0, 1, rng)
    covariance = np.cov(np.hstack([first, second, np.roll(first, 1, axis=0)]).T)
    np.testing.assert_allclose(covariance, 0.01 * np.eye(6), atol=0.003)
    displaced = model.forecast(zeros + 1, 0, 1, np.random.default_rng(1))
    np.testing.assert_allclose(displaced - first, 0.9)


def test_the_kalman_filter_keeps_the_models_tangent(crews):
    model = LinearModel([[0.9, 0.3], [0, 0.8]], noise_std=0.2)
    parts = model, ExtendedKalman(), ENSEMBLE, readings(FunctionOperator(np.sin))
    there, here = spread_run(crews[1], *parts), assimilate(*parts)
    assert (there["model_runs"] == 1).all()
    np.testing.assert_allclose(there["mean"], here["mean"], rtol=1e-12)


def test_differences_are_those_of_one_process_also_across_a_period(crews):
    bearing = PeriodicSensors(FunctionOperator(lambda x: [np.arctan2(x[1], x[0])]), 2 * np.pi)
    operator = StackedOperator([bearing, FunctionOperator(lambda x: x[:1] ** 2)])
    spread = crews[1].observation(Observation(0, [0, 0], operator, NOISE)).operator
    state = np.array([[-2.0, 0.0]])
    np.testing.assert_allclose(spread.jacobian(state, 0.0)[0], [[0, -0.5], [-4, 0]], atol=1e-7)


@pytest.mark.parametrize(("pause", "makers"), [(0.0, 1), (0.03, 2)])
def test_a_linearization_stays_on_its_workers_and_costly_products_are_shared(
    crews, log, pause, makers
):
    rng = np.random.default_rng(2)
    matrix, state = rng.normal(size=(6, 6)), rng.normal(size=6)
    observation = Observation(0, np.zeros(6), Solver(matrix, log, pause), NOISE)
    linear = crews[1].observation(observation).operator.linearize(state, 0.0)
    exact = np.linalg.inv(matrix) * np.cos(state)
    np.testing.assert_allclose(linear @ np.eye(6), exact, rtol=1e-10)
    np.testing.assert_allclose(linear.H @ np.eye(6), exact.T, rtol=1e-10)
    np.testing.assert_allclose(linear.H @ state, exact.T @ state, rtol=1e-10)
    assert len(noted(log, "linearized")) == len(set(noted(log, "linearized"))) >= makers
    assert set(noted(log, "product")) == set(noted(log, "linearized"))

    alone = crews[0].observation(observation).operator.linearize(state, 0.0)
    assert (alone @ matrix == linear @ matrix).all()
    del alone
    assert not crews[0].crew.linearizations


def test_a_worker_that_is_killed_once_costs_only_a_retry(crews, log):
    parts = Drift(log), ETKF(), ordered(Drift.CRASHES_ONCE), DIRECT
    broken = spread_run(crews[1], *parts)
    assert len(noted(log, "killed")) == 1
    assert broken.equals(spread_run(crews[1], *parts))
    assert not broken["replaced"].any()


def test_a_member_that_always_kills_its_worker_is_replaced_alone(crews, log):
    with pytest.warns(EllidaWarning, match="signal 9 for member 0"):
        result = spread_run(crews[0], Drift(log), ETKF(), ordered(Drift.CRASHES, [0]), DIRECT)
    assert result["replaced"].values.tolist() == [1, 0, 0]


def test_when_most_members_do_so_the_failure_is_the_workers(crews):
    def crash(state):
        os._exit(7)

    with pytest.raises(FilterError, match="exit code 7") as caught:
        spread_run(crews[1], FunctionModel(crash), ETKF(), ENSEMBLE[:2], DIRECT)
    assert caught.value.kind == "worker"


def test_a_components_error_and_warning_come_back(crews, log):
    with pytest.warns(RuntimeWarning, match="the mesh is coarse"):
        spread_run(crews[0], Drift(log), ETKF(), ordered(Drift.WARNS), DIRECT)
    with pytest.raises(ComponentError, match=r"Drift\.forecast raised Awkward: cells 1") as caught:
        spread_run(crews[0], Drift(log), ETKF(), ordered(Drift.RAISES), DIRECT)
    assert "components.py" in caught.value.__cause__.__notes__[0]


def test_a_model_that_knows_its_number_of_members_is_refused(crews, log):
    class Rates(Drift):
        def forecast(self, ensemble, start, stop, rng):
            return np.ones((9, 1)) * ensemble

    with pytest.raises(InputError, match=r"Rates\.forecast returned the shape \(9, 2\)"):
        spread_run(crews[0], Rates(log), ETKF(), ENSEMBLE, DIRECT)


def test_what_cannot_be_sent_is_refused_before_the_run(log):
    model = Drift(log)
    model.lock = threading.Lock()
    with pytest.raises(InputError, match=r"Drift .*lock"):
        Filter(model, ETKF(), ENSEMBLE, workers=2)


@pytest.mark.parametrize(
    "place",
    [{"workers": 0}, {"workers": 1.5}, {"scheduler": 8786}, {"workers": 1, "scheduler": "a"}],
)
def test_a_wrong_place_is_refused(log, place):
    with pytest.raises(InputError, match=f"--{next(iter(place))}"):
        Filter(Drift(log), ETKF(), ENSEMBLE, **place)


def test_unknowns_smoothing_and_forecasts_compose_with_workers(log):
    options = {
        "unknowns": {"rate": Unknown("model.rate", std=0.05)},
        "smooth": 1,
        "recorders": [Forecaster(lead=1, horizon=2)],
    }
    one, two = (
        assimilate(Drift(log), ETKF(), ENSEMBLE, DIRECT, workers=n, **options) for n in (1, 2)
    )
    assert one.identical(two)
    assert {"rate_mean", "smoothed_mean", "forecast_mean", "forecast_future_mean"} <= set(one)
    on_workers = [pid for pid in noted(log, "forecast") if pid != os.getpid()]
    # The cycles, twice for a noisy model with unknowns, then the leads and the horizon.
    assert len(on_workers) == 2 * 9 * (2 * 3 + 3 + 2)


def test_a_program_that_is_called_for_one_state_at_a_time_runs_side_by_side(crews, tmp_path):
    meet = 'touch "$0/$$"; while [ $(ls "$0" | wc -l) -lt 2 ]; do sleep 0.02; done'
    command = ["sh", "-c", f"{meet}; cp input.txt output.txt", tmp_path]
    program = ExternalOperator(command, timeout=60)
    operator = FunctionOperator(lambda state: 2 * program.observe([state], 0.0)[0])
    with Scope(crews[1].crew.launch):
        found = crews[1].observation(Observation(0, [0, 0], operator, NOISE)).predict(ENSEMBLE)
    assert (found == 2 * ENSEMBLE).all()
    assert len(list(tmp_path.iterdir())) == len(ENSEMBLE)


def test_a_closed_filter_takes_no_more_steps(log):
    with Filter(Drift(log), ETKF(), ENSEMBLE, workers=1) as loop:
        pass
    with pytest.raises(InputError, match="closed"):
        loop.step(DIRECT[0])
