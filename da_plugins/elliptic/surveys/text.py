"""The lines of a survey's file, as cells, and the numbers in them."""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from da_core import read_lines

_GAPS = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"})
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.ASCII)
_SIGNS = str.maketrans({"−": "-", "–": "-", '"': None, "\x00": None, "\x1a": None})


class Line(NamedTuple):
    number: int
    cells: list[str]
    comment: str


def split_lines(path: Path) -> Iterator[Line]:
    for number, text in enumerate(read_lines(path), 1):
        plain = text if text.isascii() else "".join(map(_plain_character, text))
        content, _, comment = plain.translate(_SIGNS).lower().partition("#")
        yield Line(number, split_cells(content), comment)


def _plain_character(character: str) -> str:
    kind = unicodedata.category(character)  # "10²" must not become 102.
    return (
        ""
        if kind == "Cf"
        else character
        if kind == "No"
        else unicodedata.normalize("NFKC", character)
    )


def split_cells(text: str) -> list[str]:
    """Cells are parted by semicolons, by blanks, or else by commas. Other commas are decimal."""
    cells = text.split()
    if ";" in text:
        cells = text.split(";")
    elif len(cells) == 1 or any(cell.endswith(",") for cell in cells):
        cells = text.split(",")
    cells = [cell.strip() for cell in cells]
    return cells if any(cells) else []


def as_number(cell: str) -> float | None:
    digits = cell.removeprefix("-").replace(".", "", 1)
    if digits.isdecimal() and len(cell) <= 100:  # Most cells are this plain.
        return float(cell)
    if cell in _GAPS:
        return math.nan
    if len(cell) > 100 or not NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", ".").replace("d", "e"))
    return value if math.isfinite(value) else None
