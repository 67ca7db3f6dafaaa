"""A recording in a binary file, read a block of rows at a time."""

import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.binary import pick
from da_core.files.cells import Numbers
from da_core.files.names import clean_name, is_among
from da_core.files.stored import Index, Stored
from da_core.files.times import Clock, choose_time, time_heading
from da_core.interfaces.recording import Reading
from da_core.pieces import row_ranges

if TYPE_CHECKING:
    from da_core.files.readings import FileReader

_READINGS = ("observed", "readings", "observations", "values", "data", "y")
_NAMES = ("sensor", "sensors", "names", "name", "sensor_names")
_COARSE = 4  # Times that are this few roundings apart are uneven by a quarter or more.
_DESCRIBING = ("bounds", "climatology", "coordinates", "ancillary_variables")


class ArrayPass:
    """One pass through a file's arrays, with the part that each plays.

    `times` and each of `readings` are tables of `length` rows. The readings stand side by side.
    """

    def __init__(self, arrays: dict[str, Stored], path: Path, options: "FileReader") -> None:
        self.arrays = arrays = _with_fields(arrays, path)
        self.place, self.options = str(path), options
        self.notes: list[str] = []
        _check_not_ragged(arrays, path)
        time = options.time or self._time_name()
        data = {name: array for name, array in self._data().items() if name != time}
        listing = ", ".join(f"{k[:40]} {v.shape}" for k, v in list(arrays.items())[:12])
        holds = f"It holds {listing or 'nothing that can be read'}{', …' * (len(arrays) > 12)}."
        largest = max(data.values(), key=lambda array: array.size, default=Stored.of(np.empty(())))
        times = pick(arrays, time, path) if time else largest
        if not times.size:
            raise InputError(f"{path} has no readings: it is empty. Check how it was saved.")
        if time and not (_is_vector(times) and times.dtype.kind in "iufmMUSO"):
            raise InputError(
                f'{path}: the times "{time}" must be a list of numbers or dates, not '
                f"{times.dtype} of the shape {times.shape}. Set time to the right variable."
            )
        is_table = not (time or (options.interval and times.shape))
        if is_table and not (len(data) == 1 and len(times.shape) == 2 and times.shape[1] > 1):
            raise InputError(
                f"{path} has no variable called time, and is not one table with the times in its "
                f"first column. {holds} Name the times and the readings, as in "
                'time = "t" and variable = "pressure", or set interval if it has no times.'
            )
        if is_table and times.shape[0] == 1:
            doubt = (
                f"its one row of {times.shape[1]} numbers may be a series with no times. If so, "
                "set interval to the time from one to the next"
            )
            if path.suffix.lower() == ".mat":  # MATLAB saves a vector so.
                raise InputError(
                    f"{path}: {doubt}. If not, save the time as a variable of its own."
                )
            self.notes.append(f"{doubt}. It is taken as one time and its readings.")
        self.times = _as_table(times, 0 if is_table else _time_axis(times), slice(1))
        self.length = self.times.shape[0]
        timed = {name: array for name, array in data.items() if self._time_axes(array)}
        if name := options.variable or self._matrix_name(timed):
            self.readings = [matrix := self._along(name, slice(is_table, None))]
            names, units = self._sensor_names(name, matrix), _labels(arrays.get("sensor_units"))
            if len(units) != matrix.shape[1]:
                units = [matrix.text("units")] * min(matrix.shape[1], limits.COLUMNS)
        elif timed:
            self.readings, names = list(map(self._along, timed)), list(map(_last_part, timed))
            units = [array.text("units") for array in timed.values()]
        else:
            raise InputError(
                f"{path}: no array of numbers has a value for each of the {self.length} times in "
                f'"{time}". {holds}'
            )
        self.width, ignore = self._checked_width(), options.ignore
        self.kept = [i for i in range(self.width) if not (names and is_among(ignore, names[i]))]
        self.names = names and [names[i] for i in self.kept]
        self.units = [units[i] for i in self.kept]
        unit = "s" if times.dtype.kind == "m" else "" if options.interval else times.text("units")
        self.clock = Clock(options, unit, times.text("calendar"))

    def __iter__(self) -> Iterator[Reading]:
        path, names, interval = self.place, self.names, self.options.interval
        gaps = list(Numbers(".", (), self.options.missing).gap_values)
        for rows in row_ranges(slice(0, self.length), self.width):
            stamps = np.r_[rows] * interval if interval else self.times.read((rows,))[:, 0]
            _check_resolution(stamps, path)
            block = np.hstack([table.read((rows,)) for table in self.readings])[:, self.kept]
            with np.errstate(all="ignore"):
                missing = np.isin(block, np.array(gaps, np.result_type(block, np.float32)))
                block = np.where(missing, np.nan, block.astype(np.float64))
            for row, column in np.argwhere(np.isinf(block))[:1]:
                raise InputError(
                    f"{path}, row {rows.start + row + 1}, column "
                    f"{names[column] if names else column + 1}: {block[row, column]} is infinite. "
                    "Store NaN if the reading is missing."
                )
            for row, (stamp, values) in enumerate(zip(stamps, block, strict=True), rows.start + 1):
                try:
                    yield Reading(_time(self.clock, stamp), values.copy(), None, f"row {row}")
                except InputError as error:
                    raise InputError(f"{path}, row {row}: {error}") from None

    def _checked_width(self) -> int:
        if not 0 < (width := sum(table.shape[1] for table in self.readings)) <= limits.COLUMNS:
            raise InputError(
                f"{self.place} has {width:,} sensors, and needs 1 to the limit of "
                f"{limits.COLUMNS:,}. Check that the times run along the first axis."
            )
        parts = (self.times, *self.readings)
        what, remedy = f"{self.place}, unpacked,", "Split it into smaller files."
        limits.check_size(what, sum(a.size for a in parts if a.whole), limits.ARRAY_BYTES, remedy)
        limits.check_size(what, sum(a.size for a in parts), limits.STREAMED_BYTES, remedy)
        return width

    def _data(self) -> dict[str, Stored]:
        """The arrays that could be readings. CF's bounds, places and flags only describe others."""
        if (options := self.options).variable is not None:
            return {options.variable: pick(self.arrays, options.variable, self.place)}
        others = {k for name in self.arrays for key in _DESCRIBING for k in self._listed(name, key)}
        others |= {k for k in self.arrays if re.search(r"(?i)time_(bnds|bounds)$", k)}
        others |= {k for k, v in self.arrays.items() if v.text("flag_meanings") or not v.numeric}
        others |= {k for k in self.arrays if is_among(options.ignore, k)}
        return {k: v for k, v in self.arrays.items() if k not in others}

    def _listed(self, name: str, key: str) -> list[str]:
        """The variables that an attribute of `name` lists, in its group or at the top."""
        words, group = self.arrays[name].text(key).split(), name.rpartition("/")[0]
        return [f"{place}/{word}".lstrip("/") for word in words for place in (group, "")]

    def _time_name(self) -> str:
        options = self.options
        arrays = {k: v for k, v in self.arrays.items() if k != options.variable}
        found = [name for name in arrays if time_heading(_last_part(name))] or [
            name
            for name, array in arrays.items()
            if (array.text("standard_name") == "time" or array.text("axis") == "T")
            or (" since " in array.text("units").lower() and array.dimensions == (name,))
        ]
        kept = [name for name in found if not is_among(options.ignore, name)]
        found = kept if kept or options.interval else found
        found = ["time"] if "time" in found else found
        chosen = choose_time(found, list(map(_last_part, found)), options.interval, self.place)
        return "" if chosen is None else found[chosen]

    def _time_axes(self, array: Stored) -> list[int]:
        axes = [axis for axis, length in enumerate(array.shape) if length == self.length]
        if array.dimensions and self.times.dimensions:
            return [axis for axis in axes if array.dimensions[axis] == self.times.dimensions[0]]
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
                f"{self.place}: {' and '.join(matrices[:5])} could each be the readings. "
                f'Choose one, as in variable = "{matrices[0]}".'
            )
        return next(iter(matrices), None)

    def _along(self, name: str, columns: slice = slice(None)) -> Stored:
        axes = self._time_axes(array := self.arrays[name])
        if self.length == 1 and not axes and len(array.shape) == 1 and array.numeric:
            return Stored((1, *array.shape), array.dtype, lambda _: array.read()[None])
        if not axes or len(array.shape) > 2 or not array.numeric:
            raise InputError(
                f'{self.place}: "{name}" must be real numbers of the shape ({self.length}, '
                f"sensors), for the {self.length} times, not {array.dtype} of the shape "
                f"{array.shape}. Reshape it, or set variable to another."
            )
        return _as_table(array, axes[0], columns)

    def _sensor_names(self, readings: str, matrix: Stored) -> list[str] | None:
        own, width = matrix.dimensions[1:], matrix.shape[1]
        beside = [k for k, v in self.arrays.items() if not own or v.dimensions in (own, ())]
        usual = [name for name in self.arrays if _last_part(name).lower() in _NAMES]
        marked = [name for name in beside if self.arrays[name].text("cf_role")]
        listed = [k for k in self._listed(readings, "coordinates") if k in beside]
        listed = [name for name in listed if re.search("(?i)name|label|id$|station$", name)]
        for name in (*own, *(k for k in usual if k in beside), *marked, *listed, *usual):
            if labels := _labels(self.arrays.get(name)):
                if len(labels) != width:
                    raise InputError(
                        f'{self.place}: "{name}" has {len(labels)} names for {width} columns '
                        "of readings. Give one name for each."
                    )
                return labels
        return None


