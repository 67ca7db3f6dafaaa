import csv

import pytest

from da_core import EllidaError
from da_core.cli import main
from da_core.sweeps.folder import Sweep
from da_core.workers.local import Processes
from da_plugins.paper import reproduction
from da_plugins.paper.plan import Size
from da_plugins.paper.studies import check_failures

TINY = Size(seeds=1, members=(20,), half_widths=(3.0,), large=60, interval=0.1, spacing=0.2)


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """The folder after the command has run twice, and the sweeps' runs that each time made."""
    out, runs = tmp_path_factory.mktemp("paper"), []

    def in_this_process(self, tasks):  # Starting workers would take longer.
        for key, task in tasks:
            runs[-1] += 1
            yield key, task.function(*task.arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "QUICK", TINY)
        patch.setattr(Processes, "results", in_this_process)
        tables = []
        for _ in range(2):
            runs.append(0)
            assert main(["reproduce", "--quick", "--workers", "1", "--out", str(out)]) == 0
            tables.append((out / "claims.csv").read_text(encoding="utf-8-sig"))
            patch.setattr("da_plugins.paper.figures.save_all", lambda *arguments: None)
            patch.setattr("da_core.run", None)
    return out, runs, tables


def test_every_figure_is_drawn_in_both_formats(reproduced):
    out, _, _ = reproduced
    pictures = list(out.glob("*.png"))
    assert len(pictures) == 14
    for picture in pictures:
        assert picture.stat().st_size > 10_000
        assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_a_reduced_size_judges_only_what_it_can(reproduced):
    rows = list(csv.DictReader(reproduced[2][0].splitlines()))
    assert all(row[key] for row in rows for key in ("claim", "paper", "ours", "rule", "basis"))
    assert len({row["claim"] for row in rows}) == len(rows)
    assert {row["agrees"] for row in rows if row["claim"].startswith("Example 1")} == {"yes"}
    assert {
        row["agrees"] for row in rows if row["claim"].startswith(("Example 2", "Example 3"))
    } == {"not judged"}


def test_the_same_command_again_runs_nothing_and_gives_the_same_table(reproduced):
    _, runs, tables = reproduced
    assert runs == [14, 0]
    assert tables[0] == tables[1]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ({"reason": "in cycle 1, at time 1: it crashed", "failure_kind": "program"}, "program"),
        # The first release stored no kind.
        ({"reason": "the run killed its worker process, with the exit code 7"}, "worker"),
        ({"reason": "in cycle 2, at time 2: LREnKF.update raised KeyError: 'x'"}, "component"),
    ],
)
def test_a_broken_run_does_not_pass_for_a_diverged_filter(cells, kind, tmp_path):
    def check(cells):
        check_failures(Sweep(tmp_path, "", {}, (), 1, {(0, 0): {"status": "failed", **cells}}))

    check({"reason": "the spread was raised to infinity", "failure_kind": "diverged"})
    check({"reason": "in cycle 1, at time 1: singular"})
    with pytest.raises(EllidaError) as caught:
        check(cells)
    assert caught.value.kind == kind


def test_a_file_in_place_of_the_folder_is_bad_input(tmp_path, capsys):
    (tmp_path / "taken").write_text("")
    assert main(["reproduce", "--quick", "--out", str(tmp_path / "taken")]) == 2
    assert "cannot make the folder" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["--seeds", "0"], ["--workers", "two"]])
def test_a_bad_count_is_refused(words, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["reproduce", "--out", str(tmp_path), *words])
    assert "at least 1" in capsys.readouterr().err
