import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from da_core import (
    EllidaWarning,
    Experiment,
    GaussianNoise,
    GaussianPrior,
    InputError,
    MatrixOperator,
    Observation,
    Reading,
    Recording,
    load_result,
    run,
)
from da_core.experiments.settings import leaves, parse_value
from da_core.experiments.setup import set_up
from tests.core.toy import EXPERIMENT, write_readings
from tests.core.toy_plugin import Decay, Learner


def run_with(toy, **changes):
    return run(Experiment.load(toy, {k.replace("__", "."): v for k, v in changes.items()}))


def test_a_saved_result_is_the_one_in_memory(toy):
    experiment = Experiment.load(
        toy, {"observations.reject": 2, "observations.withhold": 3, "recorders.q": "core.quantiles"}
    )
    in_memory = run(experiment)
    run(experiment, "result.nc", checkpoint_every=7)
    saved = load_result("result.nc")
    assert saved.identical(in_memory)
    assert {k: v.dtype for k, v in saved.data_vars.items()} == {
        k: v.dtype for k, v in in_memory.data_vars.items()
    }
    assert json.loads(saved.attrs["experiment"])["model"]["rate"] == 0.1
    assert json.loads(saved.attrs["versions"])["ellida-toy"] == "1.2"
    assert not Path("result.nc.partial").exists()


def test_a_seed_fixes_the_truth_and_the_readings_for_any_scheme_and_size(toy):
    one, other = run_with(toy), run_with(toy, scheme="enkf.etkf", members=5)
    assert one["truth"].equals(other["truth"])
    assert one["observed"].equals(other["observed"])
    assert not one["truth"].equals(run_with(toy, seed=1)["truth"])


def test_the_truth_is_no_member_of_the_first_ensemble(toy):
    setup = set_up(Experiment.load(toy, {"model": "core.static"}))
    truth = next(setup.source.steps())[1]
    assert np.abs(setup.ensemble - truth).min() > 1e-6


def test_figures_are_averaged_over_the_window(toy):
    result = run_with(toy, window=[5, 9])
    errors = np.sqrt(((result["mean"] - result["truth"]) ** 2).mean("state"))
    assert result["rmse"] == pytest.approx(errors.sel(time=slice(5, 9)).mean())
    assert np.isnan(run_with(toy, window=[50, 60])["rmse"])


def test_objects_can_stand_for_tables(toy):
    operator = MatrixOperator([[1, 0], [0, 1], [1, 1]])
    parts = {"model": Decay(), "prior": GaussianPrior([1, -1], 0.5), "scheme": Learner()}
    expected = run_with(toy, model__rate=0.3)
    by_objects = Experiment.load(toy, parts | {"operator": operator, "model.rate": 0.3})
    np.testing.assert_array_equal(run(by_objects)["mean"], expected["mean"])

    rows = list(zip(expected["time"].values, expected["observed"].values, strict=True))
    listed = [Observation(time, values, operator, GaussianNoise(0.1)) for time, values in rows]
    recording = Recording([Reading(*row) for row in rows])
    for changes in ({"observations": listed}, {"observations.file": recording}):
        result = run(by_objects.with_settings(changes), "out.nc", overwrite=True)
        np.testing.assert_array_equal(result["mean"], expected["mean"])


def test_left_out_keys_and_references_receive_the_same_table(toy):
    walk = {"use": "core.random-walk"}
    shared = {"use": "core.diagonal-covariance", "std": [1, 2]}
    prior = {"use": "core.gaussian-prior", "mean": [0, 0], "cov": "@covariance"}
    setup = set_up(Experiment.load(toy, {"model": walk, "covariance": shared, "prior": prior}))
    assert setup.model.covariance is setup.prior.cov


def test_a_table_is_replaced_before_its_keys_are_set(toy):
    setup = set_up(Experiment.load(toy, {"model.scale": 2, "model": "core.random-walk"}))
    assert setup.model.scale == 2


