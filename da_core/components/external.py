"""A model whose forecast is a separate program."""

import os
import shutil
import time
import warnings
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

import attrs
import numpy as np
from numpy.random import Generator

from da_core import fields
from da_core.arrays import Ensemble, brief
from da_core.components import labels
from da_core.components.member_run import INPUT, OUTPUT, MemberRun
from da_core.errors import EllidaWarning, InputError
from da_core.interfaces.model import StateSpaceModel

_LIMIT: fields.Validator = attrs.validators.optional(fields.number(above=0))


def _words(value: Iterable[str | Path]) -> Sequence[str]:
    listed = isinstance(value, list | tuple) and len(value) > 0
    if not listed or not all(isinstance(word, str | Path) for word in value):
        raise InputError(
            f'ExternalModel: command must be a list of strings, such as ["./solver", "{{stop}}"], '
            f"not {brief(value)}. No shell reads it."
        )
    return tuple(str(word.absolute()) if isinstance(word, Path) else word for word in value)


def _folder(value: str | Path | None) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"ExternalModel: a folder must be a path, not {brief(value)}.")
    return None if value is None else Path(value).absolute()


@attrs.frozen(eq=False)
class ExternalModel(StateSpaceModel):
    """A model that runs a program once for each member and forecast.

    The program starts in a fresh folder. It reads the state from `input.txt`, a number to a line,
    writes the new state to `output.txt` and exits with status 0. A member whose program fails
    comes back as NaN, for the filter to replace and count. Its folder is kept, with the program's
    output and the reason in `log.txt`; the other folders are removed.

    Args:
        command: The program and its arguments. In them `{start}`, `{stop}` and `{seed}` become the
            forecast's times and the member's own seed, from 1 to 2³¹ − 1. The program, a script
            that follows it, and any `Path` are found from the present working directory.
        folder: Where the members' folders are made. By default, the system's temporary folder.
        timeout: The seconds that one member may take, or `None` for no limit. After them the
            program and the processes that it started are killed.
        workers: How many members run at once. By default, one for each processor.
        template: A folder whose contents are copied into each member's folder.
        state_names: A name for each component.
        state_units: A unit for each component.
    """

    command: Sequence[str] = attrs.field(converter=_words)
    folder: Path | None = attrs.field(default=None, converter=_folder)
    timeout: float | None = attrs.field(default=3600.0, validator=_LIMIT)
    workers: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.count(at_least=1))
    )
    template: Path | None = attrs.field(default=None, converter=_folder)
    state_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    state_units: Sequence[str] | None = attrs.field(default=None, converter=labels.texts)

    def __attrs_post_init__(self) -> None:
        if self.template is not None:
            if not self.template.is_dir():
                raise InputError(f"ExternalModel: the template {self.template} is not a folder.")
            if self.folder is not None and self.folder.is_relative_to(self.template):
                raise InputError(
                    "ExternalModel: folder lies inside template, which would be copied into "
                    "itself. Choose another folder."
                )
        object.__setattr__(self, "command", self._located())

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        ensemble = labels.members(ensemble)
        labels.check_count(self, ensemble.shape[1], "components", "state_names", "state_units")
        seeds = rng.integers(1, 2**31, size=len(ensemble))
        runs = [
            MemberRun(self._filled(start, stop, seed), state, f"time-{stop:g}-member-{member}-")
            for member, (state, seed) in enumerate(zip(ensemble, seeds, strict=True))
        ]
        self._run_all(runs)
        if failed := [member for member, run in enumerate(runs) if run.failure]:
            warnings.warn(
                f"{len(failed)} of {len(runs)} members failed in the forecast to time {stop:g}. "
                f"Member {failed[0]}: {runs[failed[0]].failure}",
                EllidaWarning,
                stacklevel=2,
            )
        return np.stack([run.result for run in runs])

    def _located(self) -> tuple[str, ...]:
        """The command, with paths that still hold in a member's folder."""
        program, *arguments = self.command
        if not (os.sep in program and self._in_member_folder(program)):
            found = shutil.which(program)
            if found is None:
                raise InputError(
                    f"ExternalModel: there is no executable program {program!r}. Give its path, "
                    "and each argument as an item of its own."
                )
            program = str(Path(found).absolute())
        if arguments and _is_file(arguments[0]) and not self._in_member_folder(arguments[0]):
            arguments[0] = str(Path(arguments[0]).absolute())
        return program, *arguments

    def _in_member_folder(self, name: str) -> bool:
        copied = self.template is not None and _is_file(self.template / name)
        return copied or name in (INPUT, OUTPUT)

    def _filled(self, start: float, stop: float, seed: int) -> list[str]:
        words = list(self.command)
        for key, value in (("{start}", float(start)), ("{stop}", float(stop)), ("{seed}", seed)):
            words = [word.replace(key, str(value)) for word in words]
        return words

    def _run_all(self, runs: Iterable[MemberRun]) -> None:
        """Poll from this thread, so that Ctrl-C arrives here and ends every program."""
        workers = self.workers or _processors()
        waiting, pause = deque(runs), 0.0
        active: list[MemberRun] = []
        try:
            while waiting or active:
                while waiting and len(active) < workers:
                    active.append(waiting.popleft())
                    active[-1].start(self.folder, self.template)
                    pause = 0.0005
                time.sleep(pause)
                pause = min(1.2 * pause, 0.05)
                active = [run for run in active if not run.finished(self.timeout)]
        finally:
            for run in active:
                run.abandon()


def _is_file(name: str | Path) -> bool:
    try:
        return Path(name).is_file()
    except OSError:  # Too long to be a file's name.
        return False


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
