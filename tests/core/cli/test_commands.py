import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from da_core import Experiment, load_result, run
from da_core.discovery import everything
from da_core.experiments.setup import set_up
from tests.core.toy import start, write_readings


def test_run_prints_one_json_object(toy, ellida):
    status, printed, _ = ellida("run", toy, "--json", "--out", "out.nc", "--figure", "out.png")
    summary, result = json.loads(printed), load_result("out.nc")
    assert status == 0
    assert (summary["experiment"], summary["cycles"]) == (toy, 20)
    assert (summary["rmse"], summary["spread"]) == (result["rmse"], result["mean_spread"])
    assert summary["seconds"] > 0
    assert (summary["verdict"], summary["findings"]) == (result.attrs["verdict"], [])
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert ellida("report", "out.nc")[0] == 0
    assert "<html" in Path("out.html").read_text()


def test_the_verdict_is_printed_and_reported(toy, ellida):
    status, printed, _ = ellida("run", toy, "--set", "observations.withhold=1", "--out", "out.nc")
    finding = load_result("out.nc").attrs["findings"].splitlines()[0]
    assert status == 0
    assert f"Verdict: wrong\n  - {finding}" in printed
    ellida("report", "out.nc")
    assert "No reading was assimilated" in Path("out.html").read_text()


def test_figures_outside_the_window_are_null_and_a_recording_has_no_error(toy, ellida):
    summary = json.loads(ellida("run", toy, "--json", "--set", "window=[30,40]")[1])
    assert (summary["rmse"], summary["spread"]) == (None, None)
    write_readings("data.csv")
    assert "rmse" not in json.loads(
        ellida("run", toy, "--json", "--set=observations.file=data.csv")[1]
    )


def test_the_summary_says_that_readings_are_simulated_and_gives_the_withheld_error(toy, ellida):
    printed = ellida("run", toy, "--set", "observations.withhold=3")[1]
    error = run(Experiment.load(toy, {"observations.withhold": 3}))["withheld_rmse"].item()
    assert "simulated readings" in printed
    assert f"{error:.3g}" in next(line for line in printed.splitlines() if "withheld" in line)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "absent.toml"], "no file absent.toml"),
        (["run", "vortex.five-vortexes"], 'Did you mean "vortex.five-vortices"'),
        (["run", "gauges.csv"], "not valid TOML"),
        (["run", "toy.toml", "--set", "members"], "members=20"),
        (["run", "toy.toml", "--set", "window=[1,2"], "not a valid TOML list"),
        (["run", "toy.toml", "--out", "no/out.nc"], "no folder"),
        (["run", "toy.toml", "--out", "."], "is a folder"),
        (["run", "toy.toml", "--out", "gauges.csv"], "--overwrite"),
        (["run", "toy.toml", "--figure", "a.doc"], ".png"),
        (["run", "toy.toml", "--resume"], "--out"),
        (["run", "toy.toml", "--out", "a.nc", "--checkpoint-every", "0"], "at least 1"),
        (["report", "absent.nc"], "absent.nc"),
        (["plugins", "toy.decy"], 'Did you mean "toy.decay"'),
        (["swep"], 'Did you mean "sweep"'),
    ],
)
def test_bad_input_is_exit_status_2_with_its_cause(toy, ellida, words, cause):
    status, printed, errors = ellida(*words)
    assert (status, printed) == (2, "")
    assert errors.startswith("error: ")
    assert cause in errors


def test_a_failed_run_is_exit_status_1_and_only_a_components_error_has_a_traceback(toy, ellida):
    status, _, errors = ellida("run", toy, "--set=model.at=3", "--set=model.fault=raise")
    assert status == 1
    assert "in _misbehave" in errors
    assert "cycle 3" in errors
    status, _, errors = ellida(
        "run", toy, "--set=model.at=3", '--set=model.fault="nan"', "--out=a.nc"
    )
    assert status == 1
    assert "Traceback" not in errors
    assert "2 finished cycles are in a.nc" in errors


def test_live_input_gets_an_estimate_before_the_next_row(toy):
    write_readings("data.csv", rows=3)
    header, *rows = Path("data.csv").read_text().splitlines()
    process = start("run", toy, "--set", "observations.file=-", stdin=subprocess.PIPE)
    process.stdin.write(header + "\n")
    lines = []
    for row in rows:
        process.stdin.write(row + "\n")
        process.stdin.flush()
        lines += [process.stdout.readline() for _ in range(1 if lines else 2)]
    assert process.communicate(timeout=60)[0] == ""
    assert lines[0].startswith("time,state_0,state_1,")
    expected = run(Experiment.load(toy, {"observations.file": "data.csv"}))
    np.testing.assert_array_equal(np.loadtxt(lines[1:], delimiter=",")[:, 1:3], expected["mean"])


