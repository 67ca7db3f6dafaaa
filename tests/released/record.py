"""Keeps the examples of a release's manual: `python -m tests.released.record COMMIT`."""

import subprocess
import sys
from pathlib import Path

from tests.manual import BLOCK, is_run


def git(*words):
    return subprocess.run(["git", *words], capture_output=True, check=True, text=True).stdout


if __name__ == "__main__":
    commit = sys.argv[1]
    folder = Path(__file__).parent / commit
    folder.mkdir()
    for name in git("ls-tree", "--name-only", commit, "README.md", "docs/").split():
        found = BLOCK.finditer(git("show", f"{commit}:{name}")) if name.endswith(".md") else ()
        if kept := [
            x[0] for x in found if is_run(x[1], x[2]) or "ellida " in x[3] * (x[2] == "sh")
        ]:
            (folder / Path(name).name).write_text("\n\n".join(kept) + "\n", encoding="utf-8")
