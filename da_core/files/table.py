"""Small tables that are read whole: sensor positions, noise levels, matrices."""

import math
import os
from array import array
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np

from da_core.arrays import Array
from da_core.errors import InputError, suggestion
from da_core.files.binary import binary_format, read_arrays
from da_core.files.cells import Numbers
from da_core.files.delimited import Delimited
from da_core.files.layout import NAME_HEADINGS, content
from da_core.files.names import check_distinct, clean_name, is_among, normal_name, quoted
from da_core.files.text import label, read_lines
from da_core.files.times import time_heading
from da_core.units import unit_factor

_NOISE = "noise_std"
_AXES = ("x", "y", "z")


@attrs.frozen(eq=False)
class Table:
    """The numbers of a table file.

    Args:
        values: The shape is (rows, columns).
        columns: The columns' names, or "1", "2", … if the file has no header.
        names: The rows' names, if the file has a column of them.
        units: The unit that the file states for each column, or "".
        texts: The cells of each column of text, by its name.
    """

    values: Array
    columns: tuple[str, ...]
    names: tuple[str, ...] | None = None
    units: tuple[str, ...] = ()
    texts: Mapping[str, Sequence[str]] = attrs.field(factory=dict)


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | Mapping[str, str] | None = None,
    *,
    allow_missing: bool = False,
) -> Table:
    """Read a table in text, or the one array of a NumPy, MATLAB or netCDF file.

    Returns a table with its numbers as `values` (rows, columns), and its rows' `names` if any.

    Args:
        path: The file.
        columns: The columns to take, by name and in this order. A file with no header must have
            just these. By default, every column of numbers but `noise_std`. A mapping such as
            `{"x": "m", "z": "m"}` also gives the unit in which each is wanted: another in the
            file is converted, and one that is unknown or of the wrong kind is refused. `{"*": "m"}`
            takes the default columns, all in that unit.
        allow_missing: Whether an empty cell gives NaN, and not an `InputError`.
    """
    path, units = Path(path), columns if isinstance(columns, Mapping) else {}
    columns = None if columns is None or "*" in units else tuple(columns)
    if binary_format(path):
        return _binary_table(path, columns, allow_missing)
    keys = {normal_name(name) for name in (*(columns or ("x", "y")), _NOISE)}

    def is_key(cell: str) -> bool:
        word = normal_name(cell.partition("(")[0].partition("[")[0])
        return word in keys or word in NAME_HEADINGS or time_heading(cell) is not None

    lines = content(read_lines(path), label(path), skip=0, named_rows=True)
    table = Delimited(path, lines, is_key, separator=None)
    naming = _name_column(table, columns or ())
    chosen = _choose(table, columns, naming)
    headings = columns or [table.names[i] or str(n + 1) for n, i in enumerate(chosen)]
    numbers = Numbers(None, (row[i] for row in table.sample for i in chosen))
    values, names = array("d"), dict[str, tuple[str, int]]()
    # A model has no unit of length to convert to, but its coordinates must share one.
    axes = {x: table.units[i] for x, i in zip(columns or (), chosen, strict=False) if x in _AXES}
    shared = dict.fromkeys(axes, unit) if (unit := next(filter(None, axes.values()), "")) else {}
    factors = _factors(table, chosen, headings, {**shared, **units})
    texts = {i: list[str]() for i in table.used if i not in chosen and table.holds_text(i)}
    for line, cells in table:
        for i, words in texts.items():
            words.append(clean_name(cells[i]))
        row = table.values((line, cells), chosen, numbers, lambda _: "Write a plain number.")
        if not allow_missing and any(gaps := list(map(math.isnan, row))):
            problem = "the value is missing. Fill it in, or delete the row."
            raise table.fault(line, chosen[gaps.index(True)], problem)
        values.extend(row)
        if naming is not None:
            if problem := _name_problem(name := clean_name(cells[naming]), names):
                raise table.fault(line, naming, problem)
            names[normal_name(name)] = name, line
    spellings = tuple(name for name, _ in names.values()) or None
    return Table(
        np.array(values).reshape(-1, len(chosen)) * factors,
        tuple(headings),
        spellings,
        tuple(table.units[i] for i in chosen),
        {table.names[i]: words for i, words in texts.items()},
    )


def _factors(
    table: Delimited, chosen: Sequence[int], headings: Sequence[str], wanted: Mapping[str, str]
) -> list[float]:
    """What turns each column into its wanted unit."""
    factors = []
    for name, unit in zip(headings, (table.units[i] for i in chosen), strict=True):
        try:
            target = wanted.get(name, wanted.get("*"))
            factors.append(unit_factor(unit, target) if unit and target else 1.0)
        except InputError as error:
            raise InputError(f"{table.place}, column {name}: {error}") from None
    return factors


def _name_column(table: Delimited, wanted: Sequence[str]) -> int | None:
    keys = [normal_name(name) for name in table.names]
    named = [keys.index(word) for word in NAME_HEADINGS if word in keys]
    choices = [*named, 0] if table.holds_text(0) else named
    return next((i for i in choices if not is_among(wanted, table.names[i])), None)


def _choose(table: Delimited, wanted: Sequence[str] | None, naming: int | None) -> list[int]:
    numeric = [i for i in table.used if i != naming and not table.holds_text(i)]
    if wanted is None:
        chosen = [i for i in numeric if not is_among([_NOISE], table.names[i])] or numeric
        if not chosen:
            raise InputError(f"{table.file} has no column of numbers. Check its separator.")
        check_distinct([table.names[i] for i in chosen], table.place)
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
    check_distinct([name for name in table.names if is_among(wanted, name)], table.place)
    return [headings.index(normal_name(name)) for name in wanted]


def _name_problem(name: str, earlier: dict[str, tuple[str, int]]) -> str:
    if not (key := normal_name(name)):
        return "the name is missing. Give each row a name of its own."
    if key in earlier:
        return f"{quoted(name)} is also the name on line {earlier[key][1]}. Rename one of them."
    is_total = earlier and key.rstrip(":") in ("total", "totals", "sum", "average")
    return f"{quoted(name)} looks like a row of totals. Delete or rename it." if is_total else ""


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
    labels = [v for k, v in arrays.items() if k in ("name", "names") and v.dtype.kind == "U"]
    names = tuple(labels[0].ravel().tolist()) if labels and labels[0].size == len(values) else None
    headings = wanted or [str(i + 1) for i in range(values.shape[1])]
    return Table(values.astype(np.float64), tuple(headings), names, ("",) * len(headings))
