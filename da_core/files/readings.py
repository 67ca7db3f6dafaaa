"""The reader of recordings in text, netCDF, NumPy and MATLAB files."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import attrs

from da_core.errors import EllidaWarning, InputError
from da_core.files.array_readings import array_pass
from da_core.files.binary import binary_format
from da_core.files.names import check_distinct
from da_core.files.options import ReadingOptions
from da_core.files.text import STANDARD_INPUT, label
from da_core.files.text_readings import TextPass
from da_core.interfaces.recording import Reader, Reading, Recording


@attrs.frozen(kw_only=True)
class FileReader(ReadingOptions, Reader):
    """Reads a time and a value for each sensor from text, netCDF, NumPy or MATLAB files.

    Every argument is optional: what is left out is found from the file.

    Args:
        time: The column or variable of times. By default the one called time, t, timestamp or
            date, or else the first column.
        time_unit: The model's unit of time: "ns", "us", "ms", "s", "min", "h" or "d". Dates, and
            times whose unit the file states, are converted to it. For dates the default is "s".
        time_scale: A factor on every time, such as 0.001 for a logger that counts milliseconds.
        time_format: A `strptime` pattern for dates that are not ISO, such as "%d/%m/%Y %H:%M".
        origin: The date or number in the file that is the model's time 0, or "first" for the
            first row's. By default dates count from the first row, and numbers stay as they are.
        missing: More words or numbers that stand for a missing reading, such as [-999, "ERR"].
        ignore: Columns to leave out.
        separator: In text, the character between cells. A space stands for any white space.
        decimal: In text, the decimal mark: "." or ",".
        encoding: In text, an encoding other than UTF-8, UTF-16, UTF-32 and Windows-1252.
        skip_lines: In text, how many lines at the top to pass over.
        variable: In a binary file, the variable of readings, with times along one axis.
        names: The sensors' names, in the order of the columns, for a file that has none.
        interval: For a file with no times, the time from one row to the next. The first is at 0.

    >>> import pathlib
    >>> _ = pathlib.Path("log.csv").write_text("time,left,right\\n0.5,1.25,-999\\n")
    >>> recording = FileReader(missing=[-999]).read("log.csv")
    >>> recording.names, [(row.time, row.values.tolist()) for row in recording.rows]
    (('left', 'right'), [(0.5, [1.25, nan])])
    """

    def read(self, path: str | os.PathLike[str]) -> Recording:
        """The recording at `path`. Its rows are read as they are asked for.

        "-" is standard input, whose rows can be gone through only once.
        """
        path = Path(path)
        one_pass = array_pass if binary_format(path) else TextPass
        rest = iter(one_pass(path, self))
        head = next(rest)
        if self.names and len(self.names) != len(head.units):
            raise InputError(
                f"{head.place} has {len(head.units)} columns of readings, but names lists "
                f"{len(self.names)}. Give one name for each."
            )
        names = self.names or (None if head.names is None else tuple(head.names))
        check_distinct(names or (), head.place, "columns")
        first = next(rest)
        for note in (*head.notes, *head.clock.doubts(first.time)):
            warnings.warn(f"{label(path)}: {note}", EllidaWarning, stacklevel=2)
        again = Rereadable(lambda: one_pass(path, self))
        rows = chain([first], rest) if path == STANDARD_INPUT else again
        return Recording(
            rows, names, tuple(head.units) if any(head.units) else None, head.clock.date
        )


@attrs.frozen
class Rereadable:
    """Rows that start afresh each time they are gone through. A pass gives its `Head` first."""

    start: Callable[[], Iterable[Any]]

    def __iter__(self) -> Iterator[Reading]:
        return islice(self.start(), 1, None)
