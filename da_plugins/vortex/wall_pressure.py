"""A recorder of the pressure along the whole wall, and of its error."""

import math
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import da_core
from da_core import Array, Cycle, EllidaWarning, InputError, Outputs, Recorder, fields
from da_plugins.vortex.flow import Flow
from da_plugins.vortex.pressure import Pressure

if TYPE_CHECKING:
    import xarray as xr

_GRID = np.arange(-15, 111) / 10
_SAME_TIME = 1e-9  # Relative: a time in a file and a multiple of a step differ by rounding.


def _reference(value: Any) -> Path | Array | None:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    return None if value is None else fields.array(value, "reference", "times", "1 + points")


def _grid(value: Any) -> Array | None:
    return None if value is None else fields.array(value, "WallPressure: x", "points")


@attrs.frozen(eq=False)
class WallPressure(Recorder):
    """Records `wall_pressure`, the members' median pressure along y = 0, over (time, wall_x).

    With a reference, or a twin's truth, it adds `wall_pressure_error`: the RMS difference along
    the wall at each time. `pressure_error` is the mean of that over the scoring window.

    Args:
        flow: A flow beside a wall.
        reference: The noise-free pressure. Either a table file with a `time` column and a column
            for each point, headed by its x; or an array whose rows are a time and then the
            pressure at each of `x`. Cycles at those times are scored.
        x: The points along the wall. By default, those of the file, or else −1.5, −1.4, …, 11.
        every: Record after this many cycles, and at the reference's times. Others hold NaN.
    """

    flow: Flow = attrs.field(validator=fields.instance(Flow))
    reference: Path | Array | None = attrs.field(default=None, converter=_reference)
    x: Array | None = attrs.field(default=None, converter=_grid)
    every: int = attrs.field(default=1, validator=fields.count(at_least=1))
    _operator: Pressure = attrs.field(init=False, repr=False)
    _table: Array | None = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.flow.boundary != "wall":
            raise InputError(
                f'WallPressure needs a flow with boundary = "wall", not "{self.flow.boundary}". '
                "Remove this recorder."
            )
        x, table = _GRID if self.x is None else self.x, self.reference
        if isinstance(table, Path):
            if self.x is not None:
                raise InputError(f"WallPressure: {table} gives the points itself. Leave out `x`.")
            x, table = _read(table)
        if table is not None and table.shape[1] != 1 + len(x):
            raise InputError(
                f"WallPressure: each row of the reference must hold a time and the pressure at "
                f"{len(x)} points, not {table.shape[1]} numbers. Give its points as `x`."
            )
        if table is not None and (np.diff(table[:, 0]) <= 0).any():
            raise InputError("WallPressure: the reference's times must increase. Sort its rows.")
        object.__setattr__(self, "_operator", Pressure(self.flow, np.column_stack([x, 0 * x])))
        object.__setattr__(self, "_table", table)

    def record(self, cycle: Cycle) -> Outputs:
        true = self._tabulated(cycle.time)
        if true is None and (cycle.index + 1) % self.every:
            return {}
        if self._table is None and cycle.truth is not None:
            true = self._operator.observe(cycle.truth[None], cycle.time)[0]
        median = np.median(self._operator.observe(cycle.ensemble, cycle.time), axis=0)
        if true is None:
            return {"wall_pressure": (("wall_x",), median)}
        error = math.sqrt(np.mean((median - true) ** 2))
        return {"wall_pressure": (("wall_x",), median), "wall_pressure_error": error}

    def summarize(self, result: "xr.Dataset") -> Outputs:
        grid = {"wall_x": (("wall_x",), self._operator.sensors[:, 0])}
        if "wall_pressure_error" not in result:
            if self._table is None:
                return grid
            text = "WallPressure: no cycle was at one of the reference's times, so none is scored."
            warnings.warn(text, EllidaWarning, stacklevel=2)
            return {**grid, "pressure_error": math.nan}
        times, errors = result["time"].values, result["wall_pressure_error"].values
        first, last = result.attrs.get("window", (-math.inf, math.inf))
        slack = _SAME_TIME * abs(times)
        scored = errors[(first <= times + slack) & (times - slack <= last) & ~np.isnan(errors)]
        return {**grid, "pressure_error": scored.mean() if len(scored) else math.nan}

    def _tabulated(self, time: float) -> Array | None:
        if self._table is None:
            return None
        slack = _SAME_TIME * abs(time)
        row = int(np.searchsorted(self._table[:, 0], time - slack))
        found = row < len(self._table) and self._table[row, 0] <= time + slack
        return self._table[row, 1:] if found else None


def _read(path: Path) -> tuple[Array, Array]:
    """The points and the rows of a reference file."""
    table = da_core.read_table(path)
    try:
        x = [float(column.replace(",", ".")) for column in table.columns[1:]]
    except ValueError:
        x = []
    if not x:
        raise InputError(
            f"{path} must have a time column, and then a column for each point that is headed by "
            f"its x, as in time,-1.5,-1.4. Its header starts {','.join(table.columns[:3])}."
        )
    return fields.array(x, f"{path}: x"), fields.array(table.values, f"{path}: values")
