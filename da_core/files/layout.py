"""Finding a table in a text file: its separator, its header, and its first row."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.cells import is_missing, is_number, resembles_number
from da_core.files.names import clean_name, normal_name
from da_core.files.times import resembles_date, time_unit

SEPARATORS = ("\t", ";", ",", "|", " ")
STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
NAME_HEADINGS = ("name", "sensor", "label", "id")

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%|//|```|\x1a)[#%]*")
_NUMBERED = re.compile(r"#\d+[,;\t]")
_WORD_AND_UNIT = re.compile(r"[^\s(\[]\S* [(\[]\S+[)\]](?!\S)|\S+")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*+$')
_NO_NAME = re.compile(r"[-=]*|units?|text|string|[(\[].*[)\]]")
_LINES_IN_A_CELL = 20


class Line(NamedTuple):
    """A line that is not blank. A comment comes without its mark."""

    number: int
    text: str
    comment: bool = False


Layout = tuple[str, Line | None, Line | None, list[Line]]
"""A table's separator, its header, its row of units, and the rows that were read to find those."""


def content(lines: Iterable[str], name: str, skip: int, named_rows: bool) -> Iterator[Line]:
    """The lines that hold something, joined where a quoted cell goes on in the next.

    With `named_rows`, a line that starts like "#7," is the row of that name, and not a comment.
    """
    numbered = enumerate(lines, start=1)
    for number, text in numbered:
        if number <= skip or not text.strip(' \t,;|"\x00\xa0'):
            continue
        if (mark := _COMMENT.match(text)) and not (named_rows and _NUMBERED.match(text)):
            yield Line(number, text[mark.end() :], comment=True)
            continue
        joined = 0
        while '"' in text and text.count('"') % 2 and _OPEN_QUOTE.search(text):
            following = next(numbered, None)
            if following is None or (joined := joined + 1) > _LINES_IN_A_CELL:
                raise InputError(f"{name}, line {number}: a quote is never closed. Close it.")
            text += " " + following[1]
        yield Line(number, text)


def split(text: str, separator: str) -> list[str]:
    """The cells of a line. A space as separator stands for any run of spaces and tabs."""
    if '"' in text:
        line = text.replace("\t", " ").strip() if separator == " " else text
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass  # a cell too long for the csv module is no number or name, as will be said
    if separator == " " and ("(" in text or "[" in text):
        return _WORD_AND_UNIT.findall(text)
    return text.split(None if separator == " " else separator, limits.COLUMNS + 1)


def find_layout(
    lines: Iterator[Line], name: str, is_key: Callable[[str], bool], separator: str | None
) -> Layout:
    """Read `lines` up to the first row that is surely data, and no further.

    `is_key` knows the headings that the caller looks for. A line with one of them is a header,
    which tells the table from a title, or from details such as "Rate,50", above it.
    """
    above: list[Line] = []
    headers: dict[str, tuple[int, list[int]]] = {}
    for line in lines:
        if stated := STATED_SEPARATOR.fullmatch(line.text):
            separator = separator or stated[1].replace('"', ",")
            continue
        above.append(line)
        if len(above) > limits.PREAMBLE_LINES or len(line.text) * len(above) > 2**28:
            break
        choices = [separator] if separator else [s for s in SEPARATORS if s in line.text] or [";"]
        if not line.comment and (layout := _starts_here(above, choices, headers, is_key)):
            return layout
    for known, (index, _) in headers.items():
        below = [line for line in above[index + 1 :] if not line.comment]
        if below and _lies_under(below[-1], above[index], known):
            return _under_header(above[index], below, known)
    if layout := _labelled_rows(above, [separator] if separator else [*SEPARATORS[:-1], " ", ""]):
        return layout
    if not above:
        raise InputError(f"{name} is empty. It needs a row of column names, then rows of numbers.")
    among = f" in its first {len(above) - 1:,} lines" if next(lines, None) else ""
    raise InputError(
        f"{name} has no rows of numbers{among}. It needs column names, then numbers with commas, "
        "semicolons, tabs or spaces between them. Delete or skip (skip_lines) what stands above."
    )


def _starts_here(
    above: list[Line],
    choices: Sequence[str],
    headers: dict[str, tuple[int, list[int]]],
    is_key: Callable[[str], bool],
) -> Layout | None:
    """The layout, if the last line of `above` is data. If it is a header, note it in `headers`."""
    text = above[-1].text
    for separator, (index, keys) in headers.items():
        cells = split(text, separator)
        if any(_is_value(cells[key]) for key in keys if key < len(cells)):
            fits = _lies_under(above[-1], above[index], separator)
            mostly_numbers = 2 * sum(map(_is_value, cells)) > _width(cells)
            if fits or (mostly_numbers and separator != " " and len(cells) > 1):
                return _under_header(above[index], above[index + 1 :], separator)
        elif _fits(above[-1], above[index], separator) and any(map(is_number, cells)):
            return None  # a row, even if it is named "x" or "time"
    for separator in choices:
        cells = split(text, separator)
        keys = [i for i, cell in enumerate(cells) if len(cell) < 200 and is_key(clean_name(cell))]
        if keys and not any(map(resembles_date, cells)):
            headers.clear()
            headers[separator] = (len(above) - 1, keys)
            return None
    for separator in choices:
        cells = split(text, separator)
        filled = [cell for cell in cells if not is_missing(cell)]
        if separator == " " and any(mark in text for mark in ";|"):
            continue
        if len(cells) > 1 and not _counts_columns(cells) and all(map(_is_value, filled)):
            # A line of dates alone is a title, not a row.
            if any(map(is_number, filled)) and (len(filled) > 1 or len(above) == 1):
                return _around_row(above, separator)
            return None
    return None


