import os
import subprocess
import sys

SOURCE = """
from da_core.compiled import kernel

@kernel(reorder=True)
def divide(a, b):
    return a / b

print(divide(1.0, 0.0), divide(0.0, 0.0))
"""


def run(folder, **variables):
    (folder / "module.py").exists() or (folder / "module.py").write_text(SOURCE)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-c", "import module"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.stdout == "inf nan\n", done.stderr
    return done.stderr


def test_only_the_first_run_compiles_and_says_so(tmp_path):
    assert "Compiling" in run(tmp_path)
    assert run(tmp_path) == ""


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # Files in the place of the folders, since permissions do not stop the superuser.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    assert "Compiling" in run(tmp_path, **nowhere)
    assert not list(tmp_path.rglob("*.nbi"))


CALLER = """
import constants
from callee import shifted
from da_core.compiled import kernel

@kernel()
def caller(x):
    return shifted(x) * constants.GAIN

print(caller(1.0))
"""
CALLEE = """
from constants import SHIFT
from da_core.compiled import kernel

@kernel()
def shifted(x):
    return x {} SHIFT
"""


def test_a_kernel_is_compiled_again_when_what_it_uses_changes_in_another_file(tmp_path):
    def result(**files):
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text)
        command = [sys.executable, "-B", "-c", "import caller"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return float(done.stdout), "Compiling" in done.stderr

    first = {"caller": CALLER, "callee": CALLEE.format("+"), "constants": "SHIFT, GAIN = 2, 1"}
    assert result(**first) == (3, True)
    assert result(constants="SHIFT, GAIN, UNUSED = 2, 1, 0") == (3, False)
    assert result(callee=CALLEE.format("-")) == (-1, True)
    assert result(constants="SHIFT, GAIN = 5, 1") == (-4, True)
    assert result(constants="SHIFT, GAIN = 5, 2") == (-8, True)
