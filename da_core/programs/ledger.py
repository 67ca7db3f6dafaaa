"""The answers that outside programs gave in one run, so that `--resume` need not ask again."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core.programs.program import Answer, Job

_CHECK_BYTES = 32
current: ContextVar["Ledger | None"] = ContextVar("ledger", default=None)


class Ledger:
    """A file for each answer, in `folder`. Only the process that writes the result uses it.

    A `lasting` answer belongs to the set-up or to a twin's truth, which a resumed run goes through
    again. Any other is needed only until the next checkpoint.
    """

    def __init__(self, folder: Path, resume: bool) -> None:
        self._folder, self._readable = folder, resume
        self._held: list[tuple[str, Answer, bool]] | None = []

    @contextmanager
    def in_use(self) -> Iterator[None]:
        before = current.set(self)
        try:
            yield
        finally:
            current.reset(before)

    def open(self, resumed: bool) -> None:
        """Begin to write, now that the run holds its folder's lock."""
        if not resumed:
            shutil.rmtree(self._folder, ignore_errors=True)
        held, self._held, self._readable = self._held or [], None, True
        for entry in held:
            self.add(*entry)

    def has_cycles(self) -> bool:
        return self._section(lasting=False).exists()

    def forget_cycles(self) -> None:
        shutil.rmtree(self._section(lasting=False), ignore_errors=True)

    def add(self, key: str, answer: Answer, lasting: bool) -> None:
        if self._held is not None:
            self._held.append((key, answer, lasting))
            return
        content = np.concatenate([answer.numbers, answer.grains], dtype="<f8").tobytes()
        with suppress(OSError):  # An answer that is lost costs only a repeat.
            self._section(lasting).mkdir(parents=True, exist_ok=True)
            (self._section(lasting) / key).write_bytes(hashlib.sha256(content).digest() + content)

    def find(self, key: str, lasting: bool) -> Answer | None:
        """A file that a crash cut short is passed over."""
        with suppress(OSError):
            stored = (self._section(lasting) / key).read_bytes() if self._readable else b""
            check, content = stored[:_CHECK_BYTES], stored[_CHECK_BYTES:]
            if hashlib.sha256(content).digest() == check:
                numbers, grains = np.frombuffer(content, "<f8").reshape(2, -1)
                return Answer(numbers, grains)
        return None

    def keep(self, name: str, values: Mapping[str, Any]) -> None:
        """Arrays that a scheme has worked out within this cycle. They replace the last whole."""
        if self._held is None:
            folder = self._section(lasting=False)
            folder.mkdir(parents=True, exist_ok=True)
            with (draft := folder / f"{name}.draft").open("wb") as file:
                np.savez(file, **values)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(folder / f"{name}.npz")

    def kept(self, name: str) -> dict[str, NDArray[Any]] | None:
        path = self._section(lasting=False) / f"{name}.npz"
        if not (self._readable and path.exists()):
            return None
        with np.load(path) as stored:
            return dict(stored)

    def _section(self, lasting: bool) -> Path:
        return self._folder / ("lasting" if lasting else "cycles")


def keys(jobs: Sequence[Job]) -> list[str]:
    """A digest of all that decides each job's answer."""
    programs = {program: program.digest() for program in {job.program for job in jobs}}
    parts = ((programs[j.program], os.fsencode(repr(j.values)), j.state.tobytes()) for j in jobs)
    return [hashlib.sha256(b"".join(each)).hexdigest() for each in parts]
