"""Scoring a series of estimates against measured values, at their own time or a later one."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from da_core.arrays import Array
from da_core.periods import nearest
from da_core.pieces import NORMAL_95, row_ranges, scored_truth, scoring_window

if TYPE_CHECKING:
    import xarray as xr

Near = Callable[[Array, Array], Array]  # Moves values by whole periods, towards a reference.


class Score(NamedTuple):
    """Over the values that were both estimated and measured. An estimate that broke down counts."""

    rmse: float
    coverage: float  # Of the 90% interval.
    held_rmse: float


def score(
    result: "xr.Dataset", mean: str, spread: str, measured: str, lead: float = 0.0, held: str = ""
) -> Score:
    """Compare the named variables over the scoring window, with `measured` taken `lead` later.

    `held` names the estimate of the present, which stands for a forecast that nothing changes.
    Values that wrap round have their periods beside the mean, as `MEAN_period`.
    """
    times, width = result["time"].values, math.prod(result[mean].shape[1:])
    count, totals = 0, np.zeros(3)
    for rows in row_ranges(scoring_window(result), width):
        near: Near = _as_given
        if f"{mean}_period" in result:
            near = partial(_on_branch, _rows(result, f"{mean}_period", rows))
        target = _at(result, measured, times, times[rows] + lead, near) if lead else None
        target = _rows(result, measured, rows) if target is None else target
        spreads = _rows(result, spread, rows)
        both = ~np.isnan(spreads) & ~np.isnan(target)
        errors = np.abs(near(_rows(result, mean, rows), target) - target)[both]
        stale = (near(_rows(result, held, rows), target) - target)[both] if held else np.zeros(1)
        with np.errstate(over="ignore"):
            squares = np.where(np.isnan(errors), np.inf, errors**2).sum()
            totals += squares, np.sum(errors <= NORMAL_95 * spreads[both]), np.sum(stale**2)
        count += len(errors)
    squares, inside, stale_squares = totals / count if count else np.full(3, np.nan)
    return Score(math.sqrt(squares), float(inside), math.sqrt(stale_squares))


def _as_given(values: Array, reference: Array) -> Array:
    return values


def _on_branch(periods: Array, values: Array, reference: Array) -> Array:
    return nearest(values.ravel(), reference.ravel(), periods.ravel()).reshape(values.shape)


def _rows(result: "xr.Dataset", name: str, rows: slice) -> Array:
    values = scored_truth(result, rows) if name == "truth" else result.variables[name][rows].values
    if name == "observed" and "rejected" in result:
        values = np.where(result.variables["rejected"][rows].values > 0, np.nan, values)
    return values.reshape(len(values), -1)


def _at(result: "xr.Dataset", name: str, times: Array, wanted: Array, near: Near) -> Array:
    """A variable at rising times: linear between its rows, and NaN after the last."""
    slack = 1e-9 * (wanted[-1] - times[0]) + 1e-15 * abs(wanted[-1])
    after = np.minimum(np.searchsorted(times, wanted - slack), len(times) - 1)
    before = np.where(np.abs(times[after] - wanted) <= slack, after, np.maximum(after - 1, 0))
    values = _rows(result, name, slice(before[0], after[-1] + 1))
    span = times[after] - times[before]
    share = (wanted - times[before]) / np.where(span > 0, span, np.inf)
    share[wanted > times[-1] + slack] = np.nan
    low, high = values[before - before[0]], values[after - before[0]]
    return np.asarray(low + share[:, None] * (near(high, low) - low))
