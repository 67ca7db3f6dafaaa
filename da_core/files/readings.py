"""The reader of recordings in text, netCDF, NumPy and MATLAB files."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import attrs
from attrs.validators import optional

from da_core import fields
from da_core.errors import EllidaWarning, InputError
from da_core.files.array_readings import ArrayPass
from da_core.files.binary import binary_format, open_arrays
from da_core.files.names import check_distinct
from da_core.files.text import STANDARD_INPUT, label
from da_core.files.text_readings import TextPass
from da_core.files.times import SECONDS
from da_core.interfaces.recording import Reader, Reading, Recording


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _each(*kinds: type) -> fields.Validator:
    return attrs.validators.deep_iterable(fields.instance(*kinds))


_SEPARATOR = fields._rule(
    'one character, such as ";" or "\\t"',
    lambda x: isinstance(x, str) and re.fullmatch(r'[^\w"\r\n.+-]|_', x) is not None,
)
_TEXT: fields.Validator = optional(fields.instance(str))


@attrs.frozen(kw_only=True)
class FileReader(Reader):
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

    time: str | None = attrs.field(default=None, validator=_TEXT)
    time_unit: str | None = attrs.field(default=None, validator=optional(fields.choice(*SECONDS)))
    time_scale: float = attrs.field(default=1.0, validator=fields.number(above=0))
    time_format: str | None = attrs.field(default=None, validator=_TEXT)
    origin: str | float | date | None = attrs.field(
        default=None, validator=optional(fields.instance(str, Real, date))
    )
    missing: tuple[str | float, ...] = attrs.field(
        default=(), converter=_as_tuple, validator=_each(str, Real)
    )
    ignore: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple, validator=_each(str))
    separator: str | None = attrs.field(default=None, validator=optional(_SEPARATOR))
    decimal: str | None = attrs.field(default=None, validator=optional(fields.choice(".", ",")))
    encoding: str | None = attrs.field(default=None, validator=_TEXT)
    skip_lines: int = attrs.field(default=0, validator=fields.count())
    variable: str | None = attrs.field(default=None, validator=_TEXT)
    names: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple, validator=_each(str))
    interval: float | None = attrs.field(default=None, validator=optional(fields.number(above=0)))

    def __attrs_post_init__(self) -> None:
        dated = self.origin != "first" and isinstance(self.origin, str | date)
        if self.interval and (self.time or self.time_format or self.time_unit or dated):
            raise InputError(
                "FileReader: interval is for a file with no times, and is in the model's unit. "
                "Leave it out, or leave out time, time_format, time_unit and a date as origin."
            )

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
            check_distinct(names or (), found.place)
            first = next(rest := iter(found))
        for note in (*found.notes, *found.clock.doubts(first.time)):
            warnings.warn(f"{label(path)}: {note}", EllidaWarning, stacklevel=2)
        units, is_live = tuple(found.units) if any(found.units) else None, path == STANDARD_INPUT
        return Recording(chain([first], rest) if is_live else rows, names, units, found.clock.date)


@attrs.frozen
class _Rows:
    """The rows of a file, which start afresh each time they are gone through."""

    path: Path
    options: FileReader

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
