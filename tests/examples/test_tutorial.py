"""Follows the tutorial in an empty folder: saves each file that it gives, and runs each command."""

import re
import shlex
import tomllib
from itertools import groupby
from pathlib import Path

import pytest

from tests.examples.installing import ellida, install, python

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "gravity"
TUTORIAL = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
BLOCK = re.compile(r"(?:<!-- (\w+): (\S+) -->\n)?(?:<!-- not run -->\n)?```(\w+)\n(.*?)```", re.S)


def edit(path, action, text):
    if action == "append":
        text = path.read_text(encoding="utf-8") + "\n" + text
    elif action == "table":
        table = re.escape(text.splitlines()[0]) + r"\n(?:.+\n)+"
        text = re.sub(table, text, path.read_text(encoding="utf-8"))
    path.write_text(text, encoding="utf-8")


def execute(folder, line):
    program, *arguments = shlex.split(line)
    if program == "mkdir":
        for name in arguments:
            (folder / name).mkdir()
    elif line == "pip install -e .":
        project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        install(folder, project["name"], project["entry-points"]["ellida"])
    elif program == "pytest":
        assert "3 passed" in python(folder, "-m", "pytest", "-p", "no:hypothesispytest")
    else:
        assert line == "pip install pytest"


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    for action, name, language, text in BLOCK.findall(TUTORIAL):
        if action:
            edit(folder / name, action, text)
        elif language == "sh":
            for ours, lines in groupby(text.splitlines(), lambda line: line.startswith("ellida ")):
                if ours:
                    ellida(folder, *lines)
                else:
                    for line in lines:
                        execute(folder, line)
    return folder


def test_the_tutorial_builds_the_example(followed):
    paths = [EXAMPLE / "pyproject.toml", *EXAMPLE.glob("ellida_gravity/*.*")]
    for path in [*paths, *EXAMPLE.glob("tests/*.py")]:
        built = followed / path.relative_to(EXAMPLE)
        assert built.read_text(encoding="utf-8") == path.read_text(encoding="utf-8")
    assert (followed / "plume.png").read_bytes().startswith(b"\x89PNG")
    assert "The path of the buried mass" in (followed / "plume.html").read_text(encoding="utf-8")
    assert (followed / "my-survey" / "stations.csv").is_file()


def test_a_dropped_sign_gives_the_message_that_the_tutorial_shows(followed):
    path = followed / "ellida_gravity" / "sensors.py"
    sound = path.read_bytes()
    path.write_bytes(sound.replace(b"by_x = -3", b"by_x = 3"))
    try:
        said = " ".join(ellida(followed, "ellida check gravity.plume", status=1).split())
    finally:
        path.write_bytes(sound)
    (shown,) = re.findall(r"```text\n(.*?)```", TUTORIAL, re.S)
    for piece in shown.split("…"):
        assert " ".join(piece.split()) in said
