"""A result as one CSV table."""

import warnings
from collections.abc import Sequence
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.errors import EllidaWarning, InputError
from da_core.files.csv_output import write_csv
from da_core.pieces import row_ranges

if TYPE_CHECKING:
    import xarray as xr

_SPREADSHEET_COLUMNS = 16_384
_FIRST = ("mean", "spread")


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
