"""The reader of recordings in text, netCDF, NumPy and MATLAB files."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import attrs

from da_core.errors import EllidaWarning, InputError
from da_core.files.array_readings import ArrayPass
from da_core.files.binary import binary_format, open_arrays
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
        rows = _Rows(path := Path(path), self)
        with rows.opened() as found:
            if self.names and len(self.names) != len(found.units):
                raise InputError(
                    f"{found.place} has {len(found.units)} columns of readings, but names lists "
                    f"{len(self.names)}. Give one name for each."
                )
            names = self.names or (None if found.names is None else tuple(found.names))
            check_distinct(names or (), str(found.place), "columns")
            first = next(rest := iter(found))
        for note in (*found.notes, *found.clock.doubts(first.time)):
            warnings.warn(f"{label(path)}: {note}", EllidaWarning, stacklevel=2)
        units, is_live = tuple(found.units) if any(found.units) else None, path == STANDARD_INPUT
        return Recording(chain([first], rest) if is_live else rows, names, units, found.clock.date)


@attrs.frozen
class _Rows:
    """The rows of a file, which start afresh each time they are gone through."""

    path: Path
    options: ReadingOptions

    @contextmanager
    def opened(self) -> Iterator[ArrayPass | TextPass]:
        if binary_format(self.path):
            with open_arrays(self.path) as arrays:
                yield ArrayPass(arrays, self.path, self.options)
        else:
            yield TextPass(self.path, self.options)

    def __iter__(self) -> Iterator[Reading]:
        with self.opened() as found:
            yield from found
