"""`--plugin FILE.py`, the starter file, and `ellida export`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import da_core
from da_core import discovery

RIG = ("rig.toml", "--plugin", "rig.py", "--set", "scheme=enkf.etkf", "--set", "twin.stop=3")


@pytest.fixture
def rig(ellida, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ellida("init", "--plugin", "rig.py")[0] == 0
    return Path("rig.py")


def table(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_starter_tracks_its_truth_for_this_command_alone(rig, ellida):
    status, out, _ = ellida("run", *RIG, "--json")
    assert status == 0
    assert json.loads(out)["rmse"] < 0.2
    assert discovery.plugin_named("rig") is None
    assert ellida("run", "rig.toml")[0] == 2
    assert ellida("init", "--plugin", "rig.py")[0] == 2


def test_a_sweeps_workers_load_the_file_and_its_neighbour(rig, ellida):
    Path("constants_of_the_rig.py").write_text("DISTANCE = 3.0\n")
    rig.write_text(rig.read_text() + "\nimport constants_of_the_rig\n")
    alone = json.loads(ellida("run", *RIG, "--json")[1])
    assert ellida("sweep", *RIG, "--out", "study", "--workers", 1)[0] == 0
    assert float(table("study/runs.csv")[0]["rmse"]) == pytest.approx(alone["rmse"])
    rig.write_text(rig.read_text().replace("3.0", "4.0"))
    status, _, err = ellida("sweep", *RIG, "--out", "study", "--workers", 1)
    assert status == 2
    assert "rig.py" in err


def test_a_sweep_prints_a_large_log_likelihood_to_its_tenths(rig, ellida):
    sharp = "--set", "observations.noise_std=1e-6", "--set", "twin.interval=0.005"
    metric = "--metric", "total_log_likelihood"
    out = ellida("sweep", *RIG, *sharp, *metric, "--out", "study", "--seeds", 1, "--workers", 1)[1]
    value = float(table("study/runs.csv")[0]["total_log_likelihood"])
    assert value > 1e4
    assert f"{value:.1f}" in out.split()


@pytest.mark.parametrize(
    ("name", "code", "told"),
    [
        ("bad.py", "x = 1\n1 / 0\n", "line 2"),
        ("bad.py", "def (\n", "SyntaxError"),
        ("bad.py", "x = 1\n", "hookimpl"),
        ("vortex.py", "x = 1\n", "taken"),
        ("bad.txt", "", "bad.txt"),
    ],
)
def test_a_bad_file_is_bad_input(rig, ellida, name, code, told):
    Path(name).write_text(code)
    status, _, err = ellida("run", *RIG, "--plugin", name)
    assert status == 2
    assert told in err
    assert "Traceback" not in err


def test_a_table_holds_the_results_numbers_exactly(rig, ellida):
    ellida("run", *RIG, "--out", "run.nc")
    assert ellida("export", "run.nc", "--out", "run.csv")[0] == 0
    rows = table("run.csv")
    with da_core.load_result("run.nc") as result:
        for column, values in {
            "time": result["time"],
            "mean_velocity": result["mean"].sel(state="velocity"),
            "observed_right": result["observed"].sel(sensor="right"),
            "error": result["error"],
        }.items():
            assert [float(row[column]) for row in rows] == values.values.tolist()
    assert ellida("export", "run.nc", "--out", "run.csv")[0] == 2
    assert ellida("export", "run.nc", "--out", "last.csv", "--variables", "ensemble")[0] == 0
    assert len(table("last.csv")) == 20
    for words in (
        ["a.xyz"],
        ["a.csv", "--variables", "maen"],
        ["a.csv", "--variables", "mean,rmse"],
    ):
        assert ellida("export", "run.nc", "--out", *words)[0] == 2


def test_gaps_are_empty_and_names_stay_text(tmp_path):
    variables = {"=a": (("sensor", "time"), [[np.nan, 1.0]]), "=a_b": ("time", [True, False])}
    da_core.export(xr.Dataset(variables, {"time": [0, 1], "sensor": ["b"]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["time,'=a_b,'=a_b_", "0,,1", "1,1.0,0"]


def test_a_plugin_adds_a_format(rig, ellida):
    hook = "@hookimpl\ndef ellida_exporters():\n"
    hook += "    return {'count': lambda result, path: path.write_text(str(len(result.time)))}\n"
    rig.write_text(rig.read_text() + hook)
    ellida("run", *RIG, "--out", "run.nc")
    assert ellida("export", "run.nc", "--out", "a.count", "--plugin", rig)[0] == 0
    assert Path("a.count").read_text() == "30"
