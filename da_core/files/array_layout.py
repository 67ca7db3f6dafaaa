"""Finding the times, the readings and the sensors' names among the arrays of a binary file."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.binary import pick
from da_core.files.names import clean_name
from da_core.files.options import ReadingOptions, is_ignored
from da_core.files.stored import Index, Stored
from da_core.files.times import time_heading

_READINGS = ("observed", "readings", "observations", "values", "data", "y")
_NAMES = ("sensor", "sensors", "names", "name", "sensor_names")


class Series(NamedTuple):
    """An array whose axis `axis` runs over time, and the columns that it gives."""

    array: Stored
    axis: int
    columns: slice = slice(None)

    @property
    def length(self) -> int:
        return self.array.shape[self.axis]

    @property
    def width(self) -> int:
        others = [n for axis, n in enumerate(self.array.shape) if axis != self.axis]
        return len(range(min(math.prod(others), 2**62))[self.columns])

    def block(self, start: int, stop: int) -> NDArray[Any]:
        """The rows from `start` to `stop`, with the shape (rows, columns)."""
        values = self.array.read((*[slice(None)] * self.axis, slice(start, stop)))
        return np.moveaxis(values, self.axis, 0).reshape(stop - start, -1)[:, self.columns]


class ArrayLayout(NamedTuple):
    """The parts of a recording. The readings' columns stand side by side."""

    times: Series
    readings: list[Series]
    names: list[str] | None
    units: list[str]


def find_arrays(arrays: dict[str, Stored], path: Path, options: ReadingOptions) -> ArrayLayout:
    """The layout of a file's arrays, as the user states it or as their names and shapes show."""
    arrays = _with_fields(arrays, path)
    time_name = options.time or _time_name(arrays, path, options)
    if time_name is None:
        return _times_in_first_column(arrays, path, options)
    time = pick(arrays, time_name, path)
    if (time.size and not _is_vector(time)) or time.dtype.kind not in "iufMUSO":
        raise InputError(
            f'{path}: the times "{time_name}" must be a list of numbers or dates, not '
            f"{time.dtype} of the shape {time.shape}. Set time to the right variable."
        )
    if not time.size:
        raise InputError(f'{path} has no readings: "{time_name}" is empty. Check how it was saved.')
    times = Series(time, int(np.argmax(time.shape)))
    others = {
        name: array
        for name, array in arrays.items()
        if name != time_name and array.numeric and not is_ignored(options, name)
    }
    if options.variable is not None:
        pick(arrays, options.variable, path)
    name = options.variable or _matrix_name(others, times, path)
    if name is not None:
        series = _along(arrays[name], name, times, path)
        names = _sensor_names(arrays, series, path)
        return ArrayLayout(times, [series], names, _units(arrays, series))
    vectors = {k: v for k, v in others.items() if _is_vector(v) and _time_axes(v, times)}
    if not vectors:
        raise InputError(
            f"{path}: no array of numbers has a value for each of the {times.length} times in "
            f'"{time_name}". It holds {_listing(arrays)}.'
        )
    readings = [_along(array, name, times, path) for name, array in vectors.items()]
    units = [str(array.attributes.get("units", "")) for array in vectors.values()]
    return ArrayLayout(times, readings, [_last_part(name) for name in vectors], units)


def _with_fields(arrays: dict[str, Stored], path: Path) -> dict[str, Stored]:
    """The arrays, or the fields of the one structured array, which is a table."""
    if len(arrays) != 1 or not (table := next(iter(arrays.values()))).dtype.names:
        return arrays

    def field(name: str) -> Stored:
        def read(index: Index) -> NDArray[Any]:
            return table.read(index)[name]

        return Stored(table.shape, table.dtype[name], read, whole=table.whole)

    limits.check_size(str(path), table.size, limits.ARRAY_BYTES, "Save it as a plain array.")
    return {name: field(name) for name in table.dtype.names}


def _last_part(name: str) -> str:
    return name.replace("/", ".").rpartition(".")[2]


def _is_vector(array: Stored) -> bool:
    return bool(array.shape) and math.prod(array.shape) == max(array.shape)


def _listing(arrays: dict[str, Stored]) -> str:
    listed = [f"{name[:40]} {array.shape}" for name, array in list(arrays.items())[:12]]
    return ", ".join(listed) + ", …" * (len(arrays) > 12) or "nothing that can be read"


