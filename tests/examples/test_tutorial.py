"""Follows the tutorial in an empty folder, and runs the complete example that it points to."""

import re
import shutil
import tomllib
from pathlib import Path

from da_core import load_result
from tests.examples.installing import ellida, install, python

ROOT = Path(__file__).parents[2]
TUTORIAL = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
FILE = re.compile(r"<!-- file: (\S+) -->\n(?:<!-- not run -->\n)?```\w+\n(.*?)```", re.S)


def install_project(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    install(folder, project["name"], project["entry-points"]["ellida"])


def test_the_tutorial_locates_the_mass(tmp_path):
    for name, text in FILE.findall(TUTORIAL):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    install_project(tmp_path)
    ellida(tmp_path, *re.findall(r"^ellida .*", TUTORIAL, re.MULTILINE))
    with load_result(tmp_path / "mass.nc") as result:
        assert result["rmse"] < 10  # The prior's spread is 25 to 60.


def test_the_complete_example_passes_its_tests_and_draws_its_picture(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "gravity", tmp_path / "gravity")
    install_project(folder)
    assert "3 passed" in python(folder, "-m", "pytest", "-p", "no:hypothesispytest")
    ellida(
        folder,
        "ellida run gravity.plume --out plume.nc",
        "ellida report plume.nc",
        "ellida init gravity.plume my-survey",
    )
    assert "The path of the buried mass" in (folder / "plume.html").read_text(encoding="utf-8")
    assert (folder / "my-survey" / "stations.csv").is_file()
