"""Running the examples of a page of the manual.

A page's Python and TOML blocks are used in order, in one namespace and one empty folder. A TOML
block whose first line is a comment with a file name is written to that file. Shell blocks are run
where `<!-- run -->` stands before them; elsewhere their `ellida` commands are parsed and their
shipped experiments are built.
"""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

from da_core import discovery
from da_core.cli import assignments, main
from da_core.cli.parser import parser
from da_core.experiments.setup import set_up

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


def examples(page):
    return [block for block in blocks(page) if is_run(*block[:2])]


def run_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {"__name__": "__main__"}
    for _, language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            assert tomllib.loads(code)
            if name := re.match(r"# (\S+\.toml)\n", code):
                Path(name[1]).write_text(code, encoding="utf-8")
        else:
            run_shell(code)


def run_shell(code):
    """Plain `ellida` commands run in this process, which spares each its imports."""
    lines = re.split(r"\n| && ", code.replace("\\\n", " ").strip())
    if all(re.fullmatch(r"ellida [\w .,=/-]*", line) for line in lines):
        for line in lines:
            assert main(line.split()[1:]) == 0, line
    else:
        done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def check_commands(page):
    shipped = discovery.everything("experiment")
    for words in commands(page):
        if words[0] not in discovery.CORE_COMMANDS:
            assert discovery.announcer(words[0]) is not None, words
            continue
        arguments = parser().parse_args(words)
        settings = getattr(arguments, "set", None)
        if settings is not None and arguments.experiment in shipped.keys() - {"pest.calibrate"}:
            # The files that a page names are its reader's own.
            names_a_file = re.compile(r"observations\.|.*\.(csv|mat|dat|msh|nc)$")
            arguments.set = [text for text in settings if not names_a_file.match(text)]
            arguments.over = getattr(arguments, "over", [])
            experiment, axes = assignments.study(arguments)
            first = {key: values[0] for key, values in axes.items()}
            assert set_up(experiment.with_settings(first)).source.count
