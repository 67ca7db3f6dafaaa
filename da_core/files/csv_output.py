"""Writing rows, or a whole result, as a table that spreadsheets open safely."""

import csv
import io
import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.errors import EllidaWarning, InputError
from da_core.files.durable import replacing
from da_core.pieces import row_ranges

if TYPE_CHECKING:
    import xarray as xr

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_SPREADSHEET_COLUMNS = 16_384
_FIRST = ("mean", "spread")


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


def write_table(result: "xr.Dataset", path: Path, names: Sequence[str] | None = None) -> None:
    """A table with a row for each time, and a column for each number that changes with time."""
    if names is None:
        timed = [str(name) for name, value in result.data_vars.items() if "time" in value.dims]
        names = sorted(timed, key=lambda name: name not in _FIRST)
    variables = [result[name].expand_dims([] if result[name].ndim else "row") for name in names]
    shared = [str(dim) for dim in variables[0].dims if all(dim in x.dims for x in variables)]
    if not shared:
        listed = ", ".join(f"{name} {result[name].dims}" for name in names)
        raise InputError(f"these share no dimension for the rows: {listed}. Export them apart.")
    along = "time" if "time" in shared else shared[0]
    variables = [variables[0][along], *(variable.transpose(along, ...) for variable in variables)]
    header = _distinct_columns(variables)
    if len(header) > _SPREADSHEET_COLUMNS:
        text = (
            f"{path} has {len(header):,} columns, and a spreadsheet shows "
            f"{_SPREADSHEET_COLUMNS:,}. Choose fewer with --variables."
        )
        warnings.warn(text, EllidaWarning, stacklevel=2)
    pieces = row_ranges(slice(0, len(variables[0])), len(header))
    rows = (row for at in pieces for row in zip(*(_rows(x[at]) for x in variables), strict=True))
    write_csv(path, header, (dict(zip(header, chain(*row), strict=True)) for row in rows))


def _distinct_columns(variables: Sequence["xr.DataArray"]) -> list[str]:
    taken: dict[str, None] = {}
    for variable in variables:
        for labels in product(*(variable[dim].values.tolist() for dim in variable.dims[1:])):
            column = "_".join(map(str, (variable.name, *labels)))
            while column in taken:
                column += "_"
            taken[column] = None
    return list(taken)


def _rows(piece: "xr.DataArray") -> Any:
    values = piece.values.astype(np.int8) if piece.dtype.kind == "b" else piece.values
    return values.reshape(len(values), values[0].size).tolist()
