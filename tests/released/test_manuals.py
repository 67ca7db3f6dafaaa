"""A program that follows the manual of a release still works.

Each folder has the examples of the release that it is named after, as `record.py` took them. Never
edit one, except to take an upgrade step that CHANGELOG.md gives.
"""

from pathlib import Path

import pytest

from tests.manual import check_commands, commands, examples, run_examples

HERE = Path(__file__).parent
PAGES = sorted(HERE.glob("*/*.md"))
TODAY = [examples(page) for page in (HERE.parent.parent / "docs").glob("*.md")]


def label(page):
    return str(page.relative_to(HERE))


# Those that today's manual still has are run there.
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p) not in [[], *TODAY]], ids=label)
def test_its_examples_run(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", [p for p in PAGES if any(commands(p))], ids=label)
def test_its_commands_are_valid(page, coarse_patch):
    check_commands(page)
