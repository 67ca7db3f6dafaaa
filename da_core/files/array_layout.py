"""Finding the times, the readings and the sensors' names among the arrays of a binary file."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.binary import pick
from da_core.files.names import clean_name
from da_core.files.options import ReadingOptions, choose_time, is_ignored
from da_core.files.stored import Stored
from da_core.files.times import time_heading

_READINGS = ("observed", "readings", "observations", "values", "data", "y")
_NAMES = ("sensor", "sensors", "names", "name", "sensor_names")
_DESCRIBING = ("bounds", "climatology", "coordinates", "ancillary_variables")


class Series(NamedTuple):
    """An array whose axis `axis` runs over time, and the columns that it gives."""

    array: Stored
    axis: int
    columns: slice = slice(None)

    @property
    def width(self) -> int:
        others = [n for axis, n in enumerate(self.array.shape) if axis != self.axis]
        return len(range(min(math.prod(others), 2**62))[self.columns])

    def block(self, start: int, stop: int) -> NDArray[Any]:
        """The rows from `start` to `stop`, with the shape (rows, columns)."""
        values = self.array.read((*[slice(None)] * self.axis, slice(start, stop)))
        return np.moveaxis(values, self.axis, 0).reshape(stop - start, -1)[:, self.columns]


class ArrayLayout:
    """The parts of a recording, as the user states them or as names and shapes show.

    `times` has `length` rows. The columns of `readings` stand side by side. With `interval`, one
    of the readings stands in for the times.
    """

    def __init__(self, arrays: dict[str, Stored], path: Path, options: ReadingOptions) -> None:
        self.arrays = arrays = _with_fields(arrays, path)
        self.path = path
        data, time = self._data(options), options.time or self._time_name(options)
        data.pop(time, None)
        listing = ", ".join(f"{k[:40]} {v.shape}" for k, v in list(arrays.items())[:12])
        holds = f"It holds {listing or 'nothing that can be read'}{', …' * (len(arrays) > 12)}."
        largest = max(data.values(), key=lambda array: array.size, default=Stored.of(np.empty(())))
        if time:
            array = pick(arrays, time, path)
            self.times = Series(array, int(np.argmax(array.shape or 0)))
            if (array.size and not _is_vector(array)) or array.dtype.kind not in "iufmMUSO":
                raise InputError(
                    f'{path}: the times "{time}" must be a list of numbers or dates, not '
                    f"{array.dtype} of the shape {array.shape}. Set time to the right variable."
                )
        elif options.interval and largest.shape:
            self.times = Series(
                largest, int(np.argmax(largest.shape)) if _is_vector(largest) else 0
            )
        elif len(data) == 1 and len(largest.shape) == 2 and largest.shape[1] > 1:
            self.times = Series(largest, 0, slice(0, 1))
        else:
            raise InputError(
                f"{path} has no variable called time, and is not one table with the times in its "
                f"first column. {holds} Name the times and the readings, as in "
                'time = "t" and variable = "pressure", or set interval if it has no times.'
            )
        if not self.times.array.size:
            raise InputError(f"{path} has no readings: it is empty. Check how it was saved.")
        self.length = self.times.array.shape[self.times.axis]
        timed = {name: array for name, array in data.items() if self._time_axes(array)}
        if name := options.variable or self._matrix_name(timed):
            series = self._along(name)._replace(columns=slice(self.times.columns.stop, None))
            self.readings, self.names = [series], self._sensor_names(name, series)
            units = _labels(arrays.get("sensor_units"))
            unit = [series.array.text("units")] * min(series.width, limits.COLUMNS)
            self.units = units if len(units) == series.width else unit
        elif timed:
            self.readings, self.names = list(map(self._along, timed)), list(map(_last_part, timed))
            self.units = [array.text("units") for array in timed.values()]
        else:
            raise InputError(
                f"{path}: no array of numbers has a value for each of the {self.length} times in "
                f'"{time}". {holds}'
            )

    def _data(self, options: ReadingOptions) -> dict[str, Stored]:
        """The arrays that could be readings. CF's bounds, places and flags only describe others."""
        if options.variable is not None:
            return {options.variable: pick(self.arrays, options.variable, self.path)}
        others = {k for name in self.arrays for key in _DESCRIBING for k in self._listed(name, key)}
        others |= {k for k in self.arrays if re.search(r"(?i)time_(bnds|bounds)$", k)}
        others |= {k for k, v in self.arrays.items() if v.text("flag_meanings")}
        data = {k: v for k, v in self.arrays.items() if v.numeric and not is_ignored(options, k)}
        return {k: v for k, v in data.items() if k not in others}

    def _listed(self, name: str, key: str) -> list[str]:
        """The variables that an attribute of `name` lists, in its group or at the top."""
        words, group = self.arrays[name].text(key).split(), name.rpartition("/")[0]
        return [f"{place}/{word}".lstrip("/") for word in words for place in (group, "")]

    def _time_name(self, options: ReadingOptions) -> str:
        arrays = {k: v for k, v in self.arrays.items() if not is_ignored(options, k)}
        arrays.pop(options.variable or "", None)
        found = [name for name in arrays if time_heading(_last_part(name))] or [
            name
            for name, array in arrays.items()
            if (array.text("standard_name") == "time" or array.text("axis") == "T")
            or (" since " in array.text("units").lower() and array.dimensions == (name,))
        ]
        found = ["time"] if "time" in found else found
        chosen = choose_time(found, list(map(_last_part, found)), options, str(self.path))
        return "" if chosen is None else found[chosen]

    def _time_axes(self, array: Stored) -> list[int]:
        axes = [axis for axis, length in enumerate(array.shape) if length == self.length]
        if array.dimensions and (dimensions := self.times.array.dimensions):
            return [axis for axis in axes if array.dimensions[axis] == dimensions[self.times.axis]]
        return axes

    def _matrix_name(self, timed: dict[str, Stored]) -> str | None:
        """The one array that holds every sensor's readings, or `None` if each has its own."""
        matrices = [name for name, array in timed.items() if array.size > 8 * self.length]
        for word in _READINGS:
            for name in matrices or (timed if len(timed) == 1 or word == "observed" else ()):
                if _last_part(name).lower() == word:
                    return name
        if len(matrices) > 1:
            raise InputError(
                f"{self.path}: {' and '.join(matrices[:5])} could each be the readings. "
                f'Choose one, as in variable = "{matrices[0]}".'
            )
        return next(iter(matrices), None)

    def _along(self, name: str) -> Series:
        axes = self._time_axes(array := self.arrays[name])
        if self.length == 1 and not axes and len(array.shape) == 1 and array.numeric:
            return Series(Stored((1, *array.shape), array.dtype, lambda _: array.read(())[None]), 0)
        if not axes or len(array.shape) > 2 or not array.numeric:
            raise InputError(
                f'{self.path}: "{name}" must be real numbers of the shape ({self.length}, '
                f"sensors), for the {self.length} times, not {array.dtype} of the shape "
                f"{array.shape}. Reshape it, or set variable to another."
            )
        return Series(array, axes[0])

    def _sensor_names(self, readings: str, series: Series) -> list[str] | None:
        own = tuple(dim for axis, dim in enumerate(series.array.dimensions) if axis != series.axis)
        beside = [k for k, v in self.arrays.items() if not own or v.dimensions in (own, ())]
        usual = [name for name in self.arrays if _last_part(name).lower() in _NAMES]
        marked = [name for name in beside if self.arrays[name].text("cf_role")]
        listed = [k for k in self._listed(readings, "coordinates") if k in beside]
        listed = [name for name in listed if re.search("(?i)name|label|id$|station$", name)]
        for name in (*own, *(k for k in usual if k in beside), *marked, *listed, *usual):
            if labels := _labels(self.arrays.get(name)):
                if len(labels) != series.width:
                    raise InputError(
                        f'{self.path}: "{name}" has {len(labels)} names for {series.width} columns '
                        "of readings. Give one name for each."
                    )
                return labels
        return None


def _with_fields(arrays: dict[str, Stored], path: Path) -> dict[str, Stored]:
    """The arrays, or the fields of the one structured array, which is a table."""
    if len(arrays) != 1 or not (table := next(iter(arrays.values()))).dtype.names:
        return arrays
    limits.check_size(str(path), table.size, limits.ARRAY_BYTES, "Save it as a plain array.")

    def field(name: str) -> Stored:
        kind = table.dtype[name]
        return Stored(table.shape, kind, lambda index: table.read(index)[name], whole=table.whole)

    return {name: field(name) for name in table.dtype.names}


def _last_part(name: str) -> str:
    return name.replace("/", ".").rpartition(".")[2]


def _is_vector(array: Stored) -> bool:
    return bool(array.shape) and math.prod(array.shape) == max(array.shape)


def _labels(array: Stored | None) -> list[str]:
    if array is None or array.size > limits.LINE_CHARACTERS * 4 or array.dtype.kind not in "USO":
        return []
    return [clean_name(str(value)) for value in array.read(()).flat]
