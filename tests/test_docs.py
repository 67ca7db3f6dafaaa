"""The code in the README, the docs, the gallery and the docstrings runs."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest

from tests.manual import BLOCK, check_commands, commands, examples, run_examples

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda p: p.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", [p for p in PAGES if any(commands(p))], ids=lambda p: p.name)
def test_the_commands_of_a_page_are_valid(page, coarse_patch):
    check_commands(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_a_page_that_the_code_names_exists():
    sources = [*ROOT.glob("da_*/**/*.py"), *ROOT.glob("da_*/**/*.toml")]
    sources += [*ROOT.glob("benchmarks/**/*.py"), *ROOT.glob("examples/*/README.md")]
    for source in sources:
        for page in re.findall(r"docs/[\w-]+\.md", source.read_text(encoding="utf-8")):
            assert (ROOT / page).exists(), (source, page)


def test_the_navigation_lists_every_page_once():
    index = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    listed = re.findall(r"^- \[.*?\]\((.*?)\)", index, re.MULTILINE)
    assert sorted([*listed, "index.md"]) == sorted(page.name for page in PAGES[1:])


def test_the_reference_lists_every_plugin():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    plugins = {path.parent.name for path in ROOT.glob("da_plugins/*/__init__.py")}
    assert set(re.findall(r"^## da_plugins\.(\w+)$", reference, re.MULTILINE)) == plugins


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/gallery/*.py")), ids=lambda p: p.name)
def test_a_script_of_the_gallery_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert Path(f"{script.stem}.png").stat().st_size > 10_000
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert f"/gallery/{script.name})" in gallery
    assert f"(figures/gallery/{script.stem}.png)" in gallery


def modules_with_examples():
    for path in sorted(ROOT.glob("da_*/**/*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_in_docstrings_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name), verbose=False)
    assert attempted
    assert not failed
