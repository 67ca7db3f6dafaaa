"""One pass through a table in text: its column names, then its rows of cells."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.cells import Numbers, Remedy, is_missing, resembles_number
from da_core.files.layout import Line, find_layout, lacks_corner, split
from da_core.files.names import clean_name, quoted, split_units
from da_core.files.text import STANDARD_INPUT, label

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
_END_COMMENT = re.compile(r"(?<=\d)\s+#(?!N/A).*")

Row = tuple[int, list[str]]
"""A row's line number, and a cell for each column."""


class Delimited:
    """A table whose header has been read.

    Attributes:
        headings: The header's cells as written, or `None` if there is no header.
        names: The headings without their units; empty where a column has no heading.
        units: From the headings or a row of units; empty where unknown.
        used: The columns, but for blank ones and the row labels that pandas and R write first.
        sample: The cells of the first rows. Of standard input, only what has had to be read.
    """

    def __init__(
        self, path: Path, rest: Iterator[Line], is_key: Callable[[str], bool], separator: str | None
    ) -> None:
        self.file = label(path)
        self.separator, self._header, units, first = find_layout(rest, self.file, is_key, separator)
        self.header_line = (units or self._header or Line(0, "")).number
        self.place = f"{self.file}, line {self._header.number}" if self._header else self.file
        self._read_header(units, first[0])
        self._rest = (line for line in rest if not line.comment)
        if path != STANDARD_INPUT:
            first += islice(self._rest, min(_SAMPLE_ROWS, 1 + _SAMPLE_CELLS // self.width))
        self._first = list(self._rows(first))
        self.sample = [cells for _, cells in self._first]
        # With no header and one row to go by, an empty last cell may be a missing value.
        is_sure = self.headings or path != STANDARD_INPUT
        while is_sure and self.width > 1 and self._is_blank(self.width - 1):
            self.width -= 1
        self._least: int = min(self._least, self.width)
        self.used = [i for i in range(self.width) if not (self.headings and self._is_blank(i))]
        if self.headings and self.names[0] in ("", "Unnamed: 0"):
            self.used = [i for i in self.used if i]

    def _read_header(self, units: Line | None, first_row: Line) -> None:
        self.headings: list[str] | None = None
        self.width = len(split(first_row.text, self.separator))
        if self._header is not None:
            self.headings = [clean_name(c) for c in split(self._header.text, self.separator)]
            if lacks_corner(self._header, first_row, self.separator):
                self.headings.insert(0, "")
            self.width = len(self.headings)
        remedy = "Give each time a row of its own."
        limits.check_count(self.file, self.width, limits.COLUMNS, "columns", remedy)
        self.names, self.units = split_units(self.headings or [""] * self.width)
        if units is not None:
            for index, cell in enumerate(split(units.text, self.separator)[: self.width]):
                self.units[index] = self.units[index] or clean_name(cell).strip("()[]")
        self._least = self.width
        while self._header and self._least > 1 and not self.names[self._least - 1]:
            self._least -= 1

    def __iter__(self) -> Iterator[Row]:
        return chain(self._first, self._rows(self._rest))

    def _rows(self, lines: Iterable[Line]) -> Iterator[Row]:
        header = self._header.text if self._header else None
        for number, text, _ in lines:
            if text == header:  # a logger that starts again repeats it
                continue
            if "#" in text and '"' not in text:
                text = _END_COMMENT.sub("", text)
            cells = split(text, self.separator)
            yield number, cells if len(cells) == self.width else self._fitted(cells, number)

    def _fitted(self, cells: list[str], number: int) -> list[str]:
        if len(cells) >= self._least and not "".join(cells[self.width :]).strip():
            return (cells + [""] * self.width)[: self.width]
        model = f"the header on line {self._header.number}" if self._header else "the first row"
        if len(cells) < self.width:
            remedy = (
                f"It ends with {quoted(cells[-1] if cells else '')}. Delete the row if it was cut "
                "off, or give each missing value an empty cell."
            )
        elif self.separator == ",":
            remedy = "If numbers have decimal commas, save the file with semicolons between cells."
        elif self.separator == " ":
            remedy = "Put quotes around a cell that holds a space, or separate cells by commas."
        else:
            remedy = "Remove the extra cells, or give their columns names."
        raise InputError(
            f"{self.file}, line {number}: the row has {len(cells)} cell{'s' * (len(cells) != 1)}, "
            f"but {model} has {self._least}. {remedy}"
        )

    def holds_text(self, column: int) -> bool:
        """Whether a column's first rows have text, and nothing that could be meant as a number."""
        cells = [row[column] for row in self.sample]
        return not any(map(resembles_number, cells)) and not all(map(is_missing, cells))

    def _is_blank(self, column: int) -> bool:
        return not self.names[column] and not any(row[column].strip() for row in self.sample)

    def values(self, row: Row, at: list[int], numbers: Numbers, remedy: Remedy) -> list[float]:
        """The numbers in some columns of a row, NaN where missing."""
        line, cells = row
        if not (values := numbers.plain_row([cells[i] for i in at]) or []):
            for column in at:
                try:
                    values.append(numbers.value(cells[column], remedy))
                except InputError as error:
                    raise self.fault(line, column, error) from None
        gaps = numbers.gap_values
        return [math.nan if value in gaps else value for value in values] if gaps else values

    def fault(self, line: int, column: int, problem: object) -> InputError:
        """The error for a cell, with its place."""
        name = self.names[column][:40] or column + 1
        return InputError(f"{self.file}, line {line}, column {name}: {problem}")
