"""A result as one CSV table."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.errors import EllidaWarning, InputError
from da_core.files.csv_output import csv_line
from da_core.files.durable import new_text

if TYPE_CHECKING:
    import xarray as xr

_CELLS_IN_A_PIECE = 250_000
_SPREADSHEET_COLUMNS = 16_384
_FIRST = ("mean", "spread")


def write_table(result: "xr.Dataset", path: Path, names: Sequence[str] | None = None) -> None:
    """A table with a row for each time, and a column for each number that changes with time."""
    if names is None:
        timed = [str(name) for name, value in result.data_vars.items() if "time" in value.dims]
        names = sorted(timed, key=lambda name: name not in _FIRST)
    along = _row_dimension(result, names)
    variables = [
        result[name].expand_dims(along) if not result[name].ndim else result[name] for name in names
    ]
    variables = [variable.transpose(along, ...) for variable in variables]
    labels = result[along].values.tolist() if along in result.dims else [0]
    header = _distinct([along, *(column for each in variables for column in _columns(each))])
    if len(header) > _SPREADSHEET_COLUMNS:
        text = (
            f"{path} has {len(header):,} columns, and a spreadsheet shows "
            f"{_SPREADSHEET_COLUMNS:,}. Choose fewer with --variables."
        )
        warnings.warn(text, EllidaWarning, stacklevel=2)
    step = max(1, _CELLS_IN_A_PIECE // len(header))
    with new_text(path) as file:
        file.write(csv_line(header) + "\n")
        for first in range(0, len(labels), step):
            rows = slice(first, first + step)
            pieces = [_rows(variable[rows].values) for variable in variables]
            for label, *cells in zip(labels[rows], *pieces, strict=True):
                file.write(csv_line(itertools.chain([label], *cells)) + "\n")


def _row_dimension(result: "xr.Dataset", names: Sequence[str]) -> str:
    dims = [result[name].dims or ("row",) for name in names]
    shared = [str(dim) for dim in dims[0] if all(dim in each for each in dims)]
    if not shared:
        listed = ", ".join(f"{name} {result[name].dims}" for name in names)
        raise InputError(f"these share no dimension for the rows: {listed}. Export them apart.")
    return "time" if "time" in shared else shared[0]


def _columns(variable: "xr.DataArray") -> Iterator[str]:
    labels = [variable[dim].values.tolist() for dim in variable.dims[1:]]
    return ("_".join(map(str, (variable.name, *each))) for each in itertools.product(*labels))


def _distinct(columns: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for column in columns:
        while column in taken:
            column += "_"
        taken[column] = None
    return list(taken)


def _rows(values: Any) -> Any:
    values = values.astype(np.int8) if values.dtype.kind == "b" else values
    return values.reshape(len(values), values[0].size).tolist()