def _time_name(arrays: dict[str, Stored], path: Path, options: ReadingOptions) -> str | None:
    found = [name for name in arrays if time_heading(_last_part(name))]
    found = [name for name in found if name != options.variable]
    found = [name for name in found if _last_part(name).lower() != "t"] or found
    found = [name for name in found if _last_part(name) != "T"] or found
    if len(found) > 1 and "time" not in found:
        raise InputError(
            f"{path}: {' and '.join(found[:5])} could each be the time. "
            f'Choose one, as in time = "{found[0]}".'
        )
    return "time" if "time" in found else next(iter(found), None)


def _times_in_first_column(
    arrays: dict[str, Stored], path: Path, options: ReadingOptions
) -> ArrayLayout:
    numeric = [array for array in arrays.values() if array.numeric]
    if options.variable is not None:
        numeric = [pick(arrays, options.variable, path)]
    table = numeric[0] if len(numeric) == 1 else None
    if table is None or not table.numeric or len(table.shape) != 2 or table.shape[1] < 2:
        raise InputError(
            f"{path} has no variable called time, and is not one table with the times in its "
            f"first column. It holds {_listing(arrays)}. Name the times and the readings, as in "
            'time = "t" and variable = "pressure".'
        )
    series = Series(table, 0, slice(1, None))
    names = _sensor_names(arrays, series, path)
    return ArrayLayout(Series(table, 0, slice(0, 1)), [series], names, [])


def _time_axes(array: Stored, times: Series) -> list[int]:
    if array.dimensions and times.array.dimensions:
        wanted = times.array.dimensions[times.axis]
        axes = [axis for axis, name in enumerate(array.dimensions) if name == wanted]
        return [axis for axis in axes if array.shape[axis] == times.length]
    return [axis for axis, length in enumerate(array.shape) if length == times.length]


def _matrix_name(arrays: dict[str, Stored], times: Series, path: Path) -> str | None:
    """The one array that holds every sensor's readings, or `None` if each has its own."""
    timed = {name: array for name, array in arrays.items() if _time_axes(array, times)}
    matrices = [name for name, array in timed.items() if array.size > 8 * times.length]
    for word in _READINGS:
        for name in matrices or (timed if len(timed) == 1 or word == "observed" else ()):
            if _last_part(name).lower() == word:
                return name
    if len(matrices) > 1:
        raise InputError(
            f"{path}: {' and '.join(matrices[:5])} could each be the readings. "
            f'Choose one, as in variable = "{matrices[0]}".'
        )
    return next(iter(matrices), None)


def _along(array: Stored, name: str, times: Series, path: Path) -> Series:
    axes = _time_axes(array, times)
    if times.length == 1 and not axes and len(array.shape) == 1:
        row = Stored((1, *array.shape), array.dtype, lambda index: array.read(())[None])
        array, axes = row, [0]
    if not axes or len(array.shape) > 2 or not array.numeric:
        raise InputError(
            f'{path}: "{name}" must be real numbers of the shape ({times.length}, sensors), for '
            f"the {times.length} times, not {array.dtype} of the shape {array.shape}. "
            "Reshape it, or set variable to another."
        )
    return Series(array, axes[0])


def _labels(array: Stored | None) -> list[str] | None:
    if array is None or array.size > limits.LINE_CHARACTERS * 4:
        return None
    if array.dtype.kind not in "USO":
        return None
    return [clean_name(str(value)) for value in array.read(()).flat]


def _sensor_names(arrays: dict[str, Stored], series: Series, path: Path) -> list[str] | None:
    own = [name for axis, name in enumerate(series.array.dimensions) if axis != series.axis]
    for name in (*own, *(name for name in arrays if _last_part(name).lower() in _NAMES)):
        if labels := _labels(arrays.get(name)):
            if len(labels) != series.width:
                raise InputError(
                    f'{path}: "{name}" has {len(labels)} names for {series.width} columns of '
                    "readings. Give one name for each."
                )
            return labels
    return None


def _units(arrays: dict[str, Stored], series: Series) -> list[str]:
    if (units := _labels(arrays.get("sensor_units"))) and len(units) == series.width:
        return units
    unit = series.array.attributes.get("units")
    return [str(unit)] * min(series.width, limits.COLUMNS) if unit else []
