"""Writing tables that spreadsheets open safely."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np

from da_core.files.durable import replacing

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(
    path: str | os.PathLike[str], columns: Sequence[str], rows: Iterable[Mapping[str, object]]
) -> None:
    """Write a UTF-8 table, which appears whole or not at all.

    Each row maps column names to values. An absent value, `None` or NaN gives an empty cell.
    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    cells = chain([columns], (map(row.get, columns) for row in rows))
    with replacing(path) as draft, draft.open("wb") as file:
        file.writelines(f"{csv_line(row)}\n".encode(errors="replace") for row in cells)


def csv_line(values: Iterable[object]) -> str:
    """One row as `write_csv` writes it, without a line end."""
    cells = [_cell(value) for value in values]
    # Where the list separator is a semicolon, a spreadsheet would split unquoted text there.
    risky = any(";" in cell or "\t" in cell for cell in cells)
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(cells)
    return line.getvalue().removesuffix("\r\n")


def _cell(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    text = str(value)
    if isinstance(value, int | float) or _NUMBER.fullmatch(text):
        return text
    dangerous = text.lstrip().startswith(FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return "'" + text if dangerous else text
