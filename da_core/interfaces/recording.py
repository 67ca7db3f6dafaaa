"""The interface of a reader, which turns a file into readings."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs

from da_core.arrays import Array


class Reading(NamedTuple):
    """One row of a recording.

    Args:
        time: When it was taken.
        values: One for each column, NaN where missing.
        noise_std: The standard deviation of each value's error, if the file knows it. It takes the
            place of the experiment's.
        place: Where it stands in the file, for messages: "line 12".
    """

    time: float
    values: Array
    noise_std: Array | None = None
    place: str = ""


@attrs.frozen(eq=False)
class Recording:
    """The readings of a file.

    Args:
        rows: The rows in time order. A run goes through them twice, first to check them, so this
            is a list or an iterable that starts afresh each time.
        names: The columns' names. Without them, columns are matched to sensors by order.
        units: The columns' units.
        origin: The ISO date of time 0, if the file's times are dates.
        tables: Objects that replace the experiment's tables of these names, for a file that also
            describes its sensors.
        assumed: What the reader took from the first rows, as text by name, such as a reference. A
            live run is resumed only if its new stream gives the same.
    """

    rows: Iterable[Reading]
    names: Sequence[str] | None = None
    units: Sequence[str] | None = None
    origin: str | None = None
    tables: Mapping[str, object] = attrs.field(factory=dict)
    assumed: Mapping[str, str] = attrs.field(factory=dict)


class Reader(ABC):
    """Reads one file format. Its arguments are further keys of the `[observations]` table."""

    @abstractmethod
    def read(self, path: Path) -> Recording:
        """The recording at `path`, which may be a pattern if the reader takes several files."""
