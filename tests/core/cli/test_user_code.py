"""What a plugin file's code may do to a command, and what it may not."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from da_core.experiments.description import NEIGHBOUR, differences
from da_core.experiments.neighbours import imported_neighbours

EXPERIMENT = """
members = 4
model = "rig.model"
scheme = "enkf.etkf"
prior = { use = "core.gaussian-prior", mean = [0.0], std = 1.0 }
operator = { use = "core.matrix-operator", matrix = [[1.0]] }
observations = { noise_std = 0.1 }
twin = { interval = 1, stop = 2 }
"""
PLUGIN = """
import atexit, ctypes, os, sys
from da_core import FunctionModel, hookimpl
{at_import}
def step(state):
    {in_step}
    return 0.9 * state

@hookimpl
def ellida_components():
    return {{"model": lambda: FunctionModel(step, noise_std=0.1)}}
"""
RUN = "run", "rig.toml", "--plugin", "rig.py"
posix = pytest.mark.skipif(os.name != "posix", reason="it calls the C library")


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rig.toml").write_text(EXPERIMENT)
    return lambda in_step, at_import="": Path("rig.py").write_text(PLUGIN.format(**locals()))


def in_a_process(*words):
    return subprocess.run([sys.executable, "-m", "da_core", *words], capture_output=True, text=True)


@pytest.mark.parametrize("call", ["sys.exit()", "sys.exit(0)", "raise SystemExit('diverged')"])
def test_a_model_that_exits_fails_the_run_with_its_line(call, rig, ellida):
    rig(call)
    status, _, err = ellida(*RUN, "--out", "run.nc")
    assert status == 1
    assert "rig.py, line 6" in err


@posix
@pytest.mark.parametrize("call", ["ctypes.CDLL(None).exit(0)", "os._exit(0)"])
def test_code_that_stops_the_process_gives_no_success(call, rig):
    rig(call)
    assert in_a_process(*RUN).returncode == 1


@posix
def test_no_kind_of_print_reaches_the_json(rig):
    in_step = "print('python'); ctypes.CDLL(None).puts(b'compiled'); os.system('echo child')"
    rig(in_step, "print('imported'); atexit.register(print, 'ending')")
    done = in_a_process(*RUN, "--json")
    assert json.loads(done.stdout)["cycles"] == 2
    assert {"python", "compiled", "child", "imported", "ending"} <= set(done.stderr.split())


def test_a_run_is_not_resumed_after_a_module_of_its_plugin_has_changed(rig, ellida):
    rig("import physics_of_the_rig")
    Path("physics_of_the_rig.py").write_text("RATE = 0.9")
    assert ellida(*RUN, "--out", "run.nc")[0] == ellida(*RUN, "--out", "run.nc", "--resume")[0] == 0
    Path("physics_of_the_rig.py").write_text("RATE = 0.5")
    status, _, err = ellida(*RUN, "--out", "run.nc", "--resume")
    assert status == 2
    assert "physics_of_the_rig.py" in err
    assert not differences({}, {f"{NEIGHBOUR}physics.py": "unknown to an earlier release"})


def test_neighbours_are_followed_through_packages(tmp_path):
    files = {
        "lib/__init__.py": "from . import flow",
        "lib/flow.py": "from .laws.darcy import K\nimport numpy, rig",
        "lib/laws/darcy.py": "from ..units import METRE",
        "lib/units.py": "",
    }
    for name, code in (files | {"unused.py": "", "rig.py": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(code)
    assert imported_neighbours(tmp_path / "rig.py", b"import lib").keys() == files.keys()
