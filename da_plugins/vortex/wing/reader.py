"""The reader of a wind tunnel's table of pressures."""

import os
import warnings
from collections.abc import Iterable, Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import EllidaWarning, FileReader, InputError, Reading, Recording, fields, unit_factor
from da_plugins.vortex.wing.taps import Taps


@attrs.frozen(kw_only=True)
class TapReader(FileReader):
    """Reads a file as `core.file` does, and turns each pair of taps into the jump between them.

    A sensor has no reading where either of its taps is empty, or has no column.

    Args:
        taps: The taps.
        dynamic_pressure: ρU²/2 in the file's unit of pressure. Without it the file must hold Cp.
    """

    taps: Taps = attrs.field(validator=fields.instance(Taps))
    dynamic_pressure: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.number(above=0))
    )

    def read(self, path: str | os.PathLike[str]) -> Recording:
        """The recording, with a column for each sensor and then the file's other columns."""
        raw = super().read(path)
        if raw.names is None:
            raise InputError(f"{path}: its columns have no names. Add a header, or set `names`.")
        column = {name.casefold(): index for index, name in enumerate(raw.names)}
        empty, zero = len(raw.names), len(raw.names) + 1
        pairs, used = [], set[int]()
        for station in self.taps.stations:
            found = [column.get(tap.casefold(), empty) for tap in station.taps]
            used.update(found)
            if station.name.casefold() in column or not found:
                found = [column.get(station.name.casefold(), empty), zero]
            elif found.count(empty) == 1:
                absent, present = station.taps[:: 1 if found[0] == empty else -1]
                text = f"{path} has the tap {present} but not {absent}, so that pair is not used."
                warnings.warn(text, EllidaWarning, stacklevel=2)
            pairs.append(found)
            used.update(found)
        if all(empty in pair for pair in pairs):
            example = self.taps.stations[0]
            raise InputError(
                f"{path} has no columns for any sensor, such as "
                f"{' and '.join(example.taps) or example.name}. Its columns begin "
                f"{', '.join(raw.names[:4])}. Give the taps these names."
            )
        self._check_units(raw, used, path)
        others = [index for index in range(empty) if index not in used]
        indices = np.array([*pairs, *([index, zero] for index in others)]).T
        scales = np.r_[np.full(len(pairs), 1 / (self.dynamic_pressure or 1)), np.ones(len(others))]
        names = [station.name for station in self.taps.stations] + [raw.names[i] for i in others]
        units = raw.units and [""] * len(pairs) + [raw.units[index] for index in others]
        return attrs.evolve(raw, rows=_Jumps(raw.rows, indices, scales), names=names, units=units)

    def _check_units(self, raw: Recording, used: set[int], path: str | os.PathLike[str]) -> None:
        stated = enumerate(zip(raw.units or (), raw.names or (), strict=False))
        columns = {unit: name for index, (unit, name) in stated if index in used}
        pascals = {unit: size for unit in columns if (size := _pascals(unit))}
        if pascals and not self.dynamic_pressure:
            unit = next(iter(pascals))
            raise InputError(
                f"{path}: the column {columns[unit]} is in {unit}, and the wing needs Cp. Set "
                f"observations.dynamic_pressure to ρU²/2 in {unit}."
            )
        if len(set(pascals.values())) > 1:
            raise InputError(
                f"{path}: the taps are in {' and '.join(pascals)}. Give all in the unit of "
                "observations.dynamic_pressure."
            )


def _pascals(unit: str) -> float | None:
    """The size of a unit of pressure."""
    try:
        return None if unit in ("", "-", "Cp") else unit_factor(unit, "Pa")
    except InputError:
        return None


@attrs.frozen(eq=False)
class _Jumps:
    """Rows of scaled differences. Two columns past the file's last hold NaN and 0."""

    rows: Iterable[Reading]
    indices: NDArray[np.intp]
    scales: NDArray[np.float64]

    def __iter__(self) -> Iterator[Reading]:
        for row in self.rows:
            lower, upper = np.append(row.values, (np.nan, 0.0))[self.indices]
            yield Reading(row.time, (lower - upper) * self.scales, place=row.place)
