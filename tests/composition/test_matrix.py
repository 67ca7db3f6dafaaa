"""Each capability works with each other one, or the pair is refused by name."""

import contextlib
import io
import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from da_core import Experiment, InputError, load_result, plugin_files, run
from da_core.cli import main
from tests.composition import cases, rig

pytestmark = pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")

LINEAR = {"noisy", "force", "tilt", "offsets", "missing", "withhold", "reject", "correlated"}
LINEAR |= {"periodic", "input", "output", "forecast"}
# Each is in another four of six sets. So any two meet in one, and each is once without the other.
PLACES = dict(zip(sorted(LINEAR), itertools.combinations(range(6), 4), strict=False))
SETS = [{name for name in LINEAR if index in PLACES[name]} for index in range(6)]
NONLINEAR = {*LINEAR, "level", "kicks", "student"} - {"correlated"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def result_of(tables, *arguments, **options):
    with plugin_files(rig.__file__):
        return run(Experiment(tables), *arguments, **options)


def command(tables, *words, rows=None):
    Path("rig.toml").write_text(cases.as_toml(tables))
    with pytest.MonkeyPatch.context() as patch:
        if rows is not None:
            patch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("".join(rows).encode())))
            words += ("--set", "observations.file=-")
        return main([words[0], "rig.toml", "--plugin", rig.__file__, *words[1:]])


def assert_same(found, expected, apart=(), **tolerance):
    names = [name for name in expected.data_vars if not name.startswith(apart)]
    xr.testing.assert_allclose(found[names], expected[names], **{"rtol": 0, "atol": 0} | tolerance)


@pytest.mark.parametrize("scheme", cases.SCHEMES)
def test_a_linear_problem_has_its_exact_answer(scheme):
    for having, smoothing in zip(SETS, itertools.cycle(["smooth", "lag"])):
        having = having | ({smoothing} if scheme != "mixture" else set())
        having -= {"noisy"} if scheme in ("etkf", "differences") else set()  # They sample it.
        result = result_of(cases.settings(scheme, having))
        for name, expected in cases.exact(having).items():
            misses = result[name].values - expected
            if name == "next_readings":
                misses -= cases.PERIOD * np.round(misses / cases.PERIOD)
            assert np.abs(misses).max() < 1e-5, (name, having)


def test_readings_that_wrap_or_are_set_aside_change_no_estimate_and_no_score():
    """Noise levels and heavy tails have no exact answer, so a plainer run stands for it."""
    having = NONLINEAR | {"lag"}
    tables = cases.settings("hybrid", having)
    output = {"use": "core.output", "operator": "@operator", "lead": 1.5}
    tables["recorders"]["read"] = output | {"readings": [0, 2], "columns": ["a", "c"]}
    found = result_of(tables)
    plain = cases.settings("hybrid", having - {"periodic", "reject"} | {"rejected"})
    expected = result_of(plain | {"recorders": tables["recorders"]})
    wrapping = "observed", "predicted", "next_readings", "read"
    assert_same(found, expected, (*wrapping, "innovation", "missing_count"), atol=1e-5)
    for name in ("next_readings", "next_readings_held", "read", "read_forecast"):
        assert found[f"{name}_rmse"] == pytest.approx(expected[f"{name}_rmse"].item(), abs=1e-5)


@pytest.mark.parametrize("scheme", ["differences", "mixture"])
def test_a_stopped_run_resumes_to_the_unbroken_one(scheme):
    def interrupt(cycle):
        if cycle.index == 5:
            raise KeyboardInterrupt

    having = NONLINEAR - {"periodic"} | {"gains"} | ({"smooth"} if scheme != "mixture" else set())
    tables = cases.settings(scheme, having)
    with contextlib.suppress(KeyboardInterrupt):
        result_of(tables, "run.nc", on_cycle=interrupt)
    with result_of(tables, "run.nc", resume=True) as resumed:
        assert_same(resumed, result_of(tables))


def test_live_rows_in_two_parts_give_the_run_on_their_file():
    tables = cases.settings("etkf", NONLINEAR | {"lag"})
    header, *rows = Path("rows.csv").read_text().splitlines(keepends=True)
    for part in (rows[:6], rows[6:]):
        assert command(tables, "run", "--out", "live.nc", "--resume", rows=[header, *part]) == 0
    with load_result("live.nc") as live:
        assert_same(live, result_of(tables), "next")  # A live forecast knows no later input.


def test_a_worker_and_a_sweep_give_the_plain_run():
    tables = cases.settings("hybrid", NONLINEAR | {"smooth"})
    expected = result_of(tables)
    assert_same(result_of(tables, workers=1), expected, atol=1e-6)
    over = "--over", "unknowns.force.std=0.3", "--seeds", "1", "--workers", "1", "--out", "study"
    assert command(tables, "sweep", *over) == 0
    header, row = Path("study/runs.csv").read_text().splitlines()
    summary = dict(zip(header.split(","), row.split(","), strict=False))
    for name in ("final_force", "final_level", "next_readings_rmse", "total_log_likelihood"):
        assert float(summary[name]) == pytest.approx(expected[name].item())


def test_a_design_expects_the_error_of_the_exact_filter(capsys):
    having = LINEAR - {"missing", "withhold", "reject"}
    prior = {"prior": {"use": "core.gaussian-prior", "mean": [0, 0], "std": 1.0}}
    assert command(cases.settings("kalman", having) | prior, "design", "--choose=4", "--json") == 0
    expected = np.mean(cases.exact(having)["spread"] ** 2) ** 0.5
    assert json.loads(capsys.readouterr().out)["expected_error"] == pytest.approx(expected)


def test_an_output_that_holds_an_unknown_is_scored_with_its_true_value():
    tables = cases.settings("kalman", {"noisy"}) | {
        "operator": {"use": "rig.gauges"},
        "observations": {"noise_std": 0.1},
        "twin": {"interval": 1, "stop": 5},
        "unknowns": {"tilt": {"key": "operator.tilt", "std": 1.0, "truth": 1.5}},
        "recorders": {"first": {"use": "core.output", "operator": "@operator", "readings": 0}},
    }
    result = result_of(tables)
    np.testing.assert_allclose(result["first_measured"], result["truth"][:, 0] + 1.5)
    # Nothing says what the tilt of another operator's truth is to this one.
    tables["twin"]["operator"] = {"use": "rig.gauges", "tilt": 1.5}
    del tables["unknowns"]["tilt"]["truth"]
    assert "first_measured" not in result_of(tables)


@pytest.mark.parametrize(
    ("scheme", "having", "words"),
    [
        ("mixture", {"lag"}, "smooth.*Mixture"),
        ("kalman", {"gains", "periodic"}, "gain.*periodic"),
        ("kalman", {"student", "correlated"}, "heavy_tails.*noise_cov"),
    ],
)
def test_a_pair_that_cannot_be_right_is_refused(scheme, having, words):
    with pytest.raises(InputError, match=words):
        result_of(cases.settings(scheme, having))


@pytest.mark.parametrize(
    ("having", "words", "named"),
    [
        ({"smooth"}, ["run"], "smooth"),
        ({"input"}, ["run", "--workers", "1"], "workers"),
        (set(), ["sweep", "--out", "study"], "sweep"),
        (set(), ["design", "--choose", "2"], "design"),
    ],
)
def test_what_needs_all_readings_refuses_live_ones(having, words, named, capsys):
    tables = cases.settings("kalman", having)
    assert command(tables, *words, rows=Path("rows.csv").read_text()) == 2
    assert named in capsys.readouterr().err
