"""Small tables that are read whole: sensor positions, noise levels, matrices."""

import math
import os
from array import array
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np

from da_core.arrays import Array
from da_core.errors import InputError, suggestion
from da_core.files.binary import binary_format, read_arrays
from da_core.files.cells import Numbers
from da_core.files.delimited import Delimited
from da_core.files.layout import NAME_HEADINGS
from da_core.files.names import check_distinct, clean_name, normal_name, quoted
from da_core.files.text import read_lines
from da_core.files.times import time_heading

_NOISE = normal_name("noise_std")


@attrs.frozen(eq=False)
class Table:
    """The numbers of a table file.

    Args:
        values: The shape is (rows, columns).
        columns: The columns' names, or "1", "2", … if the file has no header.
        names: The rows' names, if the file has a column of them.
    """

    values: Array
    columns: tuple[str, ...]
    names: tuple[str, ...] | None = None


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    allow_missing: bool = False,
) -> Table:
    """Read a table in text, or the one array of a NumPy, MATLAB or netCDF file.

    Returns a table with its numbers as `values` (rows, columns), and its rows' `names` if any.

    Args:
        path: The file.
        columns: The columns to take, by name and in this order. A file with no header must have
            just these. By default, every column of numbers but `noise_std`.
        allow_missing: Whether an empty cell gives NaN, and not an `InputError`.
    """
    path = Path(path)
    if binary_format(path):
        return _binary_table(path, columns, allow_missing)
    keys = {normal_name(name) for name in (*(columns or ("x", "y")), "noise_std")}

    def is_key(cell: str) -> bool:
        word = normal_name(cell.partition("(")[0].partition("[")[0])
        return word in keys or word in NAME_HEADINGS or time_heading(cell) is not None

    table = Delimited(path, read_lines(path), is_key, named_rows=True)
    naming = _name_column(table, columns or ())
    chosen = _choose(table, columns, naming)
    values, names = _read_rows(table, chosen, naming, allow_missing)
    headings = columns or [table.names[i] or str(n + 1) for n, i in enumerate(chosen)]
    return Table(values, tuple(headings), names)


def _name_column(table: Delimited, wanted: Sequence[str]) -> int | None:
    headings = [normal_name(name) for name in table.names]
    taken = set(map(normal_name, wanted))
    for word in NAME_HEADINGS:
        if word in headings and word not in taken:
            return headings.index(word)
    return 0 if table.holds_text(0) and headings[0] not in taken else None


def _choose(table: Delimited, wanted: Sequence[str] | None, naming: int | None) -> list[int]:
    numeric = [i for i in table.used if i != naming and not table.holds_text(i)]
    if wanted is None:
        chosen = [i for i in numeric if normal_name(table.names[i]) != _NOISE] or numeric
        if not chosen:
            raise InputError(f"{table.file} has no column of numbers. Check its separator.")
        check_distinct([table.names[i] for i in chosen], table.place, "columns")
        return chosen
    if table.headings is None:
        if len(numeric) != len(wanted):
            raise InputError(
                f"{table.file} has {len(numeric)} columns of numbers and no header, but needs "
                f"{', '.join(wanted)}. Name the columns in a first row."
            )
        return numeric
    headings = [normal_name(name) for name in table.names]
    for name in wanted:
        if normal_name(name) not in headings:
            raise InputError(
                f'{table.place}: there is no column "{name}". '
                + suggestion(name, (found[:40] for found in table.names if found))
            )
    twins = [name for name in table.names if normal_name(name) in map(normal_name, wanted)]
    check_distinct(twins, table.place, "columns")
    return [headings.index(normal_name(name)) for name in wanted]


def _read_rows(
    table: Delimited, chosen: list[int], naming: int | None, allow_missing: bool
) -> tuple[Array, tuple[str, ...] | None]:
    numbers = Numbers(None, (row[i] for row in table.sample for i in chosen))
    values, names, lines = array("d"), list[str](), dict[str, int]()
    for line, cells in table:
        row = table.values((line, cells), chosen, numbers, lambda _: "Write a plain number.")
        if not allow_missing and any(gaps := list(map(math.isnan, row))):
            problem = "the value is missing. Fill it in, or delete the row."
            raise table.fault(line, chosen[gaps.index(True)], problem)
        values.extend(row)
        if naming is not None:
            key = normal_name(name := clean_name(cells[naming]))
            if not key:
                raise table.fault(line, naming, "the name is missing. Give each row one.")
            if lines.setdefault(key, line) != line:
                problem = f"{quoted(name)} is also the name on line {lines[key]}. Rename one."
                raise table.fault(line, naming, problem)
            if names and key.rstrip(":") in ("total", "totals", "sum", "average"):
                problem = f"{quoted(name)} looks like a row of totals. Delete it, or rename it."
                raise table.fault(line, naming, problem)
            names.append(name)
    return np.array(values).reshape(-1, len(chosen)), tuple(names) or None


def _binary_table(path: Path, wanted: Sequence[str] | None, allow_missing: bool) -> Table:
    arrays = read_arrays(path)
    numeric = {normal_name(k): v for k, v in arrays.items() if v.dtype.kind in "biuf"}
    if wanted and all(normal_name(name) in numeric for name in wanted):
        parts = [numeric[normal_name(name)].ravel() for name in wanted]
        if len({len(part) for part in parts}) > 1:
            raise InputError(f"{path}: {', '.join(wanted)} must have the same length.")
        values = np.column_stack(parts)
    elif len(numeric) == 1:
        (values,) = numeric.values()
    else:
        raise InputError(
            f"{path} has {len(numeric)} arrays of numbers ({', '.join(list(numeric)[:10])}). "
            "Save the table in a file of its own."
        )
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    if values.ndim > 2 or not values.size or (wanted and values.shape[1] != len(wanted)):
        shape = f"(rows, {len(wanted) if wanted else 'columns'})"
        raise InputError(f"{path}: the array must have the shape {shape}, not {values.shape}.")
    for row, column in np.argwhere(np.isinf(values) if allow_missing else ~np.isfinite(values))[:1]:
        raise InputError(
            f"{path}, row {row + 1}, column {column + 1}: {values[row, column]} is not a finite "
            "number. Correct it."
        )
    labels = [
        v.ravel() for k, v in arrays.items() if k in ("name", "names") and v.dtype.kind == "U"
    ]
    names = tuple(labels[0].tolist()) if labels and len(labels[0]) == len(values) else None
    headings = wanted or [str(i + 1) for i in range(values.shape[1])]
    return Table(values.astype(np.float64), tuple(headings), names)
