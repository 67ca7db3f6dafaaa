"""The parts of the command run and report. No test looks at how long anything took."""

import pytest

from benchmarks import contestants, cycles, peers
from benchmarks.__main__ import parse

YARDSTICK = """
def five_vortices(): return "case"
def milliseconds_per_cycle(case, scheme, members, cycles):
    assert (case, scheme, members, cycles) == ("case", "senkf", 50, 3)
    return 1.5
"""


@pytest.fixture
def one_short_row(monkeypatch):
    monkeypatch.setattr(cycles, "ROWS", [("5 vortices", "five_vortices", "sEnKF", 20, 3)])


def test_cycles_are_set_beside_the_yardsticks(tmp_path, one_short_row):
    (tmp_path / "script.py").write_text(YARDSTICK)
    (text,) = cycles.sections(parse(["--repeats=1", f"--yardstick={tmp_path}/script.py"]))
    assert text.splitlines()[-1].split(" | ")[2] == "1,500"


def test_the_yardstick_comes_with_the_checkout(one_short_row):
    (text,) = cycles.sections(parse(["--repeats=1"]))
    assert text.splitlines()[-1].startswith("| 5 vortices, sEnKF | ")


def test_absent_peers_are_skipped_with_the_remedy(tmp_path):
    assert "--install-peers" in next(peers.sections(parse([f"--peers={tmp_path}/no"])))


def test_an_unknown_part_is_refused(capsys):
    with pytest.raises(SystemExit):
        parse(["cycle"])
    assert "cycles, peers" in capsys.readouterr().err


@pytest.mark.parametrize("scheme", ["etkf", "letkf"])
def test_the_timed_lorenz_runs_track_the_truth(scheme):
    assert contestants.TASKS["ellida", scheme]()() < 0.3


def test_the_kalman_filter_ends_with_the_error_that_filterpy_has():
    assert contestants.TASKS["ellida", "kalman"]()() == pytest.approx(0.0130, abs=1e-4)
