"""How one run of a PEST model gets its parameters and gives its observations."""

import hashlib
import os
import re
import shlex
import shutil
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np

from da_core import Array, InputError, ProgramFiles, as_number
from da_plugins.pest.control import Control
from da_plugins.pest.model_folder import ModelFolder
from da_plugins.pest.sections import Line
from da_plugins.pest.templates import last_place, written

_COPY = "model"  # Within a run's folder, whose log must not meet the model's files.
_SCRIPTS = (".py", ".sh", ".r", ".jl", ".m", ".pl", ".jar", ".awk")
_UNWRITTEN = 30  # The width of a parameter that no template has.


class ModelFiles(ProgramFiles):
    """The set-up's templates and instructions, at work in a copy of `root`."""

    def __init__(self, control: Control, root: Path | None, runs: Path | None) -> None:
        home = control.file.parent.resolve()
        made = [Path(os.path.normpath(home / x)) for _, x in (*control.inputs, *control.outputs)]
        needed = Path(os.path.commonpath([home, *(path.parent for path in made)]))
        root = needed if root is None else root.resolve()
        if not needed.is_relative_to(root):
            raise InputError(f"template is {root}, but it must hold {needed}, where the model is.")
        self._parameters, self._targets = control.parameters, control.targets
        self._inputs, self._outputs = control.inputs, control.outputs
        self._start = Path(_COPY, home.relative_to(root))
        self._folder = ModelFolder.listed(root, {*made, *([runs.resolve()] if runs else [])})
        self._widths = self._narrowest_fields()
        lines = [_located(line.text, home, root) for line in control.commands]
        self.command = _in_shell(self._start, lines)
        outside = _programs(" ".join(lines))
        outside += [x.path for x, _ in self._inputs] + [x.path for x, _ in self._outputs]
        self._contents = self._folder.contents(map(Path.resolve, [control.file, *outside]))
        self._digest = hashlib.sha256(repr(self._contents).encode()).hexdigest()

    def write(self, folder: Path, state: Array) -> None:
        self._folder.copy_to(folder / _COPY)
        parameters = self._parameters
        numbers = parameters.for_model(parameters.values(state))
        low, high = self._limits()
        texts = list(map(written, numbers.tolist(), self._widths, low.tolist(), high.tolist()))
        for template, made in self._inputs:
            (folder / self._start / made).parent.mkdir(parents=True, exist_ok=True)
            (folder / self._start / made).write_bytes(template.filled(texts))

    def read(self, folder: Path) -> Sequence[str]:
        found: dict[str, str] = {}
        for instructions, made in self._outputs:
            found |= instructions.read(folder / self._start / made)
        names, values, _, side = self._targets
        words = [found[name] for name in names]
        for k in np.flatnonzero(side):  # A limit that is kept has no misfit.
            if (value := as_number(words[k])) is not None and -1e20 < side[k] * (
                value - values[k]
            ) < 0:
                words[k] = repr(float(values[k]))
        return words

    def digest(self) -> str:
        parts = attrs.astuple(self._parameters, recurse=False)[1:], self._targets[1:]
        arrays = b"".join(np.asarray(each).tobytes() for part in parts for each in part)
        return self._digest + hashlib.sha256(arrays).hexdigest()

    def contents(self) -> Mapping[str, str]:
        return self._contents

    def optional(self) -> Collection[int]:
        return list(np.flatnonzero(self._targets.weights == 0))

    def label(self, reading: int) -> str:
        name = self._targets.names[reading]
        return next(
            f"the observation {name}, as read by {instructions.path}, line {each.line},"
            for instructions, _ in self._outputs
            for each in instructions.reads()
            if each.text == name
        )

    def resolution(self, state: Array) -> Array:
        """The least change of each component that shows in all the fields that follow it."""
        parameters = self._parameters
        values, follows = parameters.values(state), parameters.source >= 0
        places = np.array(last_place(parameters.for_model(values), self._widths))
        slopes = np.abs(parameters.ratio * parameters.scale)
        follows &= slopes > 0
        least = np.zeros(len(state))
        np.maximum.at(least, parameters.source[follows], places[follows] / slopes[follows])
        return np.asarray(least / np.where(parameters.is_log, np.log(10) * values, 1.0))

    def _limits(self) -> Array:
        """Those of the numbers that the model gets. Only an adjustable parameter has any."""
        parameters = self._parameters
        ends = np.sort(parameters.for_model(parameters.bounds), axis=0)
        limits = np.repeat([[-np.inf], [np.inf]], len(parameters.names), axis=1)
        limits[:, parameters.adjustable] = ends[:, parameters.adjustable]
        return limits

    def _narrowest_fields(self) -> list[int]:
        """A parameter has the same digits in all its fields, as in PEST."""
        parameters, (low, high) = self._parameters, self._limits().tolist()
        widths, ends = [_UNWRITTEN] * len(low), parameters.for_model(parameters.bounds).T.tolist()
        for template, _ in self._inputs:
            for k, width, line in zip(*template[2:], strict=True):
                widths[k] = min(widths[k], width)
                try:
                    first, last = (written(end, width, low[k], high[k]) for end in ends[k])
                    if float(first) == float(last) and ends[k][0] != ends[k][1]:
                        raise ValueError(f"both its bounds would be written as {first}")
                    if float(first) == 0 != ends[k][0] == ends[k][1]:
                        raise ValueError(f"{ends[k][0]:g} would be written as {first}")
                except ValueError as error:
                    problem = (
                        f"the field of {parameters.names[k]} is too narrow: {error}. Widen it."
                    )
                    raise Line(template.path, line, "").error(problem) from None
        return widths


def _located(command: str, home: Path, root: Path) -> str:
    """With the full path of each file that lies beyond the copy, such as ../bin/model."""

    def full(found: re.Match[str]) -> str:
        path = Path(os.path.normpath(home / found[0].replace("\\", "/")))
        return f'"{path}"' if path.is_file() and not path.is_relative_to(root) else found[0]

    return re.sub(r"(?<!\S)\.\.[/\\]\S+", full, command)


def _programs(command: str) -> list[Path]:
    """The programs and scripts that it finds on the PATH or by a full path."""
    words = re.findall(r"[^\s\"']+", command)
    scripts = [x for x in words if x.lower().endswith(_SCRIPTS) and Path(x).is_absolute()]
    return [Path(found) for found in (*map(shutil.which, words), *scripts) if found]


def _in_shell(start: Path, lines: Sequence[str]) -> list[str]:
    """PEST hands each line to the system's shell. A program may lie beside the control file."""
    if os.name == "nt":
        return ["cmd", "/c", " && ".join([f"cd {start}", *lines])]
    first = f'cd {shlex.quote(str(start))} || exit; PATH="$PATH:$PWD"'
    return ["sh", "-c", "\n".join([first, *(f"{{ {line}\n}} || exit" for line in lines)])]
