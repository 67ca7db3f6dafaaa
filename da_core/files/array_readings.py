"""A recording in a binary file, read a block of rows at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.array_layout import ArrayLayout, Series
from da_core.files.binary import library_faults, open_arrays
from da_core.files.cells import BadCell, Numbers
from da_core.files.options import Head, ReadingOptions, is_ignored
from da_core.files.stored import Stored, as_text
from da_core.files.times import Clock
from da_core.interfaces.recording import Reading
from da_core.pieces import row_ranges


def array_pass(path: Path, options: ReadingOptions) -> Iterator[Any]:
    """The `Head` of the recording in a NumPy, MATLAB or netCDF file, and then each `Reading`."""
    with open_arrays(path) as arrays:
        with library_faults(path):
            layout = ArrayLayout(arrays, path, options)
            width = _checked_width(layout, path)
            times, *readings = map(_in_memory, (layout.times, *layout.readings))
        kept = [
            i for i in range(width) if not (layout.names and is_ignored(options, layout.names[i]))
        ]
        names = layout.names and [layout.names[i] for i in kept]
        stated = layout.times.array
        units = (
            "s" if stated.dtype.kind == "m" else "" if options.interval else stated.text("units")
        )
        clock = Clock(options, units, stated.text("calendar"))
        yield Head(str(path), names, [layout.units[i] for i in kept], clock)
        gaps, dt = list(Numbers(".", (), options.missing).gap_values), options.interval
        for rows in row_ranges(slice(0, layout.length), width):
            start, stop = rows.start, rows.stop
            with library_faults(path):
                stamps = np.arange(start, stop) * dt if dt else times.block(start, stop)[:, 0]
                block = np.hstack([series.block(start, stop) for series in readings])[:, kept]
                missing = np.isin(block, np.array(gaps, np.result_type(block, np.float32)))
                block = np.where(missing, np.nan, block.astype(np.float64))
            for row, column in np.argwhere(np.isinf(block))[:1]:
                name = names[column] if names else column + 1
                raise InputError(
                    f"{path}, row {start + row + 1}, column {name}: {block[row, column]} is "
                    "infinite. Store NaN if the reading is missing."
                )
            for row, (stamp, values) in enumerate(zip(stamps, block, strict=True), start + 1):
                try:
                    yield Reading(_time(clock, stamp), values.copy(), None, f"row {row}")
                except BadCell as error:
                    raise InputError(f"{path}, row {row}: {error} {error.remedy}") from None


def _checked_width(layout: ArrayLayout, path: Path) -> int:
    width = sum(series.width for series in layout.readings)
    if not 0 < width <= limits.COLUMNS:
        raise InputError(
            f"{path} has {width:,} sensors, and needs 1 to the limit of {limits.COLUMNS:,}. "
            "Check that the times run along the first axis."
        )
    parts = {series.array for series in (layout.times, *layout.readings)}
    what, remedy = f"{path}, unpacked,", "Split it into smaller files."
    limits.check_size(what, sum(a.size for a in parts if a.whole), limits.ARRAY_BYTES, remedy)
    limits.check_size(what, sum(a.size for a in parts), limits.STREAMED_BYTES, remedy)
    return width


def _time(clock: Clock, value: Any) -> float:
    if isinstance(value, np.datetime64):
        return clock.from_date("" if np.isnat(value) else str(value))
    if isinstance(value, str | bytes):
        return clock.from_date(as_text(np.array(value)).item())
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    if isinstance(value, np.integer | np.floating):
        return clock.from_number(float(value), str(value))
    raise BadCell("the time is not a number or a date.", "Correct it.")


def _in_memory(series: Series) -> Series:
    """The series, unpacked once if each block would otherwise unpack all of it."""
    array = series.array
    if array.whole or (series.axis and not array.dimensions and array.size <= limits.ARRAY_BYTES):
        return series._replace(array=Stored.of(array.read(())))
    return series