def _check_not_ragged(arrays: dict[str, Stored], path: Path) -> None:
    """CF's ragged arrays hold the readings of all stations in one vector."""
    for name, array in arrays.items():
        stations = array.text("instance_dimension")
        sizes = [x.shape[0] for x in arrays.values() if x.dimensions[:1] == (stations,)]
        is_indexed = stations and max(sizes, default=2) > 1
        if is_indexed or (array.text("sample_dimension") and math.prod(array.shape) > 1):
            raise InputError(
                f'{path} is a ragged array: "{name}" deals one list of readings out to several '
                "stations. Save them as a matrix of the shape (time, station), with NaN for gaps."
            )


def _check_resolution(stamps: Any, path: str) -> None:
    """Refuse times whose type cannot tell one row's from the next."""
    if stamps.dtype.kind != "f" or stamps.itemsize >= 8 or not np.isfinite(stamps).all():
        return
    with np.errstate(all="ignore"):
        steps = np.diff(stamps.astype(np.float64))
        least = float(np.spacing(np.abs(stamps).max()))
    if not len(steps) or (steps.min() > 0 and not np.ptp(steps)):
        return
    if np.median(steps[steps > 0]) <= _COARSE * least if (steps > 0).any() else least >= 1:
        raise InputError(
            f"{path}: the times are {stamps.dtype}, which near {float(stamps[-1]):.9g} is too "
            f"coarse: it has steps of {least:.3g}, so rows have lost their own times. Save the "
            "times as float64, or set interval and list them under ignore."
        )


