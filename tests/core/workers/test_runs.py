"""Whole runs that lose a worker, their scheduler or their own process."""

import os
import signal
from pathlib import Path

import pytest

from da_core import Experiment, load_result, plugin_files, run
from tests.core.processes import gone, local_cluster, wait_for
from tests.core.toy import start

pytestmark = pytest.mark.skipif(os.name != "posix", reason="they use signals and shell scripts")

PLUGIN = '''
import ctypes, os, time
from pathlib import Path
from da_core import ExternalOperator, FunctionModel, MatrixOperator, hookimpl

SCRIPT = """
if [ -e "$0/hold" ] && [ $(cat "$0/runs" | wc -l) -ge $(cat "$0/hold") ]; then
    sleep 600 & echo $! > "$0/held.new"; mv "$0/held.new" "$0/held"; wait
fi
awk '{ printf "%.6e\\\\n", $1 + $1^3 }' input.txt > output.txt
echo "$1" $(cat input.txt) >> "$0/runs"
"""

def step(state, start, stop):
    while Path(f"hold-{stop:g}").exists():
        Path(f"held-{stop:g}-{os.getppid()}").touch()
        time.sleep(0.02)
    if Path("compiled").exists():  # Like a compiled loop, this lets no Python code run.
        Path("inside").touch()
        lock = ctypes.create_string_buffer(256)
        for _ in range(2):
            ctypes.PyDLL(None).pthread_mutex_lock(lock)
    return 0.9 * state

@hookimpl
def ellida_components():
    command = ["sh", "-c", SCRIPT, Path.cwd(), "{time}"]
    return {
        "model": lambda: FunctionModel(step, noise_std=0.1),
        "gauges": lambda: MatrixOperator([[1, 0], [1, 1]]),
        "program": lambda: ExternalOperator(command, "members", workers=1),
    }
'''
EXPERIMENT = """
members = 6
model.use = "rig.model"
operator.use = "rig.gauges"
prior = { use = "core.gaussian-prior", mean = [1, -1], std = 0.2 }
scheme.use = "enkf.etkf"
observations.file = "readings.csv"
observations.noise_std = 0.1
"""
RUN = "run", "rig.toml", "--plugin", "rig.py", "--out", "out.nc"
PROGRAM = *RUN, "--set", "operator=rig.program"


@pytest.fixture(autouse=True)
def rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rig.py").write_text(PLUGIN)
    Path("rig.toml").write_text(EXPERIMENT)
    Path("readings.csv").write_text("time,a,b\n1,1,0\n2,0.9,0\n3,0.7,0.1\n4,0.7,0\n")


def unbroken(settings=None, **place):
    with plugin_files("rig.py"):
        return run(Experiment.load("rig.toml", settings), **place)


def test_a_cluster_may_lose_a_worker_and_then_its_scheduler(tmp_path, ellida):
    expected = unbroken(workers=2)
    for time in (2, 4):
        Path(f"hold-{time}").touch()
    with local_cluster(tmp_path) as cluster:
        process = start(*RUN, "--scheduler", cluster.address, "--checkpoint-every", "1")
        try:
            wait_for(lambda: any(Path().glob("held-2-*")))
            victim = int(next(Path().glob("held-2-*")).name.split("-")[2])
            next(worker for worker in cluster.workers if worker.pid == victim).kill()
            Path("hold-2").unlink()
            wait_for(lambda: any(Path().glob("held-4-*")))
            cluster.scheduler.kill()
            _, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 1
    assert cluster.address in err
    assert "--resume" in err
    assert "Traceback" not in err, err
    assert load_result("out.nc").sizes["time"] == 3

    Path("hold-4").unlink()
    assert ellida(*RUN, "--resume")[0] == 0
    assert load_result("out.nc").equals(expected)


@pytest.mark.parametrize(
    ("number", "status", "place"),
    [(signal.SIGKILL, -9, []), (signal.SIGTERM, 143, ["--workers", "1"])],
)
def test_a_stopped_run_leaves_no_program_and_repeats_none(ellida, number, status, place):
    expected = unbroken({"operator": "rig.program"}, workers=1 if place else None)
    needed = Path("runs").read_text().splitlines()
    Path("runs").write_text("")
    Path("hold").write_text("12")
    process = start(*PROGRAM, *place)
    try:
        wait_for(Path("held").exists)
        process.send_signal(number)
        process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == status
    assert gone(int(Path("held").read_text()))
    wait_for(lambda: not any(Path("members").iterdir()))

    Path("hold").unlink()
    assert ellida(*PROGRAM, *place, "--resume")[0] == 0
    assert Path("runs").read_text().splitlines() == needed
    assert load_result("out.nc").equals(expected)
    assert not Path("out.nc.partial").exists()


def test_ctrl_c_ends_compiled_code():
    Path("compiled").touch()
    process = start(*RUN)
    try:
        wait_for(Path("inside").exists)
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert "Stopped" in err