def test_live_output_has_a_derived_number_and_its_spread(toy, ellida, monkeypatch):
    write_readings("data.csv", rows=3)
    total = 'recorders.total={use="core.matrix-operator", matrix=[[1, 1]]}'
    with Path("data.csv").open() as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        printed = ellida("run", toy, "--set=observations.file=-", "--set", total)[1]
    table = np.genfromtxt(printed.splitlines(), delimiter=",", names=True)
    np.testing.assert_allclose(table["total"], table["state_0"] + table["state_1"])
    assert (table["total_spread"] > 0).all()


def test_a_live_run_goes_on_with_later_rows_from_the_same_origin(toy, ellida, monkeypatch):
    def feed(seconds, *options):
        rows = "".join(f"2025-03-01T09:00:0{second},0.5,-0.5,0\n" for second in seconds)
        Path("pipe").write_text("time,left,right,both\n" + rows)
        with Path("pipe").open() as pipe:
            monkeypatch.setattr(sys, "stdin", pipe)
            return ellida("run", toy, "--set=observations.file=-", "--out=a.nc", *options)

    assert feed([0, 1, 2])[0] == 0
    status, _, errors = feed([3, 4], "--resume")
    assert status == 2
    assert "observations.origin was '2025-03-01T09:00:00'" in errors
    assert feed([2, 3, 4], "--resume", "--set=observations.origin=2025-03-01T09:00:00")[0] == 0
    assert load_result("a.nc")["time"].values.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_progress_is_shown_only_on_a_terminal(toy, ellida):
    assert "cycles" not in ellida("run", toy)[2]
    screen, terminal = os.openpty()
    process = start("run", toy, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # Linux reports the end of a terminal as an error.
        while more := os.read(screen, 1000):
            shown += more
    assert process.wait() == 0
    assert b"cycles" in shown
    os.close(screen)


# pest.calibrate has no readings of its own, and its tests give it some.
@pytest.mark.parametrize("name", sorted(everything("experiment").keys() - {"pest.calibrate"}))
@pytest.mark.usefixtures("coarse_patch")
def test_init_gives_a_copy_that_equals_the_shipped_experiment(name, tmp_path, ellida):
    assert ellida("init", name, tmp_path / "mine")[0] == 0
    (copy,) = (tmp_path / "mine").glob("*.toml")
    assert "#" in copy.read_text()
    assert set_up(Experiment.load(copy)).fingerprint == set_up(Experiment.load(name)).fingerprint
    for sample in copy.parent.glob("*-readings.csv"):
        assert set_up(Experiment.load(copy, {"observations.file": sample})).source.count > 10
    status, _, errors = ellida("init", name, tmp_path / "mine")
    assert status == 2
    assert "already exists" in errors


def test_plugins_describes_a_component(toy, ellida):
    assert "toy  (ellida-toy 1.2)" in ellida("plugins")[1]
    printed = ellida("plugins", "toy.gauges")[1]
    lines = [line.split() for line in printed.splitlines()]
    assert ["weights", "array", "required"] in lines
    assert ["offset", "float", "0.0"] in lines
    assert "weighted sums" in printed


def test_check_reports_each_component_and_fails_if_one_does(toy, ellida):
    status, printed, _ = ellida("check", toy, "--set", "scheme=enkf.etkf")
    assert (status, printed.count("ok  ")) == (0, 4)
    status, printed, _ = ellida("check", toy, "--set", "scheme.level=1000")
    assert status == 1
    assert "FAILED  scheme Learner" in printed


def test_check_observes_at_the_first_readings_time_even_if_that_is_zero(toy, ellida, monkeypatch):
    times = []
    monkeypatch.setattr("da_core.testing.check_operator", lambda *_, time, **__: times.append(time))
    status, _, _ = ellida("check", toy, "--set", "scheme=enkf.etkf", "--set", "start=-1")
    assert (status, times) == (0, [0.0])


def test_help_imports_no_plugin_and_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "da_core", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reproduce" in done.stdout
    assert "argparse" in done.stderr
    for heavy in ("numpy", "da_plugins", "xarray", "rich"):
        assert heavy not in done.stderr