def _as_table(array: Stored, axis: int, columns: slice) -> Stored:
    """Some columns of the array, when it is laid out with a row for each entry along `axis`."""
    # Where each block would unpack all of the array, that is done once.
    once = array.whole or (axis and not array.dimensions and array.size <= limits.ARRAY_BYTES)
    everything, length = cache(array.read), array.shape[axis]

    def read(rows: Index) -> Any:
        index = (*[slice(None)] * axis, *rows)
        values = np.moveaxis(everything()[index] if once else array.read(index), axis, 0)
        return values.reshape(len(values), -1)[:, columns]

    width = len(range(min(math.prod(array.shape) // length, 2**62))[columns])
    dimensions = array.dimensions[axis:] + array.dimensions[:axis]
    return attrs.evolve(array, shape=(length, width), source=read, dimensions=dimensions)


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


def _time_axis(array: Stored) -> int:
    """The axis that is named like a time, or else a vector's long one or a matrix's first."""
    named = [axis for axis, name in enumerate(array.dimensions) if time_heading(_last_part(name))]
    return int(np.argmax(array.shape)) if _is_vector(array) else min(named, default=0)


def _time(clock: Clock, value: Any) -> float:
    if isinstance(value, np.datetime64 | str):
        return clock.from_date(str(value).removeprefix("NaT"))
    if isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M", "as"):
            raise InputError(f"{value} cannot be turned into seconds. Save dates or plain numbers.")
        value = value / np.timedelta64(1, "s")
    if isinstance(value, np.integer | np.floating):
        return clock.from_number(float(value), str(value))
    raise InputError("the time is not a number or a date. Correct it.")


def _labels(array: Stored | None) -> list[str]:
    if array is None or array.size > limits.LINE_CHARACTERS * 4 or array.dtype.kind not in "USO":
        return []
    return [clean_name(str(value)) for value in array.read().flat]
