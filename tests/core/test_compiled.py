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
