import csv
import math
from pathlib import Path

import psutil
import pytest

from da_core import Experiment, InputError, load_sweep, run, sweep
from tests.core.processes import local_cluster, wait_for
from tests.core.toy import start

OVER = {"members": [4, 8], "model.fault": ["none", "nan"]}


def timeless(folder):
    with (Path(folder) / "runs.csv").open(newline="") as file:
        return [{**row, "seconds": None} for row in csv.DictReader(file)]


@pytest.fixture
def cluster(toy, tmp_path):
    with local_cluster(tmp_path) as started:
        yield started.address


def test_rows_are_the_same_on_one_worker_on_two_and_on_a_cluster(toy, cluster):
    experiment = Experiment.load(toy, {"model.at": 5})
    over = OVER | {"model.fault": ["none", "nan", "raise"]}
    finished = sweep(experiment, over, 2, out="one", workers=1, keep_results=True)
    sweep(experiment, over, 2, out="two", workers=2)
    sweep(experiment, over, 2, out="dask", scheduler=cluster)
    assert timeless("one") == timeless("two") == timeless("dask")

    assert [row["status"] for row in finished.rows] == (["ok"] * 2 + ["failed"] * 4) * 2
    assert "4 of 4 members are not finite" in finished.rows[2]["reason"]
    assert "ZeroDivisionError" in finished.rows[4]["reason"]
    kinds = [None, "diverged", "component"]
    assert [finished.failure_kind(row) for row in finished.rows[:6:2]] == kinds
    alone = run(experiment.with_settings({"members": 4, "seed": 1}))
    assert finished.rows[1]["rmse"] == alone["rmse"]
    assert load_sweep("one").result(finished.rows[1]).equals(alone)
    good, bad = finished.summary()[:2]
    assert good["median"] == pytest.approx(sum(row["rmse"] for row in finished.rows[:2]) / 2)
    assert (bad["failed"], bad["median"]) == (2, math.inf)


@pytest.mark.parametrize("where", ["local", "cluster"])
def test_a_run_that_kills_its_worker_is_a_row(toy, where, request):
    place = {"scheduler": request.getfixturevalue(where)} if where == "cluster" else {"workers": 1}
    experiment = Experiment.load(toy, {"model.at": 5})
    rows = sweep(experiment, {"model.fault": ["exit", "none"]}, out="out", **place).rows
    assert [row["status"] for row in rows] == ["failed", "ok"]
    assert rows[0]["failure_kind"] == "worker"
    assert "7" in rows[0]["reason"]


def test_a_worker_that_is_killed_once_costs_no_run(toy):
    experiment = Experiment.load(toy, {"model.fault": "kill", "model.at": 5, "model.once": "done"})
    rows = sweep(experiment, seeds=2, out="out", workers=1).rows
    assert Path("done").exists()
    assert [row["rmse"] for row in rows] == [
        run(Experiment.load(toy, {"seed": seed}))["rmse"] for seed in (0, 1)
    ]


def test_a_killed_sweep_does_only_what_is_missing(toy, ellida):
    words = [
        "sweep",
        toy,
        "--set",
        "model.pause=0.01",
        "--seeds",
        "8",
        "--out",
        "out",
        "--workers=1",
    ]
    process = start(*words)
    wait_for(lambda: Path("out/runs.csv").exists())
    workers = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.communicate()
    wait_for(lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers))
    saved = {path: path.stat().st_mtime_ns for path in Path("out/runs").glob("*.json")}
    assert 0 < len(saved) < 8

    status, printed, _ = ellida(*words)
    assert status == 0
    assert "median" in printed
    assert [row["seed"] for row in timeless("out")] == list("01234567")
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


def test_a_folder_takes_more_seeds_and_no_other_sweep(toy):
    sweep(toy, {"members": [4]}, 1, out="out")
    assert len(sweep(toy, {"members": [4]}, 2, out="out").rows) == 2
    for experiment, over, seeds, cause in [
        (toy, {"members": [4, 5]}, 2, r"members was \[4\]"),
        (Experiment.load(toy, {"model.rate": 1}), {"members": [4]}, 2, "model.rate"),
        (toy, {"members": [4]}, 1, "seed 1"),
    ]:
        with pytest.raises(InputError, match=f"different sweep.*{cause}"):
            sweep(experiment, over, seeds, out="out")
    Path("gauges.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"operator\.weights"):
        sweep(toy, {"members": [4]}, 2, out="out")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--over", "members=8,1"], "at least 2"),
        (["--over", "model.rat=1,2"], 'Did you mean "rate"'),
        (["--over", "members=8,8"], "distinct"),
        (["--over", "members"], "members=10,20"),
        (["--over", "seed=1,2"], "--seeds"),
        (["--seeds", "0"], "--seeds"),
        (["--workers", "0"], "--workers"),
        (["--set", "observations.file=-"], "standard input"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_writes(toy, ellida, options, cause):
    status, _, errors = ellida("sweep", toy, "--out", "out", *options)
    assert status == 2
    assert cause in errors
    assert not Path("out").exists()


def test_tables_and_text_can_be_swept(toy, ellida):
    over = ['scheme=toy.learner,{use="toy.learner", level=2}', "model.once==1+1,@x"]
    assert ellida("sweep", toy, "--over", *over, "--out", "out")[0] == 2  # There is no table x.
    over[1] = "model.once==1+1"
    assert ellida("sweep", toy, "--over", *over, "--out", "out", "--workers", 1)[0] == 0
    rows = timeless("out")
    assert [row["scheme"] for row in rows] == ["toy.learner", "toy.learner(level=2)"]
    assert rows[0]["model.once"] == "'=1+1"
