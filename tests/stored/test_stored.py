"""What each version of the formats stored still opens, whole.

Each folder holds experiments, each with its result and its checkpoint after five cycles, and a
sweep of the first, as a release wrote them. Never rewrite one: a new version of a format gets a new
folder, which `write.py` fills. Versions 2 and 3 are those of checkpoints, and have an experiment
for each thing that they have to carry.

Where a method has been corrected since, it gives other values, which must lie within the spread.
`CORRECTED` lists those experiments. The folder version-1-blend has version 1's with a blend, whose
values still hold.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from da_core import load_result, load_sweep, report, run, sweep
from tests.stored.write import NEWEST, STOPPED_AFTER, files_of, stop_early

FOLDERS = sorted(Path(__file__).parent.glob("version-*"))
EXPERIMENTS = [path for folder in FOLDERS for path in sorted(folder.glob("*.toml"))]


# The default hybrid of version 1 was wrong. Until version 3, a filter that carries a covariance
# began from its members and not from the prior, which a run that is resumed has behind it.
# Until version 3, the ground took all errors for structure, and a series for a random walk.
CORRECTED = {"version-2/ground.toml", "version-1/experiment.toml"}
BEGUN_ANEW = {f"version-2/{x}.toml" for x in ("experiment", "kalman", "smoothing", "unknowns")}
# From version 3, the members that sample a root of over four rows are laid out in another pattern.
RESAMPLED = {"version-2/unknowns.toml"}


def label(path):
    return str(path.relative_to(Path(__file__).parent))


@pytest.fixture(params=FOLDERS, ids=label)
def folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / request.param.name))


@pytest.fixture(params=EXPERIMENTS, ids=label)
def experiment(request, tmp_path, monkeypatch):
    source = request.param.parent
    monkeypatch.chdir(shutil.copytree(source, tmp_path / source.name))
    return Path(request.param.name)


@pytest.fixture
def stored(experiment):
    return xr.load_dataset(files_of(experiment)[0], engine="h5netcdf")


def assert_same(result, stored, experiment, corrected=CORRECTED):
    if (key := f"{Path.cwd().name}/{experiment}") in corrected:
        assert {name: result[name].sizes for name in stored} == {
            name: stored[name].sizes for name in stored
        }
        xr.testing.assert_equal(result["observed"], stored["observed"])
        assert (abs(result["mean"] - stored["mean"]) < 1.5 * result["spread"]).all()
    elif key in RESAMPLED:
        rest = stored.drop_vars("ensemble")
        xr.testing.assert_allclose(result[list(rest)], rest)
        new, old = result["ensemble"].values, stored["ensemble"].values
        np.testing.assert_allclose(new.mean(axis=0), old.mean(axis=0))
        np.testing.assert_allclose(np.cov(new.T), np.cov(old.T))
    else:
        xr.testing.assert_allclose(result[list(stored)], stored)


def layout(folder):
    """The names in each file of a checkpoint, and the kind of each value."""

    def kinds(value):
        if isinstance(value, dict):
            return {name: kinds(item) for name, item in value.items()}
        return list(map(kinds, value)) if isinstance(value, list) else type(value).__name__

    found = {"manifest": list(json.loads((folder / "manifest.json").read_bytes()))}
    for path in folder.glob("*.npz"):
        with np.load(path) as archive:
            header = json.loads(archive["header"].tobytes())
        found[path.name] = kinds(header.get("filter", list(header)))
    return found


def test_a_result_opens_whole(experiment, stored):
    xr.testing.assert_equal(load_result(files_of(experiment)[0])[list(stored)], stored)


@pytest.mark.parametrize("folder", [FOLDERS[0], NEWEST], ids=label, indirect=True)
def test_a_result_has_its_report(folder):
    report("result.nc", "result.html")
    assert "experiment.toml" in Path("result.html").read_text(encoding="utf-8")


def test_an_experiment_gives_its_stored_result(experiment, stored):
    assert_same(run(experiment), stored, experiment, CORRECTED | BEGUN_ANEW)


def test_a_checkpoint_opens_and_resumes(experiment, stored):
    stopped, first = files_of(experiment)[1], stored["mean"][:STOPPED_AFTER]
    xr.testing.assert_equal(load_result(stopped)["mean"], first)
    cycles = []
    result = run(experiment, stopped, resume=True, on_cycle=cycles.append)
    assert len(cycles) == 3
    xr.testing.assert_equal(result["mean"][:STOPPED_AFTER], first)
    assert_same(result, stored, experiment)


@pytest.mark.parametrize("experiment", sorted(NEWEST.glob("*.toml")), ids=label, indirect=True)
def test_checkpoints_are_still_written_as_their_version_was(experiment):
    stop_early(experiment, "now.nc")
    assert layout(Path("now.nc.partial")) == layout(Path(f"{files_of(experiment)[1]}.partial"))


def test_the_newest_version_has_its_folder():
    assert NEWEST in FOLDERS


def test_a_sweep_opens_and_has_nothing_left_to_do(folder):
    with Path("sweep/runs.csv").open(newline="") as file:
        spreads = [float(row["spread"]) for row in csv.DictReader(file)]
    rows = load_sweep("sweep").rows
    assert [row["spread"] for row in rows] == spreads
    assert sweep("experiment.toml", {"members": [4, 6]}, out="sweep").rows == rows
