"""Reading a result a part at a time, so that it need not fit in memory."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

NORMAL_95 = 1.6448536269514722
"""A result's 90% interval is its mean ± this many spreads."""

_CELLS_IN_A_PIECE = 100_000


def row_ranges(rows: slice, width: int, least: int = 1) -> Iterator[slice]:
    """`rows` of this width, cut into ranges that are small enough to read at once."""
    step = max(least, _CELLS_IN_A_PIECE // max(1, width))
    for first in range(rows.start, rows.stop, step):
        yield slice(first, min(first + step, rows.stop))


def pieces(result: "xr.Dataset", name: str, rows: slice = slice(None)) -> Iterator[NDArray[Any]]:
    """A variable over time and one more dimension, some rows at a time."""
    variable = result.variables[name]
    for part in row_ranges(slice(*rows.indices(variable.shape[0])), variable.shape[1]):
        yield variable[part].values


def scored_truth(result: "xr.Dataset", index: Any) -> NDArray[Any]:
    """That part of the truth (time, state), in the form that the estimate was scored against."""
    truth = result.variables["truth"][index].values
    if "nearest_truth" not in result:
        return truth
    nearest = result.variables["nearest_truth"][index].values
    return np.where(np.isnan(nearest), truth, nearest)


def scoring_window(result: "xr.Dataset") -> slice:
    """The cycles in the result's scoring window, or all of them if it has none."""
    times = result.variables["time"].values
    first, last = result.attrs.get("window", (-math.inf, math.inf))
    # A time such as 8000 × 0.001 may miss the window's edge by a rounding error.
    first, last = first - 1e-12 * abs(first), last + 1e-12 * abs(last)
    return slice(int(np.searchsorted(times, first)), int(np.searchsorted(times, last, "right")))