def test_paths_are_relative_to_where_they_were_written(toy, monkeypatch):
    Path("elsewhere").mkdir()
    write_readings("elsewhere/mine.csv")
    monkeypatch.chdir("elsewhere")
    assert run_with(f"../{toy}", observations__file="mine.csv").sizes["time"] == 20


def test_columns_and_noise_are_matched_to_sensors_by_name(toy):
    Path("a.csv").write_text("time,left,right,both\n1,1,2,3\n2,1,,3\n")
    Path("b.csv").write_text("Time; BOTH ;Left;spare;right\n1;3;1;7;2\n2;3;1;7;NA\n")
    Path("noise.csv").write_text("name,noise_std\nboth,3\nleft,1\nright,2\n")
    plain = run_with(toy, observations__file="a.csv", observations__noise_std=[1, 2, 3])
    for noise in ("noise.csv", {"right": 2, "both": 3, "left": 1}):
        with pytest.warns(EllidaWarning, match='"spare"'):
            other = run_with(toy, observations__file="b.csv", observations__noise_std=noise)
        assert other.equals(plain)
    assert plain["sensor"].values.tolist() == ["left", "right", "both"]


def test_a_table_that_nothing_uses_gets_a_warning(toy):
    with pytest.warns(EllidaWarning, match=r"nothing uses the table \[spare\]"):
        run_with(toy, spare__use="core.static")


def test_a_row_of_units_reaches_the_result(toy):
    Path("a.csv").write_text("time,Both,left,right\ns,K,Pa,bar\n1,1,2,3\n2,1,2,3\n")
    units = run_with(toy, observations__file="a.csv")["sensor_units"]
    assert units.values.tolist() == ["Pa", "bar", "K"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"members": 1}, "members must be a whole number of at least 2, not 1"),
        ({"members": 3.9}, "members must be a whole number, not 3.9"),
        ({"members": True}, "members must be a whole number"),
        ({"members": 10**12}, "GB of memory"),
        ({"membres": 5}, 'Did you mean "members"'),
        ({"schem": "enkf.etkf"}, 'Did you mean "scheme"'),
        ({"schem.use": "enkf.etkf"}, 'Did you mean "scheme"'),
        ({"recorder.use": "core.quantiles"}, 'Did you mean "recorders"'),
        ({"scheme": "enkf.etkf", "inflaton.use": "core.adaptive-inflation"}, '"inflation"'),
        ({"scheme": "toy.lerner"}, 'Did you mean "toy.learner"'),
        ({"scheme": "learner"}, 'Did you mean "toy.learner"'),
        ({"scheme": "toy.decay"}, "AnalysisScheme"),
        ({"prior": None}, r"no \[prior\] table"),
        ({"model.rat": 1}, 'Did you mean "rate"'),
        ({"model.rate": "fast"}, "model.rate must be a number, not 'fast'"),
        ({"model.fault": "raze"}, 'Did you mean "raise"'),
        ({"model.rate": "@nothing"}, r"no table \[nothing\]"),
        ({"model.rate": "@model"}, "circle"),
        ({"members.count": 3}, "not a table"),
        ({"operator.weights": None}, '"weights" is missing'),
        ({"operator.weights": "absent.csv"}, "absent.csv"),
        ({"operator.weights": [[1, 0], [1]]}, "operator.weights must be a list of numbers"),
        ({"prior.std": [1, 2, 3]}, "prior: .* 2 components"),
        ({"operator": {"use": "core.matrix-operator", "matrix": [[1, 2, 3]]}}, "takes 3"),
        ({"observations.noise_std": 0}, "above 0, not 0"),
        ({"observations.noise_std": [1, 1]}, "2 sensors, but the operator has 3"),
        ({"observations.noise_std": None}, "noise_std"),
        ({"observations.noise": 1}, 'Did you mean "noise_'),
        ({"observations.file": "absent.csv"}, "absent.csv"),
        ({"twin": None}, r"\[twin\]"),
        ({"twin.truth": [1, 2, 3]}, "twin.truth: it has 3"),
        ({"twin.stop": 0.5}, "before the first reading"),
        ({"twin.stop": 1e15}, "GB"),
        ({"twin.intervall": 1}, 'Did you mean "interval"'),
        ({"window": [2, 1]}, "window"),
        ({"figure": "vortex.trakcs"}, 'Did you mean "vortex.tracks"'),
        ({"format_version": 99}, "Upgrade"),
    ],
)
def test_bad_settings_are_refused_before_any_cycle(toy, changes, cause):
    cycles = []
    with pytest.raises(InputError, match=cause):
        run(Experiment.load(toy, changes), on_cycle=cycles.append)
    assert not cycles


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,left,right,both\n1,0,0,0\n3,0,0,0\n2,0,0,0\n", "line 4.*backwards"),
        ("time,left,right,both\n-1,0,0,0\n", "start=-1"),
        ("time,left,rihgt,both\n1,0,0,0\n", 'no column for the sensor "right".*"rihgt"'),
        ("1,0,0\n2,0,0\n", "2 readings, but the operator has 3"),
        ("time,left,right,both\n1700000000,0,0,0\n1700000001,0,0,0\n", "start=1700000000"),
    ],
)
def test_a_bad_recording_is_refused_before_any_cycle(toy, text, cause):
    Path("bad.csv").write_text(text)
    cycles = []
    with pytest.raises(InputError, match=f"bad.csv.*{cause}"):
        run(Experiment.load(toy, {"observations.file": "bad.csv"}), on_cycle=cycles.append)
    assert not cycles


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_experiment_saved_on_windows_is_read(toy, encoding):
    Path("windows.toml").write_bytes(EXPERIMENT.replace("\n", "\r\n").encode(encoding))
    assert Experiment.load("windows.toml").settings == Experiment.load(toy).settings


