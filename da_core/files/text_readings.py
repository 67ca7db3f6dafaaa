"""A recording in delimited text, read a row at a time."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, compress, pairwise, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from da_core.errors import InputError, suggestion
from da_core.files import limits
from da_core.files.cells import Numbers, is_missing, is_number, resembles_number
from da_core.files.delimited import Delimited
from da_core.files.layout import content
from da_core.files.names import is_among, quoted, split_unit
from da_core.files.text import label, read_lines
from da_core.files.times import Clock, choose_time, resembles_date, time_heading, time_unit
from da_core.interfaces.recording import Reading

if TYPE_CHECKING:
    from da_core.files.readings import FileReader

_MONTH = re.compile(r"(?i)\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.*\d\d")
_DAY_AND_CLOCK = re.compile(r" *\d+([-/. ])\w+\1\d+ *\| *\d\d?:\d\d")
_MANY_REPEATS = 10
_NO_TIME = "Correct the time, or put # before a row that holds no readings."


class TextPass:
    """One pass through the file, with the part that each column plays."""

    def __init__(self, path: Path, options: "FileReader") -> None:
        self.options = options
        lines = read_lines(path, encoding=options.encoding, limit=limits.STREAMED_BYTES)
        self.empty: deque[tuple[int, bool]] = deque()
        if (first := next(lines, "")).startswith("LabVIEW Measurement"):
            first, lines = "", _labview(lines, label(path), options)
        lines = chain([first], lines)
        lines = self._noting_gaps(lines) if options.interval else lines
        rest = content(lines, label(path), options.skip_lines, named_rows=False)
        self.table = table = Delimited(path, rest, self._is_time, options.separator)
        self.place, self.headings = table.place, table.headings or table.names
        self.times, unit, self.dated = self._time_columns(), "", False
        for i in self.times[:1]:
            heading = time_heading(self.headings[i])
            unit = (heading and heading[1]) or table.units[i]
            cell = table.sample[0][i]
            self.dated = bool(options.time_format or resembles_date(cell) or _MONTH.search(cell))
        self.sensors, text = self._sensor_columns()
        self.names = [table.names[i] for i in self.sensors] if table.headings else None
        self.units = [table.units[i] for i in self.sensors]
        self.clock, self.notes = Clock(options, unit), self._assumptions(text)
        numeric = self.sensors if self.dated else [*self.times, *self.sensors]
        sample = (row[i] for row in table.sample for i in numeric)
        self.numbers = Numbers(options.decimal, sample, options.missing)

    def _noting_gaps(self, lines: Iterator[str]) -> Iterator[str]:
        """Note the rows with no readings, which the table passes over but `interval` counts."""
        for number, line in enumerate(lines, start=1):
            if all(map(is_missing, re.split(r'[\s,;|"]', line))):
                self.empty.append((number, not line.strip(" ")))
                line = ""
            yield line

    def _is_time(self, heading: str) -> bool:
        if self.options.time is None:
            return time_heading(heading) is not None
        return is_among([self.options.time], heading, split_unit(heading)[0])

    def _time_columns(self) -> list[int]:
        """The column of times, or a column of dates and one of times of day."""
        table, options, headings = self.table, self.options, self.headings
        found = [i for i, heading in enumerate(headings) if self._is_time(heading)]
        if options.time is None:
            found = [i for i in found if not is_among(options.ignore, headings[i], table.names[i])]
        elif not found:
            raise InputError(
                f"{self.place}: there is no time column {quoted(options.time)}. "
                + suggestion(options.time, (name[:40] for name in table.names if name))
            )
        words = [(time_heading(headings[i]) or "t")[0] for i in found]
        if sorted(w for w in words if w != "t") == ["date", "time"] and not options.interval:
            day, clock = found[words.index("date")], found[words.index("time")]
            return [day, clock] if ":" in table.sample[0][clock] else [clock]
        # Under other names, such neighbours are joined if the one that would be taken falls short.
        day = (first := min(found, default=0)) - (":" in table.sample[0][first])
        days, pair = len({row[day] for row in table.sample}), slice(day, day + 2)
        falls_short = days > 1 if day + 1 in found else days < len(table.sample)
        is_told = options.time or options.interval or is_among(options.ignore, *headings[pair])
        if falls_short and not is_told and _DAY_AND_CLOCK.match("|".join(table.sample[0][pair])):
            return [day, day + 1]
        named = [headings[i] for i in found]
        if (chosen := choose_time(named, named, options.interval, self.place)) is not None:
            return [found[chosen]]
        counts = all(row[0].strip() == str(i) for i, row in enumerate(table.sample))
        if 0 not in table.used and counts and table.width > 1 and not options.interval:
            raise InputError(
                f"{self.place}: no column is called time, and the first only counts the "
                f"rows. Name the times, as in time = {quoted(table.names[1])}, or set interval."
            )
        return [] if options.interval else [0]

    def _sensor_columns(self) -> tuple[list[int], list[int]]:
        table, options = self.table, self.options
        gaps = {word.strip().lower() for word in options.missing if isinstance(word, str)}
        sensors, text = [], []
        for i in table.used:
            if i in self.times or is_among(options.ignore, self.headings[i], table.names[i]):
                continue
            has_gap_words = gaps and any(row[i].strip().lower() in gaps for row in table.sample)
            if table.headings and table.holds_text(i) and not has_gap_words:
                text.append(i)
            elif table.headings and not table.names[i]:
                raise InputError(f"{self.place}: column {i + 1} has values but no name. Name it.")
            else:
                sensors.append(i)
        if not sensors:
            raise InputError(
                f"{table.file} has no column of readings beside its times. Give each sensor a "
                "column of numbers. Set separator if the cells were not told apart, or interval if "
                "it has no times."
            )
        return sensors, text

    def _assumptions(self, text: list[int]) -> Iterator[str]:
        table = self.table
        for i in text[:5]:
            yield (
                f"column {quoted(table.names[i] or str(i + 1))} holds text, such as "
                f"{quoted(next(row[i] for row in table.sample if row[i].strip()))}, and is left "
                "out. List it under ignore, or list the word under missing if it marks a gap."
            )
        stamps = [[row[i].strip() for i in self.times] for row in table.sample]
        repeats = sum(early == late for early, late in pairwise(stamps))
        if self.times and repeats >= max(_MANY_REPEATS, len(stamps) / 2):
            yield (
                f"{repeats} of the first {len(stamps)} rows have the time of the row above. If the "
                "times have lost digits, save them with more, or set interval and list them under "
                "ignore."
            )
        heading = self.headings[self.times[0]] if self.times else ""
        if heading and not self.dated and not self._is_time(heading) and not time_unit(heading):
            yield (
                f"no column is called time, so the first is taken. Set time = {quoted(heading)} "
                "if that is right, or interval if the file has no times."
            )

    def _time(self, line: int, cells: list[str]) -> float:
        cell = cells[self.times[0]]
        try:
            if not self.dated:
                return self.clock.from_number(self.numbers.value(cell, lambda _: _NO_TIME), cell)
            if is_number(cell) and self.options.time_format is None:
                raise InputError(f"{quoted(cell)} is a number among dates. {_NO_TIME}")
            return self.clock.from_date(" ".join(cells[i].strip() for i in self.times))
        except InputError as error:
            raise self.table.fault(line, self.times[0], error) from None

    def __iter__(self) -> Iterator[Reading]:
        """Each row, as soon as its line has been read."""
        count = -1
        for line, cells in self.table:
            if interval := self.options.interval:
                count += 1 + self._gaps_above(line, started=count >= 0)
                time = self.clock.from_number(count * interval, str(count))
            else:
                time = self._time(line, cells)
            values = self.table.values((line, cells), self.sensors, self.numbers, _remedy)
            yield Reading(time, np.array(values), None, f"line {line}")

    def _gaps_above(self, line: int, started: bool) -> int:
        count = 0
        while self.empty and self.empty[0][0] < line:
            number, blank = self.empty.popleft()
            if blank and started and self.table.width == 1:
                raise InputError(
                    f"{self.table.file}, line {number} is blank, and with interval each row "
                    "counts. Write NaN if a reading is missing there, or delete the line."
                )
            count += not blank and number > max(self.table.header_line, self.options.skip_lines)
        return count


def _remedy(cell: str) -> str:
    more = " Or list the word under missing, or the column under ignore."
    return "Leave the cell empty if the reading is missing." + more * (not resembles_number(cell))


def _labview(lines: Iterator[str], file: str, options: "FileReader") -> Iterator[str]:
    """The rest of a LabVIEW measurement file, with all blanked but its table and one X column."""
    is_time, units, separator, has_times = list[bool](), "", "\t", True
    in_header, in_special = True, False
    for number, line in enumerate(lines, start=2):
        if in_special or line.startswith("***Start_Special"):
            in_special = not line.startswith("***End_Special")
            yield ""
            continue
        has_times &= not re.match(r"X_Columns.No", line)
        if line.startswith("Delta_X") and not (has_times or options.interval):
            raise InputError(f"{file} has no times. Set interval to its Delta_X, on line {number}.")
        if line.startswith("Y_Unit_Label"):
            units = line
        if line.startswith("X_Value"):
            separator, in_header = line[7:8] or separator, False
            headings = zip_longest(line.split(separator), units.split(separator), fillvalue="")
            is_time = [x == "X_Value" for x in line.split(separator) if x != "Comment"]
            time = "X_Value" if options.time == "X_Value" else "time"
            line = separator.join(time if x == "X_Value" else _with_unit(x, y) for x, y in headings)
        elif line.startswith(("Channels", "Notes", "***")):
            in_header = not line.startswith("***End_of_Header")
            line = ""
        cells = [] if in_header else line.split(separator)
        if len(times := set(compress(cells, is_time)) - {""}) > 1:
            raise InputError(f"{file}, line {number}: the channels' times differ. Save each apart.")
        values = [cell for cell, skipped in zip(cells, is_time, strict=False) if not skipped]
        yield separator.join(["".join(times), *values] if has_times else values)


def _with_unit(heading: str, unit: str) -> str:
    named = f"{heading} [{unit.strip()}]"
    return named if heading and split_unit(named)[1] else heading
