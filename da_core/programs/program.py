"""An outside program, and one job for it."""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from da_core.arrays import Array, brief
from da_core.errors import InputError
from da_core.programs.files import ProgramFiles

INPUT, OUTPUT, LOG = "input.txt", "output.txt", "log.txt"
_SCRIPTS = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".jar")


def words(value: Iterable[str | Path]) -> Sequence[str]:
    """A converter for a command."""
    listed = isinstance(value, list | tuple) and len(value) > 0
    if not listed or not all(isinstance(word, str | Path) for word in value):
        raise InputError(
            'an outside program\'s command must be a list of strings, such as ["./solver", '
            f'"--quiet"], not {brief(value)}. No shell reads it.'
        )
    return tuple(str(word.absolute()) if isinstance(word, Path) else word for word in value)


def folder_path(value: str | Path | None) -> Path | None:
    """A converter for an optional folder."""
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"an outside program's folder must be a path, not {brief(value)}.")
    return None if value is None else Path(value).absolute()


class RunsPrograms:
    """Marks a component whose work is done by an outside program."""

    __slots__ = ()

    def _program(self) -> "Program":
        raise NotImplementedError


@attrs.frozen(eq=False)
class Program:
    """How to run it. `owner` is the component that messages name, and `names` are the state's."""

    owner: str
    command: Sequence[str]
    folder: Path | None
    timeout: float | None
    workers: int | None
    template: Path | None
    names: Sequence[str] | None
    no_data: Sequence[float] | None = None
    files: ProgramFiles | None = None

    def located(self) -> "Program":
        """Checked, and with a command whose paths still hold in a member's folder."""
        if self.template is not None:
            if not self.template.is_dir():
                raise InputError(f"{self.owner}: the template {self.template} is not a folder.")
            if self.folder is not None and self.folder.is_relative_to(self.template):
                raise InputError(
                    f"{self.owner}: folder lies inside template, which would be copied into "
                    "itself. Choose another folder."
                )
        program, *arguments = self.command
        if not (os.sep in program and self._in_member_folder(program)):
            found = shutil.which(program)
            if found is None:
                raise InputError(
                    f"{self.owner}: there is no executable program {program!r}. Give its path, "
                    "and each argument as an item of its own."
                )
            program = str(Path(found).absolute())
        if arguments and _is_file(arguments[0]) and not self._in_member_folder(arguments[0]):
            arguments[0] = str(Path(arguments[0]).absolute())
        return attrs.evolve(self, command=(program, *arguments))

    def digest(self) -> bytes:
        """Of the command, and the contents of the program, of its script and of the template."""
        files = {str(path): path for path in self._code()} | self._copied()
        contents = sorted((name, _content(path)) for name, path in files.items() if _is_file(path))
        parts: list[object] = [self.command, self.names, contents]
        if self.files is not None:
            parts.append(self.files.digest())
        return hashlib.sha256(repr(tuple(parts)).encode()).digest()

    def contents(self) -> dict[str, str]:
        """A digest of each file that it is known to read, by a name that holds if the files move.

        An installed program is left out, as Python's packages are.
        """
        installed = {sys.executable, shutil.which(Path(self.command[0]).name)}
        files = {x.name: x for x in self._code() if str(x) not in installed} | self._copied()
        found = {name: _content(path) for name, path in files.items() if _is_file(path)}
        return found if self.files is None else found | dict(self.files.contents())

    def _code(self) -> list[Path]:
        program, *arguments = map(Path, self.command)
        named = [program, *(path for path in arguments if path.suffix.lower() in _SCRIPTS)]
        return [path for path in named if path.is_absolute()]

    def _copied(self) -> dict[str, Path]:
        if self.template is None:
            return {}
        return {str(path.relative_to(self.template)): path for path in self.template.rglob("*")}

    def _in_member_folder(self, name: str) -> bool:
        copied = self.template is not None and _is_file(self.template / name)
        return copied or name in (INPUT, OUTPUT)


def files_read(owner: RunsPrograms) -> dict[str, str]:
    """`Program.contents` of a component's program."""
    return owner._program().contents()


class Job(NamedTuple):
    """One run. `values` fill the command and the templates; `size` is the output's, if known."""

    program: Program
    state: Array
    values: Mapping[str, Any]
    label: str
    size: int | None

    @property
    def command(self) -> list[str]:
        filled = list(self.program.command)
        for key, value in self.values.items():
            filled = [word.replace(f"{{{key}}}", str(value)) for word in filled]
        return filled


class Answer(NamedTuple):
    """A run's numbers and the place value of each one's last digit, or else why it has none."""

    numbers: Array = np.empty(0)
    grains: Array = np.empty(0)
    failure: str = ""


def _is_file(name: str | Path) -> bool:
    try:
        return Path(name).is_file()
    except OSError:  # Too long to be a file's name.
        return False


def _content(path: Path) -> str:
    status = path.stat()
    return _content_at(path, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=4096)
def _content_at(path: Path, size: int, changed: int) -> str:
    if not os.access(path, os.R_OK):  # A program may be executable but not readable.
        return f"{size} {changed}"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
