"""The code in the README, the docs, the gallery and the docstrings runs.

A page's Python and TOML blocks are used in order, in one namespace and one empty folder. A TOML
block whose first line is a comment with a file name is written to that file. Shell blocks are run
where `<!-- run -->` stands before them; elsewhere their `ellida` commands are parsed and their
shipped experiments are built.
"""

import doctest
import importlib
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from da_core import discovery
from da_core.cli import assignments
from da_core.cli.parser import parser
from da_core.experiments.setup import set_up

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([a-z ]+) -->\n+)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def commands(page):
    for _, language, code in blocks(page):
        if language in ("sh", "bash"):
            for line in code.replace("\\\n", " ").splitlines():
                for command in re.findall(r"(?:^|&& |\| )(?:\S*bin/)?ellida ([^&|>]*)", line):
                    yield shlex.split(command, comments=True)


def is_run(mark, language):
    return mark == "run" or (language in ("python", "toml") and mark != "not run")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(is_run(*b[:2]) for b in blocks(p))], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {"__name__": "__main__"}
    for mark, language, code in blocks(page):
        if not is_run(mark, language):
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            assert tomllib.loads(code)
            if name := re.match(r"# (\S+\.toml)\n", code):
                Path(name[1]).write_text(code, encoding="utf-8")
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [p for p in PAGES if any(commands(p))], ids=lambda p: p.name)
def test_the_commands_of_a_page_are_valid(page):
    shipped = discovery.everything("experiment")
    for words in commands(page):
        if words[0] not in (*discovery.CORE_COMMANDS, *discovery.LATER_COMMANDS):
            assert discovery.announcer(words[0]) is not None, words
            continue
        arguments = parser().parse_args(words)
        settings = getattr(arguments, "set", None)
        if settings is not None and arguments.experiment in shipped:
            # The files that a page names are its reader's own.
            names_a_file = re.compile(r"observations\.|.*\.(csv|mat|dat|msh|nc)$")
            arguments.set = [text for text in settings if not names_a_file.match(text)]
            arguments.over = getattr(arguments, "over", [])
            experiment, axes = assignments.study(arguments)
            first = {key: values[0] for key, values in axes.items()}
            assert set_up(experiment.with_settings(first)).source.count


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
