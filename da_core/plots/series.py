"""Taking from a result no more than a picture can show, so that it need not fit in memory."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, brief
from da_core.errors import InputError, suggestion

if TYPE_CHECKING:
    import xarray as xr

Choice: TypeAlias = Sequence[int | str] | int | str | None
"""Components or sensors, by name or by position. `None` leaves the choice to the plot."""

POINTS = 1500
_LARGEST = 1e150


def require(result: "xr.Dataset", *names: str, why: str = "") -> None:
    """Raise `InputError` unless `result` is a result that has these variables."""
    if not hasattr(result, "data_vars"):
        raise InputError(f"A plot takes a result, not {brief(result)}. Open one with load_result.")
    for name in ("time", *names):
        if name not in result.variables:
            raise InputError(f'The result has no "{name}" to draw. {why}'.strip())


def drawable(values: Any) -> Array:
    """Values as floats, with those of a diverged run cut to what an axis can hold."""
    return np.clip(np.asarray(values, dtype=np.float64), -_LARGEST, _LARGEST)


def evenly(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` of `count` positions, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))


def chosen(result: "xr.Dataset", dimension: str, choice: Choice, most: int) -> list[int]:
    """The positions along `dimension` that the user chose, or else a few from all along it."""
    count = result.sizes[dimension]
    if choice is None:
        return _of_each_kind(result[dimension].values, most)
    names = [str(name) for name in result[dimension].values]
    positions = []
    for item in [choice] if isinstance(choice, str | int | np.integer) else choice:
        if isinstance(item, Integral) and -count <= int(item) < count:
            positions.append(int(item) % count)
        elif item in names:
            positions.append(names.index(str(item)))
        else:
            raise InputError(
                f"The result has no {dimension} {brief(item)} among its {count}. "
                + suggestion(str(item), names[:2000])
            )
    return positions


def _of_each_kind(names: NDArray[Any], most: int) -> list[int]:
    """Positions shared among kinds of name, so that x0, y0, x1, y1, … does not give x alone."""
    kinds: dict[str, list[int]] = {}
    if len(names) > most and names.dtype.kind in "UO":
        for position, name in enumerate(names):
            kinds.setdefault(re.sub(r"\d+", "", str(name)), []).append(position)
    if not 1 < len(kinds) <= most:
        return list(map(int, evenly(len(names), most)))
    share = most // len(kinds)
    return sorted(kind[i] for kind in kinds.values() for i in evenly(len(kind), share))


def columns(result: "xr.Dataset", name: str, positions: Sequence[int]) -> Array:
    """Some columns of a variable over (time, state) or (time, sensor)."""
    return drawable(np.column_stack([result.variables[name][:, i].values for i in positions]))


def extremes(values: Array) -> NDArray[np.intp]:
    """The positions that keep a long curve's outline: its spikes, its ends and its long gaps."""
    count = len(values)
    if count <= 2 * POINTS:
        return np.arange(count)
    width = -(-count // POINTS)
    bins = np.pad(values, (0, -count % width), constant_values=np.nan).reshape(-1, width)
    lowest = np.where(np.isnan(bins), np.inf, bins).argmin(axis=1)
    highest = np.where(np.isnan(bins), -np.inf, bins).argmax(axis=1)
    starts = np.arange(len(bins)) * width
    return np.unique(np.concatenate([starts + lowest, starts + highest, [0, count - 1]]))


def envelope(x: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A band with few enough points to draw, which covers all of the given one."""
    if len(x) <= 2 * POINTS:
        return x, low, high
    starts = evenly(len(x), POINTS)
    return x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def unit_of(result: "xr.Dataset", dimension: str, position: int) -> str:
    """The unit of a component or a sensor, or nothing."""
    units = result.variables.get(f"{dimension}_units")
    return "" if units is None else str(units[position].values)