@pytest.mark.parametrize("depth", [40, 5000])
def test_deep_nesting_is_refused(tmp_path, depth):
    (tmp_path / "deep.toml").write_text(f"a = {'[' * depth}{']' * depth}")
    with pytest.raises(InputError, match="32 deep"):
        Experiment.load(tmp_path / "deep.toml")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("20", 20),
        (".5", 0.5),
        ("1e-3", 0.001),
        ("True", True),
        ("[1, 2]", [1, 2]),
        ("a b.csv", "a b.csv"),
        ("1#2.csv", "1#2.csv"),
        ("[ab]*.dat", "[ab]*.dat"),
        ('"20"', "20"),
        ("", None),
    ],
)
def test_typed_values(text, value):
    assert parse_value(text) == value


VALUES = st.recursive(
    st.one_of(st.booleans(), st.integers(-3, 40), st.floats(), st.text("a@.-0", max_size=4)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("use"), inner),
    max_leaves=4,
)
FUZZ = settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])


@FUZZ
@given(st.data(), VALUES)
def test_any_value_gives_a_setup_or_an_input_error(toy, data, value):
    experiment = Experiment.load(toy, {"operator": MatrixOperator(np.eye(2))})
    keys = [key for key, _ in leaves(dict(experiment.settings))]
    keys += ["seed", "start", "window", "twin", "recorders", "recorders.a", "twin.truth", "model"]
    keys += [f"observations.{key}" for key in ("file", "reader", "noise_cov", "withhold")]
    try:
        setup = set_up(experiment.with_settings({data.draw(st.sampled_from(keys)): value}))
    except InputError as error:
        message = str(error)
    else:
        message = setup.attributes["name"]
    assert message


@FUZZ
@given(st.binary(max_size=40), st.integers(0, len(EXPERIMENT)))
def test_any_bytes_give_a_setup_or_an_input_error(toy, noise, place):
    Path("any.toml").write_bytes(EXPERIMENT[:place].encode() + noise + EXPERIMENT[place:].encode())
    try:
        message = set_up(Experiment.load("any.toml")).attributes["name"]
    except InputError as error:
        message = str(error)
    assert "any.toml" in message
