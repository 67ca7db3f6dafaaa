import gc
import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# The matrices are small, and tests run side by side. Commands that tests start inherit this too.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("ellida", derandomize=True, deadline=None, database=None)
settings.load_profile("ellida")

ROOT = Path(__file__).parent.parent


def pytest_collection_finish():
    gc.freeze()  # Or every full search for garbage goes through all modules and tests.


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keeps solutions that tests compute out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ELLIDA_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def coarse_patch(monkeypatch):
    """Spares a test that only sets experiments up the full Navier-Stokes solution."""
    from da_plugins.paper.viscous import readings

    solved = readings.patch_history
    monkeypatch.setattr(readings, "patch_history", lambda spacing: solved(0.2))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def data():
    """A function from the name of a data set to its folder. It skips the test if there is none."""

    def folder(name):
        path = Path(os.environ.get("ELLIDA_DATA", ROOT.parent / "shared" / "data")) / name
        if not path.is_dir():
            pytest.skip(f"the data set {name} is absent: set ELLIDA_DATA to the folder that has it")
        return path

    return folder
