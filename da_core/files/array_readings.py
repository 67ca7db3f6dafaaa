"""A recording in a binary file, read a block of rows at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.array_layout import ArrayLayout, Series, find_arrays
from da_core.files.binary import library_faults, open_arrays
from da_core.files.cells import BadCell, Numbers
from da_core.files.names import quoted
from da_core.files.options import (
    ReadingOptions,
    final_names,
    is_ignored,
    new_clock,
    warn_of_numbers,
)
from da_core.files.stored import Stored, as_text
from da_core.files.text_readings import Rereadable
from da_core.files.times import SECONDS, time_unit
from da_core.interfaces.recording import Reading, Recording

_BLOCK_VALUES = 2**17


def array_recording(path: Path, options: ReadingOptions) -> Recording:
    """The recording in a NumPy, MATLAB or netCDF file."""
    with open_arrays(path) as arrays, library_faults(path):
        layout = _checked(find_arrays(arrays, path, options), path)
        first = layout.times.block(0, 1)[0, 0]
    times = _Times(layout.times, path, options)
    start = times.of(first, 0)
    kept = _kept(layout, options)
    found = layout.names and [layout.names[i] for i in kept]
    names = final_names(options, found, len(kept), str(path))
    units = tuple(layout.units[i] for i in kept) if any(layout.units) else None
    if not times.reference:
        warn_of_numbers(options, times.unit, start, str(path))
    return Recording(Rereadable(lambda: _rows(path, options)), names, units, times.clock.date)


def _checked(layout: ArrayLayout, path: Path) -> ArrayLayout:
    width = sum(series.width for series in layout.readings)
    if not width or not layout.times.length:
        raise InputError(f"{path} has no readings: its arrays are empty. Check how it was saved.")
    if width > limits.COLUMNS:
        raise InputError(
            f"{path} has {width:,} sensors, and the limit is {limits.COLUMNS:,}. "
            "Check that the times run along the first axis."
        )
    parts = [layout.times.array, *(series.array for series in layout.readings)]
    remedy = "Split it into smaller files."
    held = sum(array.size for array in parts if array.whole)
    limits.check_size(f"{path}, unpacked,", held, limits.ARRAY_BYTES, remedy)
    total = sum(array.size for array in parts)
    limits.check_size(f"{path}, unpacked,", total, limits.STREAMED_BYTES, remedy)
    return layout


def _kept(layout: ArrayLayout, options: ReadingOptions) -> list[int]:
    if layout.names is None:
        return list(range(sum(series.width for series in layout.readings)))
    return [i for i, name in enumerate(layout.names) if not is_ignored(options, name)]


class _Times:
    """Turns stored times, which are numbers, dates or numbers since a date, into the model's."""

    def __init__(self, times: Series, path: Path, options: ReadingOptions) -> None:
        unit, _, self.reference = str(times.array.attributes.get("units", "")).partition(" since ")
        self.path, self.unit = path, time_unit(unit)
        if self.reference and self.unit is None:
            raise InputError(f"{path}: {quoted(unit)} is no fixed unit of time. Use days.")
        self.clock = new_clock(options, self.unit)

    def of(self, value: Any, row: int) -> float:
        try:
            if isinstance(value, np.datetime64):
                return self.clock.from_date("" if np.isnat(value) else str(value))
            if isinstance(value, str | bytes):
                return self.clock.from_date(as_text(np.array(value)).item())
            if not isinstance(value, np.integer | np.floating):
                raise BadCell("the time is not a number or a date.", "Correct it.")
            if self.reference:
                seconds = float(value) * SECONDS[self.unit or "s"]
                return self.clock.from_offset(seconds, self.reference.strip(), str(value))
            return self.clock.from_number(float(value), str(value))
        except BadCell as error:
            raise InputError(f"{self.path}, row {row + 1}: {error} {error.remedy}") from None


def _in_memory(series: Series) -> Series:
    """The series, unpacked once if each block would otherwise unpack all of it."""
    if series.array.whole or (series.axis and not series.array.dimensions and _fits(series)):
        return series._replace(array=Stored.of(series.array.read(())))
    return series


def _fits(series: Series) -> bool:
    return series.array.size <= limits.ARRAY_BYTES


def _rows(path: Path, options: ReadingOptions) -> Iterator[Reading]:
    with open_arrays(path) as arrays:
        with library_faults(path):
            layout = _checked(find_arrays(arrays, path, options), path)
            times, *readings = map(_in_memory, (layout.times, *layout.readings))
        clock, kept = _Times(layout.times, path, options), _kept(layout, options)
        gaps = list(Numbers(".", (), options.missing).gap_values)
        step = max(1, _BLOCK_VALUES // sum(series.width for series in readings))
        for start in range(0, times.length, step):
            stop = min(start + step, times.length)
            with library_faults(path):
                stamps = times.block(start, stop)[:, 0]
                block = np.hstack([series.block(start, stop) for series in readings])[:, kept]
                missing = np.isin(block, np.array(gaps, np.result_type(block, np.float32)))
                block = np.where(missing, np.nan, block.astype(np.float64))
            if np.isinf(block).any():
                row, column = np.argwhere(np.isinf(block))[0]
                name = layout.names[kept[column]] if layout.names else column + 1
                raise InputError(
                    f"{path}, row {start + row + 1}, column {name}: {block[row, column]} is "
                    "infinite. Store NaN if the reading is missing."
                )
            for number, (stamp, values) in enumerate(zip(stamps, block, strict=True), start):
                yield Reading(clock.of(stamp, number), values.copy(), None, f"row {number + 1}")
