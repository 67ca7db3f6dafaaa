"""What each version of the formats stored still opens, whole.

Each folder holds an experiment, its result, its checkpoint after five cycles and a sweep of it, as
a release wrote them. Never rewrite one: a new version of a format gets a new folder.

The default hybrid of version 1 has been corrected, so it now gives other values. The folder
version-1-blend has the same experiment with a blend, whose values still hold.
"""

import csv
import shutil
from pathlib import Path

import pytest
import xarray as xr

from da_core import load_result, load_sweep, report, run, sweep


@pytest.fixture(params=sorted(Path(__file__).parent.glob("version-*")), ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / request.param.name))
    return xr.load_dataset("result.nc", engine="h5netcdf")


def assert_same(result, stored):
    if Path.cwd().name == "version-1":
        assert {name: result[name].sizes for name in stored} == {
            name: stored[name].sizes for name in stored
        }
        xr.testing.assert_equal(result["observed"], stored["observed"])
        assert (abs(result["mean"] - stored["mean"]) < 1.5 * result["spread"]).all()
    else:
        xr.testing.assert_allclose(result[list(stored)], stored)


def test_a_result_opens_whole(stored):
    xr.testing.assert_equal(load_result("result.nc")[list(stored)], stored)
    report("result.nc", "result.html")
    assert "experiment.toml" in Path("result.html").read_text(encoding="utf-8")


def test_an_experiment_gives_its_stored_result(stored):
    assert_same(run("experiment.toml"), stored)


def test_a_checkpoint_opens_and_resumes(stored):
    xr.testing.assert_equal(load_result("stopped.nc")["mean"], stored["mean"][:5])
    cycles = []
    result = run("experiment.toml", "stopped.nc", resume=True, on_cycle=cycles.append)
    assert len(cycles) == 3
    xr.testing.assert_equal(result["mean"][:5], stored["mean"][:5])
    assert_same(result, stored)


def test_a_sweep_opens_and_has_nothing_left_to_do(stored):
    with Path("sweep/runs.csv").open(newline="") as file:
        spreads = [float(row["spread"]) for row in csv.DictReader(file)]
    rows = load_sweep("sweep").rows
    assert [row["spread"] for row in rows] == spreads
    assert sweep("experiment.toml", {"members": [4, 6]}, out="sweep").rows == rows
