"""Faults that are put into a linear problem, on which the ETKF is the exact filter."""

import json

import numpy as np
import pytest

from da_core import (
    Finding,
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    RandomWalk,
    Recorder,
    StateSpaceModel,
    StaticModel,
    Unknown,
    assimilate,
    judge,
)
from da_core.verdict import judgement
from da_core.verdict.culprits import Fault, blame
from da_core.verdict.evidence import gather
from da_core.verdict.sensors import _law
from da_plugins.enkf import ETKF
from da_plugins.lowrank import ExtendedKalman

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")

SENSORS = np.random.default_rng(1).normal(size=(12, 3))


def run(edit=None, seed=0, cycles=300, sensors=SENSORS, scheme=None, model=None, **options):
    rng = np.random.default_rng(seed)
    size = sensors.shape[1]
    truth = 3 + rng.normal(size=size) + 0.02 * rng.normal(size=(cycles, size)).cumsum(axis=0)
    readings = truth @ sensors.T + 0.1 * rng.normal(size=(cycles, len(sensors)))
    if edit is not None:
        edit(readings)
    operator, noise = MatrixOperator(sensors), GaussianNoise(std=0.1)
    observations = [Observation(t + 1, row, operator, noise) for t, row in enumerate(readings)]
    members = 3 + rng.normal(size=(30, size))
    model = model or RandomWalk(0.02)
    return assimilate(model, scheme or ETKF(), members, observations, rng=seed, **options)


def adding(place, amount):
    def edit(readings):
        readings[place] += amount

    return edit


def gaps(readings):
    readings[np.random.default_rng(2).random(readings.shape) < 0.3] = np.nan
    readings[40:70] = np.nan


def coarse(readings):
    readings[:] = np.round(readings * 5) / 5


def stuck(readings):
    readings[150:, 4] = readings[150, 4]


def stuck_with_gaps(readings):
    stuck(readings)
    gaps(readings)


def gain(readings):
    readings[:, 7] *= 1.2


@pytest.mark.parametrize(
    "options",
    [
        {"cycles": 1},
        {"cycles": 4},
        {"cycles": 25},
        {"cycles": 120, "edit": gaps},
        {"cycles": 120, "edit": coarse},
        {"cycles": 120, "withhold": 3},
        {"cycles": 120, "sensors": SENSORS[:1]},
        {"cycles": 120, "sensors": SENSORS[:2], "withhold": 2},
    ],
)
def test_a_healthy_run_is_consistent(options):
    for seed in range(5):
        assert judge(run(seed=seed, **options)).level == "consistent"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"edit": adding(np.s_[4, 2], 3)}, ["Sensor 2 ", "spike", "time 5,"]),
        ({"edit": adding(np.s_[200, 9], 1)}, ["Sensor 9 ", "spike", "time 201,"]),
        ({"edit": adding(np.s_[50, 0], 2), "sensors": SENSORS[:1]}, ["Sensor 0 ", "time 51,"]),
        ({"edit": stuck}, ["Sensor 4 ", "stuck", "151 to 300"]),
        ({"edit": stuck_with_gaps}, ["Sensor 4 ", "stuck"]),
        ({"edit": gain}, ["Sensor 7 ", "gain"]),
        ({"edit": adding(np.s_[:, 5], np.linspace(0, 0.5, 300))}, ["Sensor 5 ", "drift"]),
        ({"edit": adding(np.s_[:, 3], 0.3), "withhold": 3}, ["withheld sensor 3 "]),
        ({"edit": adding(np.s_[0, 6], 2), "cycles": 1}, ["sensor 6 ", "last estimate"]),
        ({"edit": adding(np.s_[:, ::2], 1), "cycles": 1}, ["last estimate misses the readings"]),
    ],
)
def test_a_fault_is_named_with_its_sensor_and_time(options, words):
    verdict = judge(run(**options))
    assert verdict.level != "consistent"
    assert any(all(word in text for word in words) for text in verdict.findings), verdict


@pytest.mark.parametrize(("offset", "rivals"), [(0.75, [3]), (0.0, [])])
def test_a_steady_miss_under_too_wide_a_forecast_rivals_the_culprit(offset, rivals):
    result = run(sensors=SENSORS[:6])
    result["innovation"][:, 2] -= 1.3
    result["innovation"][:, 3] = 0.45 * result["innovation"][:, 3] + offset
    found = blame(gather(result), 0, np.arange(6) == 2)
    assert (found.culprits[0], found.rivals) == (2, rivals)


@pytest.mark.parametrize(("kicks", "level"), [(0.1, "consistent"), (3.0, "doubtful")])
def test_an_error_in_small_units_is_not_hidden_by_the_other_components(kicks, level):
    units, rng = np.array([1.0, 1e-6]), np.random.default_rng(0)
    truth = units * [0.1, kicks] * rng.normal(size=(200, 2)).cumsum(axis=0)
    sensor, noise = MatrixOperator([[1.0, 0.0]]), GaussianNoise(std=0.2)
    readings = truth[:, :1] + 0.2 * rng.normal(size=(200, 1))
    observations = [Observation(t, row, sensor, noise) for t, row in enumerate(readings, 1)]
    model = FunctionModel(lambda x: x, noise_std=0.1 * units, jacobian=lambda x: np.eye(2))
    members = units * rng.normal(size=(20, 2))
    verdict = judge(assimilate(model, ExtendedKalman(), members, observations, truth=truth))
    assert verdict.level == level
    assert all("overconfident in component 1" in finding for finding in verdict.findings)


def test_a_gain_near_one_keeps_its_digits():
    assert _law(Fault("gain", 0, 0.00432, 1.0)) == "a wrong gain (× 1.0043)"


