"""A text file that is more than one table, for the reader of an instrument's own format."""

import math
import os
import re
from collections.abc import Container, Iterable, Sequence
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from da_core.arrays import Array
from da_core.errors import InputError
from da_core.files.cells import Numbers, is_number
from da_core.files.layout import SEPARATORS, STATED_SEPARATOR, Line, content, split
from da_core.files.text import label, read_lines
from da_core.numerals import as_number, decimal_marks, plain_text

_SAMPLE = 200
_LOOSE = ", "  # Commas, blanks, or both.


class TextFile:
    """The lines of a text file, with the means to split them into cells and read their numbers.

    It takes the encodings, separators and numbers that `read_table` does.

    Args:
        path: The file.

    Attributes:
        lines: Those that are not empty. Each has its `number` from 1, its `text`, and whether it
            is a `comment`, whose mark is then taken off.

    >>> import pathlib
    >>> _ = pathlib.Path("probe.txt").write_text("2 points\\n\\n0;1,5\\n2;x\\n")
    >>> file = TextFile("probe.txt")
    >>> file.leading_numbers(file.lines[0].text, 1)
    [2.0]
    >>> values, faults = file.numbers(file.cells([x.text for x in file.lines[1:]], [2]))
    >>> values.tolist(), list(faults)
    ([[0.0, 1.5], [2.0, nan]], [(1, 1)])
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.lines: list[Line] = []
        self._separators = [*SEPARATORS[:2], " ", *SEPARATORS[2:-1], _LOOSE]
        lines = map(plain_text, read_lines(self.path))
        for line in content(lines, label(self.path), skip=0, named_rows=False):
            if stated := STATED_SEPARATOR.fullmatch(line.text):
                self._separators.insert(0, stated[1].replace('"', ","))
            else:
                self.lines.append(line)

    def cells(
        self, texts: Sequence[str], widths: Container[int], separator: str | None = None
    ) -> list[list[str]]:
        """Split lines by the one separator that gives most of them one of these numbers of cells.

        Empty cells at the end of a row are dropped, unless the row fits only with them.
        A header may have shown the `separator`, for which a blank stands for any run of blanks.
        """
        sample = texts[:: len(texts) // _SAMPLE + 1]

        whole = "".join(sample)
        choices = [x for x in self._separators if x[0] in whole or x == " "]
        if _LOOSE in choices and not self._has_loose_comma(sample):
            choices.remove(_LOOSE)  # Decimal commas may give the right count by chance.

        def merit(separator: str) -> tuple[int, int]:
            rows = [_fitted(text, separator, widths) for text in sample]
            sound = sum(all(map(_is_one_cell, row)) for row in rows[:5])
            return sum(len(row) in widths for row in rows), sound

        separator = separator or max(choices, key=merit)
        return [_fitted(text, separator, widths) for text in texts]

    @staticmethod
    def _has_loose_comma(texts: Iterable[str]) -> bool:
        """Whether some comma in these lines cannot be a decimal one."""
        words = (word for text in texts for word in re.split(r"[\s;|]+", text))
        return any("," in word and (word.endswith(",") or not is_number(word)) for word in words)

    @staticmethod
    def leading_numbers(text: str, count: int) -> list[float]:
        """The numbers that start a line of a header. Words after them are a remark.

        A comma is a decimal mark if that gives `count` numbers, and else a separator.
        """
        text = re.sub(r'",|,"|"', " ", text).strip()
        for gap in (r"[\s;|]+", r"[\s;|,]+"):
            words = takewhile(is_number, (word.rstrip(",") for word in re.split(gap, text)))
            found = [
                as_number(word, decimal_marks(word)[-1 if "," in word else 0]) for word in words
            ]
            if len(found) == count:
                break
        return [value for value in found if value is not None]

    def numbers(
        self, rows: Sequence[Sequence[str]], places: Sequence[int] = ()
    ) -> tuple[Array, dict[tuple[int, int], str]]:
        """The values of equally long rows, and the cells that are no number, by row and column.

        Those cells and the missing ones give NaN. Numbers that disagree on the decimal mark raise
        `InputError`, with the row's line number from `places`.
        """
        values, faults = np.full((len(rows), len(rows[0]) if rows else 0), np.nan), {}
        sample = [cell for row in rows[:: len(rows) // _SAMPLE + 1] for cell in row]
        usual = Numbers(None, sample).mark or ("," if "," in "".join(sample) else ".")
        for column, cells in enumerate(zip(*rows, strict=True)):
            mark = Numbers(None, islice(cells, _SAMPLE)).mark or usual
            numbers = Numbers(None, [f"0{mark}5"])
            if (plain := numbers.plain_row(cells)) is not None:
                values[:, column] = plain
                continue
            for row, cell in enumerate(cells):
                try:
                    values[row, column] = numbers.value(cell, str)
                except InputError as error:
                    if _is_finite_number(cell):
                        line = f", line {places[row]}" if places else ""
                        raise InputError(f"{label(self.path)}{line}: {error}") from None
                    faults[row, column] = cell
        return values, faults


def _is_finite_number(cell: str) -> bool:
    return any(math.isfinite(as_number(cell, mark) or 0.0) for mark in decimal_marks(cell))


def _is_one_cell(cell: str) -> bool:
    is_joined = re.search(r"\d[\s,;|]+[-+]?\d", cell) and not is_number(cell)
    return not is_joined and not cell.endswith(",")


def _fitted(text: str, separator: str, widths: Container[int]) -> list[str]:
    if separator == _LOOSE:
        text, separator = text.replace(",", " "), " "
    cells = [cell.strip() for cell in split(text, separator)]
    if len(cells) in widths and cells and cells[-1]:
        return cells
    filled = max((index for index, cell in enumerate(cells, 1) if cell), default=0)
    return cells[: next((n for n in range(filled, len(cells) + 1) if n in widths), filled)]
