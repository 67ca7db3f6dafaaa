"""Faults that each innovation alone cannot show, and misfits that are no sensor's fault."""

import re

import numpy as np
import pytest

from da_core import (
    Analysis,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    MatrixOperator,
    Observation,
    RandomWalk,
    StaticModel,
    Unknown,
    assimilate,
    judge,
)
from da_core.verdict.judgement import examine
from da_plugins.enkf import ETKF, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")

FEW = np.array([[1, 0, 0], [0.3, 1, 0], [0, 1, 0.3], [0, 0, 1], [0.2, 0, 1]])


def run(seed=0, cycles=40, sensors=12, kicks=3.0, stated=0.1, fault=0, change=0, **options):
    """A random walk of 3 components, read with noise 0.1. The default forecast is far wider."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(sensors, 3)) if isinstance(sensors, int) else sensors
    truth = 3 * rng.normal(size=3) + kicks * rng.normal(size=(cycles, 3)).cumsum(axis=0) + change
    readings = truth @ matrix.T + 0.1 * rng.normal(size=(cycles, len(matrix))) + fault
    operator, noise = MatrixOperator(matrix), GaussianNoise(std=stated)
    observations = [Observation(t, row, operator, noise) for t, row in enumerate(readings, 1)]
    model, scheme = options.pop("model", RandomWalk(kicks)), options.pop("scheme", ExtendedKalman())
    return assimilate(model, scheme, 3 * rng.normal(size=(20, 3)), observations, **options)


def blamed(result):
    """The sensors that findings name as faulty, or as looking the same."""
    text = result.attrs["findings"]
    first = re.findall(r"^(?:Sensor|The withheld sensor|The last .* sensor) (\d+)", text, re.M)
    alike = " ".join(re.findall(r"A fault of (.*?) would", text))
    return [int(k) for k in first + re.findall(r"\d+", alike)]


@pytest.mark.parametrize("correlated", [False, True])
def test_the_recorded_residuals_are_those_of_the_kalman_update(correlated):
    rng = np.random.default_rng(0)
    matrix, members, values = (rng.normal(size=shape) for shape in ((7, 3), (9, 3), 7))
    mix = np.diag(rng.uniform(0.1, 0.5, 7)) + correlated * 0.1 * rng.normal(size=(7, 7))
    whole, used = mix @ mix.T, np.arange(1, 6)
    noise = GaussianNoise(cov=whole) if correlated else GaussianNoise(std=mix.diagonal())
    values[6] = np.nan
    reading = Observation(0, values, MatrixOperator(matrix), noise)
    found = assimilate(StaticModel(), ETKF(), members, [reading], withhold=[0]).isel(time=0)

    h, r, p = matrix[used], whole[np.ix_(used, used)], np.cov(members.T)
    d, inverse = values[used] - h @ members.mean(axis=0), np.linalg.inv(h @ p @ h.T + r)
    residual = r @ inverse @ d
    assert found["joint_innovation_ratio"] == pytest.approx(d @ inverse @ d / 5)
    assert found["desroziers_ratio"] == pytest.approx(d @ inverse @ d / 5)
    assert found["analysis_residual_ratio"] == pytest.approx(residual @ inverse @ d / 5)
    assert found["mean_redundancy"] == pytest.approx(np.trace(r @ inverse) / 5)
    variances = (r if correlated else r @ inverse @ r).diagonal()
    np.testing.assert_allclose(found["analysis_residual"][used], residual / variances**0.5, 2e-3)
    after = matrix[0] @ (p - p @ h.T @ inverse @ h @ p) @ matrix[0] + whole[0, 0]
    miss = values[0] - matrix[0] @ found["mean"].values
    assert found["analysis_residual"][0] == pytest.approx(miss / after**0.5)
    assert np.isnan(found["analysis_residual"][6])


@pytest.mark.parametrize("cycles", [1, 5, 30])
@pytest.mark.parametrize("scheme", [ExtendedKalman(), StochasticEnKF()])
def test_noise_that_is_stated_too_low_is_found_under_a_wide_forecast(cycles, scheme):
    for seed in range(4):
        assert judge(run(seed, cycles, scheme=scheme, withhold=5)).level == "consistent"
        result = run(seed, cycles, scheme=scheme, stated=0.025)
        assert judge(result).level != "consistent"
        assert not blamed(result)


def test_both_remedies_for_too_low_a_noise_work():
    verdict = judge(run(stated=0.1 / 30))
    factor = float(re.search(r"by ([\d.]+) times", verdict.findings[0])[1])
    assert (verdict.level, factor) == ("wrong", pytest.approx(30, rel=0.1))
    assert judge(run(stated=0.1 / 30 * factor)).level == "consistent"
    level = {"noise": Unknown("observations.noise_std")}
    assert judge(run(stated=0.025, unknowns=level)).level == "consistent"


@pytest.mark.parametrize("cycles", [1, 4, 40])
@pytest.mark.parametrize("withhold", [None, [3]])
def test_a_faulty_sensor_is_named_under_a_wide_forecast(cycles, withhold):
    result = run(cycles=cycles, fault=2 * np.eye(12)[3], withhold=withhold)
    assert result.attrs["verdict"] != "consistent"
    assert blamed(result) == [3]
    missing = np.where(np.arange(12) == 3, np.nan, 0)
    assert judge(run(cycles=cycles, fault=missing)).level == "consistent"


@pytest.mark.parametrize("kicks", [0.02, 0.2])
def test_a_healthy_neighbour_is_never_blamed_alone(kicks):
    for seed in range(10):
        result = run(seed, 60, 5, kicks, fault=1.5 * np.eye(5)[seed % 5])
        assert seed % 5 in blamed(result), result.attrs["findings"]


def test_a_withheld_sensor_is_not_blamed_for_a_used_one():
    assert blamed(run(kicks=0.5, fault=1.5 * np.eye(12)[4], withhold=3)) == [4]


@pytest.mark.parametrize("growth", [0, 1])
def test_the_unknown_that_a_finding_names_mends_the_run(growth):
    fault = 0.8 * np.eye(12)[5] * np.linspace(0, 1, 80)[:, None] ** growth
    finding = judge(run(cycles=80, kicks=0.1, fault=fault)).findings[0]
    key, drift = re.search(r'estimate "(.*)" as an unknown( with a drift)?', finding).groups()
    assert (key, bool(drift)) == ("observations.offset[5]", bool(growth))
    unknowns = {"zero": Unknown(key, std=1.0, drift=0.05 * growth)}
    assert judge(run(cycles=80, kicks=0.1, fault=fault, unknowns=unknowns)).level == "consistent"


def test_a_sensor_without_readings_is_never_blamed():
    fault = np.where(np.arange(12) < 4, np.nan, 0) + np.eye(12)[5] * np.linspace(0, 9, 60)[:, None]
    for kicks in (0.02, 3.0):
        assert blamed(run(cycles=60, kicks=kicks, fault=fault)) == [5]


@pytest.mark.parametrize("sensors", [FEW, np.eye(3)], ids=["redundant", "alone"])
@pytest.mark.parametrize(("kicks", "ramp"), [(0.02, False), (0.2, False), (0.02, True)])
def test_a_real_change_is_no_fault_of_a_sensor(sensors, kicks, ramp):
    time = np.arange(100)[:, None] - 50
    change = (0.06 * time if ramp else 3) * (time > 0) * np.eye(3)[0]
    result = run(0, 100, sensors, kicks, change=change)
    assert result.attrs["verdict"] != "consistent"
    assert "process noise" in judge(result).findings[0]
    assert not blamed(result)
    noise = [0.1 if ramp else 0.8, kicks, kicks]
    remedy = FunctionModel(np.copy, noise_std=noise, jacobian=lambda x: np.eye(3))
    assert judge(run(0, 100, sensors, kicks, change=change, model=remedy)).level == "consistent"


def test_innovations_that_are_only_too_large_together_are_found():
    rng, sensors = np.random.default_rng(0), MatrixOperator(np.eye(2))

    def verdict(apart):
        class Together(RandomWalk):
            def forecast(self, ensemble, start, stop, rng):
                return ensemble + rng.normal(size=ensemble.shape) @ [[1, 1], [apart, -apart]]

        truth = (rng.normal(size=(60, 2)) @ [[1, 1], [0.2, -0.2]]).cumsum(axis=0)
        readings = truth + 0.001 * rng.normal(size=truth.shape)
        noise = GaussianNoise(std=0.001)
        observations = [Observation(t, y, sensors, noise) for t, y in enumerate(readings, 1)]
        return judge(assimilate(Together(0.0), ETKF(), rng.normal(size=(50, 2)), observations))

    assert verdict(0.2).level == "consistent"
    assert "taken together" in verdict(0.04).findings[0]


def test_an_update_that_stops_short_is_told_to_iterate():
    rng, sensor = np.random.default_rng(0), FunctionOperator(lambda x: x + 0.3 * np.sin(x))
    readings = sensor.observe(rng.normal(size=(40, 2)), 0) + 0.001 * rng.normal(size=(40, 2))
    noise = GaussianNoise(std=0.001)
    observations = [Observation(t, y, sensor, noise) for t, y in enumerate(readings, 1)]
    model = FunctionModel(lambda x: 0 * x, noise_std=1.0, jacobian=lambda x: np.zeros((2, 2)))

    def verdict(scheme):
        return judge(assimilate(model, scheme, rng.normal(size=(9, 2)), observations))

    assert "iterates" in verdict(ExtendedKalman(iterations=1)).findings[0]
    assert verdict(ExtendedKalman(iterations=10)).level == "consistent"


@pytest.mark.parametrize("scheme", [ExtendedKalman(), ETKF()])
@pytest.mark.parametrize("values", [[1.0, 2.0], [5.0, 2.0]])
def test_readings_that_ignore_the_state_are_no_fault_of_a_sensor(scheme, values):
    stale = FunctionOperator(lambda x: 0 * x + [1.0, 2.0])
    reading = Observation(0, values, stale, GaussianNoise(std=0.1))
    verdict = judge(assimilate(StaticModel(), scheme, [[0.0, 1], [1, 0], [1, 2]], [reading]))
    assert (verdict.level, len(verdict.findings)) == ("wrong", 1)
    assert "do not depend on the state" in verdict.findings[0]


@pytest.mark.parametrize(
    ("name", "times", "level"),
    [
        ("converged", [], "consistent"),
        ("converged", [3], "doubtful"),
        ("reopened", [2, 5], "consistent"),
        ("reopened", [20], "doubtful"),
        ("reopened", [9, 19, 29, 39], "wrong"),
    ],
)
def test_what_a_scheme_reports_of_itself_is_judged(name, times, level):
    class Candid(ETKF):
        def update(self, ensemble, observation, rng):
            flag = (observation.time in times) != (name == "converged")
            return Analysis(super().update(ensemble, observation, rng).ensemble, {name: flag})

    verdict = judge(run(scheme=Candid()))
    assert (verdict.level, len(verdict.findings)) == (level, bool(times))


def test_a_lost_filter_gets_the_remedy_of_its_scheme():
    for scheme in (ETKF(), ExtendedKalman()):
        assert scheme.remedy in run(scheme=scheme, model=StaticModel()).attrs["findings"]
    assert "members" not in ExtendedKalman.remedy


def test_a_result_without_residuals_is_still_judged():
    result = run(kicks=0.02, fault=np.eye(12)[3])
    newer = "analysis_residual", "analysis_residual_ratio", "joint_innovation_ratio"
    earlier = result.drop_vars([*newer, "desroziers_ratio", "mean_redundancy"])
    del earlier.attrs["remedy"]
    assert examine(earlier).findings[0].startswith("Sensor 3 ")


@pytest.mark.parametrize(("width", "level"), [(1.0, "consistent"), (30.0, "doubtful")])
def test_like_particles_may_mix_but_not_scatter(width, level):
    class Swarm(StaticModel):
        def forecast(self, ensemble, start, stop, rng):
            mixed = rng.permuted(ensemble, axis=1) if stop == 20 else ensemble
            return mixed + (stop == 20) * 0.01 * width * rng.normal(size=ensemble.shape)

        def nearest_equivalent(self, states, references):
            ranks = references.argsort(axis=1).argsort(axis=1)
            return np.take_along_axis(np.sort(states, axis=1), ranks, axis=1)

    rng = np.random.default_rng(0)
    total, noise = MatrixOperator(np.ones((1, 8))), GaussianNoise(std=1.0)
    observations = [Observation(t, [28 + rng.normal()], total, noise) for t in range(1, 31)]
    members = np.arange(8) + 0.01 * rng.normal(size=(30, 8))
    assert (judge(assimilate(Swarm(), ETKF(), members, observations)).level == "consistent") == (
        level == "consistent"
    )