def test_small_misses_that_last_are_found_though_no_sensor_fails():
    offsets = 0.02 * np.random.default_rng(3).choice([-1, 1], 12)
    (finding,) = judge(run(adding(np.s_[:], offsets), cycles=600)).findings
    assert "lasting pattern" in finding


@pytest.mark.parametrize(
    ("cycles", "size", "level"),
    [
        (np.s_[100:103], 6, "consistent"),
        (np.s_[100:120], 6, "doubtful"),
        (np.s_[100:103], 40, "doubtful"),
        (np.s_[297:], 6, "doubtful"),
    ],
)
def test_a_shared_miss_is_only_a_note_if_it_is_brief_mild_and_over(cycles, size, level):
    result = run()
    result["innovation"][cycles] = size
    verdict = judgement.examine(result)
    assert verdict.level == level
    assert verdict.findings


def test_an_unread_component_may_diffuse_but_not_run_away():
    sensors = np.column_stack([SENSORS, np.zeros(12)])
    assert judge(run(sensors=sensors)).level == "consistent"

    class Unstable(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return 3 + (ensemble - 3) * [1, 1, 1, 1.03] + 0.02 * rng.normal(size=ensemble.shape)

    findings = judge(run(sensors=sensors, model=Unstable())).findings
    assert "runs away" in findings[0]
    assert "component 3" in findings[0]


@pytest.mark.parametrize(("before", "after"), [(1e-22, 5.0), (1e-7, 0.01)])
def test_a_component_that_was_known_exactly_may_become_uncertain(before, after):
    result = run(sensors=np.column_stack([SENSORS, np.zeros(12)]))
    result["spread"][:, 3] = np.where(np.arange(300) < 200, before, after)
    assert judgement.examine(result).level == "consistent"


@pytest.mark.parametrize(("offset", "level"), [(0.05, "consistent"), (0.5, "doubtful")])
def test_an_unknown_that_ends_far_outside_its_prior_is_named(offset, level):
    unknowns = {"zero": Unknown("observations.offset", std=0.05)}
    edit, scheme = adding(np.s_[:, 5], offset), ExtendedKalman()
    verdict = judge(run(edit, cycles=100, scheme=scheme, unknowns=unknowns))
    assert verdict.level == level
    assert any("zero" in x and "sensor 5" in x for x in verdict.findings) == (level == "doubtful")


def test_a_scheme_and_a_recorder_add_findings():
    class Torn(ETKF):
        def verdict_findings(self, result):
            yield Finding("doubtful", f"Two answers in {result.sizes['time']} cycles.")

    class Remark(Recorder):
        def verdict_findings(self, result):
            return [Finding("consistent", "A note.")]

    verdict = judge(run(cycles=20, scheme=Torn(), recorders=[Remark()]))
    assert (verdict.level, verdict.findings) == (
        "doubtful",
        ["Two answers in 20 cycles.", "A note."],
    )


def test_a_finding_that_is_plain_text_is_refused():
    class Careless(Recorder):
        def verdict_findings(self, result):
            return ["bad"]

    with pytest.raises(InputError, match=r"Careless\.verdict_findings"):
        run(cycles=2, recorders=[Careless()])


def test_the_stored_verdict_is_used_unless_cycles_were_selected(monkeypatch):
    result = run(stuck)
    assert judge(result.isel(time=slice(150))).level == "consistent"
    monkeypatch.delattr(judgement, "gather")
    assert judge(result).level != "consistent"


def test_the_last_fit_is_that_of_the_used_readings():
    result = run(adding(np.s_[1, 0], 50), cycles=2, withhold=4, model=StaticModel())
    misses = np.abs(result["observed"] - result["predicted"])[-1].where(~result["withheld"]) / 0.1
    fit = json.loads(result.attrs["last_fit"])
    assert fit["largest"] == pytest.approx(float(misses.max()))
    assert (fit["readings"], fit["sensor"]) == (9, int(misses.argmax("sensor")))


def test_spikes_get_one_remedy_and_a_state_that_jumps_gets_the_opposite():
    spiky = judge(run(adding((20 * np.arange(1, 9), np.arange(8)), 3))).findings
    assert " ".join(spiky).count("reject") == 1 < sum("spike" in finding for finding in spiky)
    jumped = " ".join(judge(run(adding(slice(150, None), 4 * SENSORS[:, 0]))).findings)
    assert "reject nothing" in jumped
    assert "observations.reject" not in jumped


@pytest.mark.parametrize(("change", "drift", "wanders"), [(0, 0, 0), (0.1, 0, 1), (0.1, 0.01, 0)])
def test_a_constant_that_leaves_its_own_spread_is_named(change, drift, wanders):
    unknowns = {"bias": Unknown("observations.offset[2]", std=0.5, drift=drift)}
    edit = adding((slice(100, None), 2), change)
    findings = judge(run(edit, scheme=ExtendedKalman(), unknowns=unknowns)).findings
    assert sum("bias should be constant" in finding for finding in findings) == wanders


@pytest.mark.parametrize("bend", [0.0, 0.3])
def test_a_level_that_took_up_the_operators_bend_is_named(bend):
    rng = np.random.default_rng(0)
    slopes, bends = rng.normal(size=(2, 100))
    sensors = FunctionOperator(lambda x: slopes * x + bend * bends * x**2)
    values = sensors.observe([[1.0]], 0)[0] + 0.01 * rng.normal(size=100)
    reading = Observation(0, values, sensors, GaussianNoise(std=0.03))
    parts = StaticModel(), ExtendedKalman(iterations=5), [[-1.0], [1.0]], [reading]
    result = assimilate(*parts, unknowns={"noise": Unknown("observations.noise_std")})
    assert ("noise is too high" in result.attrs["findings"]) == bool(bend)
    assert (result["noise_mean"].item() > 0.1) == bool(bend)
