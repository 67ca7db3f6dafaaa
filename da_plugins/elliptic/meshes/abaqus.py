"""Refusing the Abaqus files of which meshio would lose a part, or misplace the nodes."""

import re
from collections.abc import Iterator
from pathlib import Path

from da_core import InputError, read_lines

_PLACING = ("instance", "system", "nmap")
_GENERATING = ("ngen", "nfill", "ncopy", "elgen", "elcopy")
_MOST_INCLUDES = 16


def check_abaqus(file: Path) -> None:
    """Raise `InputError` unless the nodes and elements, as listed, are the whole mesh in place."""
    keyword, instances = "", 0
    meshed: set[Path] = set()
    for path, number, line in _lines(file, 0):
        cause = ""
        if line.startswith("*"):
            keyword = line[1:].partition(",")[0]
            instances += keyword == "instance"
            if keyword == "element":
                meshed |= {path, file}
            # meshio joins an included mesh to the rest, but a file's later nodes replace all.
            if keyword == "node" and path in meshed:
                cause = "a second part, or a reference point, has nodes of its own"
            elif keyword == "instance" and instances > 1:
                cause = "the assembly has a second instance of a part"
            elif keyword in _GENERATING:
                cause = f"*{keyword.upper()} generates nodes or elements"
            elif keyword in ("node", "element") and re.search(",(input=|system=[cs])", line):
                cause = "the list is in another file, or in curved coordinates"
        elif keyword in _PLACING and re.search("(^|,)[-+0.]*[1-9]", line):
            cause = f"*{keyword.upper()} translates or rotates the nodes"
        if cause:
            raise InputError(
                f"{path}, line {number}: {cause}, which cannot be read. Write one part whose nodes "
                "are listed in their final places, under one *NODE. In Abaqus/CAE, merge the "
                'instances and tick "Do not use parts and assemblies in input files".'
            )


def _lines(path: Path, depth: int) -> Iterator[tuple[Path, int, str]]:
    """The lines of a file and of those that it includes, in lower case and without spaces."""
    if depth > _MOST_INCLUDES:
        raise InputError(f"{path} includes itself. Remove that *INCLUDE.")
    for number, text in enumerate(read_lines(path, limit=2**30), 1):
        line = "".join(text.lower().split())
        if line.startswith("*include,"):
            named = Path(text.rpartition("=")[2].strip())
            yield from _lines(named if named.exists() else path.parent / named, depth + 1)
        elif line and not line.startswith("**"):
            yield path, number, line
