"""A recording in delimited text, read a row at a time."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import numpy as np

from da_core.errors import EllidaWarning, InputError, suggestion
from da_core.files import limits
from da_core.files.cells import BadCell, Numbers, is_number, resembles_number
from da_core.files.delimited import Delimited
from da_core.files.names import normal_name, quoted, split_unit
from da_core.files.options import (
    ReadingOptions,
    final_names,
    is_ignored,
    new_clock,
    warn_of_numbers,
)
from da_core.files.text import STANDARD_INPUT, read_lines
from da_core.files.times import Clock, resembles_date, time_heading, time_unit
from da_core.interfaces.recording import Reading, Recording


@attrs.frozen
class Rereadable:
    """Rows that start afresh each time they are gone through."""

    start: Callable[[], Iterator[Reading]]

    def __iter__(self) -> Iterator[Reading]:
        return self.start()


def text_recording(path: Path, options: ReadingOptions) -> Recording:
    """The recording in a text file or on standard input."""
    first = _Pass(path, options)
    table = first.table
    first.warn()
    found = [table.names[i] for i in first.sensors] if table.headings else None
    names = final_names(options, found, len(first.sensors), table.header_place)
    units = tuple(table.units[i] for i in first.sensors)
    clock = new_clock(options, first.unit)
    start = first.time(clock, *next(iter(table)))
    if not first.dated:
        warn_of_numbers(options, first.unit, start, table.file)
    if path == STANDARD_INPUT:
        return Recording(first.rows(), names, units if any(units) else None, clock.date)
    rows = Rereadable(lambda: _Pass(path, options).rows())
    return Recording(rows, names, units if any(units) else None, clock.date)


class _Pass:
    """One pass through the file, with the part that each column plays."""

    def __init__(self, path: Path, options: ReadingOptions) -> None:
        self.options = options
        lines = read_lines(path, encoding=options.encoding, limit=limits.RECORDING_BYTES)
        self.table = table = Delimited(
            path, lines, self._is_time, options.separator, options.skip_lines
        )
        self.times = self._time_columns()
        heading = time_heading((table.headings or table.names)[self.times[0]])
        self.unit = (heading and heading[1]) or time_unit(table.units[self.times[0]])
        first_time = table.sample[0][self.times[0]]
        self.dated = options.time_format is not None or resembles_date(first_time)
        self.sensors, self.text = self._sensor_columns()
        numeric = self.sensors if self.dated else [*self.times, *self.sensors]
        sample = (row[i] for row in table.sample for i in numeric)
        self.numbers = Numbers(options.decimal, sample, options.missing)

    def _is_time(self, heading: str) -> bool:
        if self.options.time is None:
            return time_heading(heading) is not None
        spellings = (normal_name(heading), normal_name(split_unit(heading)[0]))
        return normal_name(self.options.time) in spellings

    def _time_columns(self) -> list[int]:
        """The column of times, or a column of dates and one of times of day."""
        table = self.table
        headings = table.headings or table.names
        found = [i for i, heading in enumerate(headings) if self._is_time(heading)]
        if self.options.time is not None and not found:
            raise InputError(
                f"{table.header_place}: there is no time column {quoted(self.options.time)}. "
                + suggestion(self.options.time, (name[:40] for name in table.names if name))
            )
        if self.options.time is None:
            found = [i for i in found if not is_ignored(self.options, headings[i], table.names[i])]
            words = {i: (time_heading(headings[i]) or ("",))[0] for i in found}
            found = [i for i in found if words[i] != "t"] or found
            found = [i for i in found if headings[i][0] != "T" or words[i] != "t"] or found
            if sorted(words[i] for i in found) == ["date", "time"]:
                day, clock = sorted(found, key=lambda i: words[i])
                return [day, clock] if ":" in table.sample[0][clock] else [clock]
        if len(found) > 1:
            listed = " and ".join(quoted(headings[i]) for i in found[:5])
            raise InputError(
                f"{table.header_place}: the columns {listed} could each be the time. "
                f"Choose one, as in time = {quoted(headings[found[0]])}, or rename the others."
            )
        return found or [self._first_column()]

    def _first_column(self) -> int:
        table = self.table
        counts = all(row[0].strip() == str(i) for i, row in enumerate(table.sample))
        if table.is_index(0) and counts and table.width > 1:
            raise InputError(
                f"{table.header_place}: no column is called time, and the first only counts the "
                f"rows. Name the column of times, as in time = {quoted(table.names[1])}."
            )
        return 0

    def _sensor_columns(self) -> tuple[list[int], list[int]]:
        table, options = self.table, self.options
        headings = table.headings or table.names
        gaps = {word.strip().lower() for word in options.missing if isinstance(word, str)}
        sensors, text = [], []
        for i in range(table.width):
            if i in self.times or table.is_index(i) or table.is_padding(i):
                continue
            if is_ignored(options, headings[i], table.names[i]):
                continue
            has_gap_words = gaps and any(row[i].strip().lower() in gaps for row in table.sample)
            if table.headings and table.holds_text(i) and not has_gap_words:
                text.append(i)
            elif table.headings and not table.names[i]:
                raise InputError(
                    f"{table.header_place}: column {i + 1} has values but no name. Name it."
                )
            else:
                sensors.append(i)
        if not sensors:
            raise InputError(
                f"{table.file} has no column of readings beside its times. Give each sensor a "
                "column of numbers, or set separator if the cells were not told apart."
            )
        return sensors, text

    def warn(self) -> None:
        """Say what was assumed."""
        table = self.table
        notes = [
            f"column {quoted(table.names[i] or str(i + 1))} holds text, such as "
            f"{quoted(next(row[i] for row in table.sample if row[i].strip()))}, and is left out. "
            "List it under ignore, or list the word under missing if it marks a gap."
            for i in self.text[:5]
        ]
        heading = table.headings[self.times[0]] if table.headings else ""
        if heading and not self.dated and not self._is_time(heading) and not time_unit(heading):
            notes.append(
                f"no column is called time, so the first is taken. Set time = {quoted(heading)} "
                "if that is right."
            )
        for note in notes:
            warnings.warn(f"{table.file}: {note}", EllidaWarning, stacklevel=2)

    def time(self, clock: Clock, line: int, cells: list[str]) -> float:
        """The model's time of a row."""
        cell = cells[self.times[0]]
        try:
            if self.dated:
                if is_number(cell) and self.options.time_format is None:
                    raise BadCell(f"{quoted(cell)} is a number, but the first time is a date.")
                return clock.from_date(" ".join(cells[i].strip() for i in self.times))
            return clock.from_number(self.numbers.value(cell), cell)
        except BadCell as error:
            remedy = "Correct the time, or put # before a row that holds no readings."
            raise self.table.fault(line, self.times[0], error, remedy) from None

    def rows(self) -> Iterator[Reading]:
        """The readings, each as soon as its line has been read."""
        clock, sensors = new_clock(self.options, self.unit), self.sensors
        for line, cells in self.table:
            time = self.time(clock, line, cells)
            try:
                values = self.numbers.row([cells[i] for i in sensors])
            except BadCell as error:
                remedy = "Leave the cell empty if the reading is missing."
                if not resembles_number(cells[sensors[error.index]]):
                    remedy += " Or list the word under missing, or the column under ignore."
                raise self.table.fault(line, sensors[error.index], error, remedy) from None
            yield Reading(time, np.array(values), None, f"line {line}")
