import numpy as np
import pytest

from da_core import EllidaWarning
from da_plugins.paper.viscous import cache

COARSE = 0.25


@pytest.fixture
def solves(tmp_path, monkeypatch):
    """The settings of each solution that is computed, with an empty cache."""
    monkeypatch.setenv("ELLIDA_CACHE", str(tmp_path / "cache"))
    calls, solve = [], cache.solve_patch
    monkeypatch.setattr(cache, "solve_patch", lambda *args: calls.append(args[:2]) or solve(*args))
    return calls


def in_a_new_process(*args):
    cache._history.cache_clear()
    return cache.patch_history(*args)


def test_each_setting_is_solved_once(solves):
    first, again = in_a_new_process(COARSE, 0.01), in_a_new_process(COARSE, 0.01)
    other = in_a_new_process(COARSE, 0.02)
    assert solves == [(COARSE, 0.01), (COARSE, 0.02)]
    np.testing.assert_array_equal(first.pressure, again.pressure)
    np.testing.assert_array_equal(first.vorticity, again.vorticity)
    assert other.circulation[-1] < first.circulation[-1]
    assert len(list(cache.cache_folder().iterdir())) == 2


def test_a_damaged_file_is_replaced(solves):
    in_a_new_process(COARSE)
    (path,) = cache.cache_folder().iterdir()
    path.write_bytes(path.read_bytes()[:1000])
    in_a_new_process(COARSE)
    in_a_new_process(COARSE)
    assert len(solves) == 2


def test_a_folder_that_cannot_be_written_is_only_a_warning(solves):
    cache.cache_folder().write_text("a file stands in the way")
    with pytest.warns(EllidaWarning, match="ELLIDA_CACHE"):
        assert in_a_new_process(COARSE).circulation[0] == pytest.approx(6)