def _is_value(cell: str) -> bool:
    return is_number(cell) or (resembles_date(cell) and len(cell) < 40)


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or resembles_number(cell) or _is_value(cell))


def _width(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def _fits(line: Line, other: Line, separator: str) -> bool:
    """Whether two rows are equally long, but for empty cells at their ends."""
    cells, others = split(line.text, separator), split(other.text, separator)
    return _width(cells) <= len(others) and _width(others) <= len(cells)


def lacks_corner(header: Line, row: Line, separator: str) -> bool:
    """Whether the header has no cell above the rows' names, as R writes it."""
    quoted = header.text.startswith('"') and row.text.startswith('"')
    return quoted and len(split(header.text, separator)) + 1 == len(split(row.text, separator))


def _lies_under(row: Line, header: Line, separator: str) -> bool:
    return _fits(row, header, separator) or lacks_corner(header, row, separator)


def _heads(line: Line, row: Line, separator: str) -> bool:
    """Whether a line was meant as this row's header, though perhaps of the wrong length."""
    cells = [cell for cell in split(line.text, separator) if cell.strip()]
    words = len(cells) > 1 and separator != " " and all(map(_is_word, cells))
    return _lies_under(row, line, separator) or (words and line.number + 1 == row.number)


def _under_header(header: Line, below: Sequence[Line], separator: str) -> Layout:
    """Under a header, all is data but rows of units, so that a faulty row is never passed over."""
    headings = [normal_name(cell) for cell in split(header.text, separator)]
    rows = [line for line in below if not line.comment]
    notes = []
    while len(rows) > 1 and _holds_units(split(rows[0].text, separator), headings):
        notes.append(rows.pop(0))
    units = [line for line in notes if re.search(r"[^-=:|+\s,;]", line.text)]
    return separator, header, units[0] if units else None, rows


def _holds_units(cells: Sequence[str], headings: Sequence[str]) -> bool:
    for heading, cell in zip(headings, cells, strict=False):
        if heading in NAME_HEADINGS and not _NO_NAME.fullmatch(normal_name(cell)):
            return False
    numbers = [cell.strip() for cell in cells if _is_value(cell) or resembles_number(cell)]
    timed = any(time_unit(cell) for cell in cells)
    return all(cell.startswith("1/") or (cell == "1" and timed) for cell in numbers)


def _around_row(above: Sequence[Line], separator: str) -> Layout:
    """The table that ends, so far, with the last line of `above`, if no heading is known."""
    *lines, last = (line for line in above if not line.comment)
    rows = [last]
    while lines and _is_faulty_row(split(lines[-1].text, separator)):
        rows.insert(0, lines.pop())
    if lines and _heads(lines[-1], last, separator):
        cells = split(lines[-1].text, separator)
        if len(lines) > 1 and _fits(lines[-2], last, separator) and _resemble_units(cells):
            return separator, lines[-2], lines[-1], rows
        return separator, lines[-1], None, rows
    # numpy.savetxt writes its header as a comment.
    for comment in [line for line in above if line.comment and line.number < rows[0].number][-1:]:
        if _fits(comment, last, separator) and any(map(_is_word, split(comment.text, separator))):
            return separator, comment, None, rows
    return separator, None, None, rows


def _is_faulty_row(cells: Sequence[str]) -> bool:
    """Whether a line has numbers and is no header. Those of pandas read ",0,1,2" or ",a,1"."""
    if len(cells) < 2 or not any(map(resembles_number, cells)):
        return False
    if not cells[0].strip():
        return not (_counts_columns(cells) or any(map(_is_word, cells)))
    return not _is_word(cells[0]) or re.search(r"\d[.,]\d| [-+]?\d", cells[0]) is not None


def _counts_columns(cells: Sequence[str]) -> bool:
    return [cell.strip() for cell in cells] == ["", *map(str, range(len(cells) - 1))]


def _resemble_units(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    bracketed = all(cell[0] in "([" for cell in filled)
    return bracketed or len(set(filled)) < len(filled) or time_unit(cells[0]) is not None


def _labelled_rows(above: Sequence[Line], choices: Sequence[str]) -> Layout | None:
    """The last resort, for rows that mix text and numbers, or have one cell, to the end."""
    lines = [line for line in above if not line.comment]
    for choice in choices:
        separator = choice or ";"
        table = [split(line.text, separator) for line in lines]
        is_row = [len(row) == len(table[-1]) and any(map(resembles_number, row)) for row in table]
        start = max((i for i, fits in enumerate(is_row, 1) if not fits), default=0)
        has_numbers = any(is_number(cell) for cells in table[start:] for cell in cells)
        if not has_numbers or (choice and len(table[-1]) < 2):
            continue
        has_header = start > 0 and _heads(lines[start - 1], lines[start], separator)
        # Numbers further up mean that this is only the end of a faulty table.
        if any(sum(map(is_number, cells)) * 2 > len(cells) for cells in table[:start]):
            start = next(i for i, cells in enumerate(table) if any(map(is_number, cells)))
            has_header = start > 0
        return separator, lines[start - 1] if has_header else None, None, lines[start:]
    return None
