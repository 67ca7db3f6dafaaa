"""The interface through which a plugin speaks to a program in that program's own formats."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from da_core.arrays import Array


class ProgramFiles(ABC):
    """Writes a run's input and reads its output, as the `files` of an `ExternalOperator`.

    It is sent to the worker with each run. A `ValueError` from `write` or `read` fails that one
    run, with its text as the reason.

    >>> from da_core import ExternalOperator
    >>> class Named(ProgramFiles):
    ...     def write(self, folder, state):
    ...         (folder / "in").write_text(f"k = {state[0]}")
    ...     def read(self, folder):
    ...         return (folder / "out").read_text().split()[2:]
    ...     def digest(self):
    ...         return "version 1"
    >>> ExternalOperator(["cp", "in", "out"], files=Named()).observe([[2.5]], 0.0).tolist()
    [[2.5]]
    """

    @abstractmethod
    def write(self, folder: Path, state: Array) -> None:
        """Put what the program needs for this state into the folder in which it will start."""

    @abstractmethod
    def read(self, folder: Path) -> Sequence[str]:
        """Each reading as the program printed it, since its digits tell how exact it is."""

    @abstractmethod
    def digest(self) -> str:
        """Text that changes with whatever decides the readings, beside the command and the state.

        A stored run of the program is used again only under the same digest.
        """

    def contents(self) -> Mapping[str, str]:
        """A digest for each file that decides the readings. A change to one refuses a resume."""
        return {f"of {type(self).__name__}": hashlib.sha256(self.digest().encode()).hexdigest()}

    def optional(self) -> Collection[int]:
        """The readings that may have no value in a sound run. They are then NaN."""
        return ()

    def label(self, reading: int) -> str:
        """What a message calls a reading."""
        return f"reading {reading}"
