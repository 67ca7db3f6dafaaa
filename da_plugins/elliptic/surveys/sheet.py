"""A table of a survey's file, with its columns under our names and in our units.

A format finds the rows and says what each column is. All that follows is the same for every format.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from da_core import Array, EllidaWarning, InputError, TextFile, unit_factor

POSITIONS = tuple(axis + role for role in "abmn" for axis in "xyz")
UNITS = {
    **dict.fromkeys((*"xyzd", *POSITIONS, "k"), "m"),
    **dict.fromkeys(("r", "r_std"), "Ω"),
    **dict.fromkeys(("rhoa", "rhoa_std"), "Ω·m"),
    **dict.fromkeys(("u", "u_std"), "V"),
    **dict.fromkeys(("err", "ip", "ip_std"), "1"),
    **dict.fromkeys(("phase", "phase_std"), "rad"),
    "i": "A",
}
"""Our columns that have a unit. `d` is a depth, `err` a relative error and `ip` a chargeability."""

POLARIZATION = ("ip", "ip_std", "phase", "phase_std")

# A heading that may stand for several columns, between which its unit decides.
_BY_UNIT = {
    "rho": ("r", "rhoa"),
    "err": ("err", "r_std", "rhoa_std", "u_std"),
    "ip": ("ip", "phase"),
    "ip_std": ("ip_std", "phase_std"),
}
# What instruments write by themselves. It spares their files the second that Pint needs to load.
USUAL_UNITS = {
    "mV": ("V", 1e-3),
    "mA": ("A", 1e-3),
    "%": ("1", 1e-2),
    "mV/V": ("1", 1e-3),
    "mrad": ("rad", 1e-3),
    "meter": ("m", 1.0),
    "Ohm": ("Ω", 1.0),
    "Ohm.m": ("Ω·m", 1.0),
    "Ohmm": ("Ω·m", 1.0),
}
_CAPITALS = {"MV": "mV", "MA": "mA", "MV/V": "mV/V"}  # No survey has megavolts.
_TOTAL = re.compile(r"(?i)(totals?|sum|average|mean):?")
_BRACKETS = re.compile(r"(.*?)[ _/]*[(\[]\s*(.*?)\s*[)\]]")
_SLASH = re.compile(r"(?i)([uv]/i\b|[^/]*)/?(.*)")


class Column(NamedTuple):
    """Our name for a column, or "" if it is not used; its unit; and its heading, for messages."""

    name: str = ""
    unit: str = ""
    heading: str = ""


def factor_of(unit: str, target: str) -> float | None:
    """What turns a value into the target's unit, or `None` if nothing does."""
    unit = _CAPITALS.get(unit.replace(" ", ""), unit)
    if unit in USUAL_UNITS:
        return USUAL_UNITS[unit][1] if USUAL_UNITS[unit][0] == target else None
    try:
        return unit_factor(unit or target, target)
    except InputError:
        return None


def name_of(word: str, names: Mapping[str, str]) -> str:
    """Our name for a format's word, or "". Case, blanks, points and underscores do not count."""
    return names.get(re.sub(r"[-\s._\"]", "", word.lower()), "")


def column_of(heading: str, names: Mapping[str, str]) -> Column:
    """What a heading such as "U/mV", "u [mV]" or "u_mV" stands for, by a format's own names."""
    text = " ".join(heading.strip(" \"'").split())
    found = _BRACKETS.fullmatch(text) or _SLASH.fullmatch(text)
    assert found is not None
    name, unit = name_of(found[1], names), found[2].strip()
    if not name and not unit and (parts := re.fullmatch(r"(.+)[ _](\S+)", text)):
        meanings = _BY_UNIT.get(known := name_of(parts[1], names), (known,))
        if any(each in UNITS and factor_of(parts[2], UNITS[each]) for each in meanings):
            return Column(known, parts[2], text)
    return Column(name, unit, text)


def warn(place: object, text: str) -> None:
    warnings.warn(f"{place}: {text}", EllidaWarning, stacklevel=3)


@attrs.frozen(eq=False)
class Sheet:
    """Columns of numbers, NaN where missing.

    Args:
        path: The file.
        lines: The line of each row in it.
        values: The columns by our names, in `UNITS`.
        units: The unit that each had in the file, or "" if none was known.
        faults: What is wrong with a row, by its index.
    """

    path: Path
    lines: Sequence[int]
    values: dict[str, Array]
    units: dict[str, str] = attrs.field(factory=dict)
    faults: dict[int, str] = attrs.field(factory=dict)

    def get(self, name: str, default: float = 0.0) -> Array:
        return self.values.get(name, np.full(len(self.lines), default))

    def refuse_faults(self, tolerated: float = 0.0) -> None:
        """Raise for the first fault, if more than this share of the rows have one."""
        if len(self.faults) > tolerated * len(self.lines):
            row, count = min(self.faults), len(self.faults)
            many = f" {count:,} of the {len(self.lines):,} rows cannot be read." * (count > 1)
            raise InputError(
                f"{self.path}, line {self.lines[row]}: {self.faults[row]}.{many} Correct the rows "
                "or the lines above them, and write NaN for a missing value."
            )


def read_sheet(
    file: TextFile, lines: Sequence[int], rows: Sequence[Sequence[str]], columns: Sequence[Column]
) -> Sheet:
    """The rows' cells as numbers. A row that cannot be read is noted, and does not raise."""
    if not rows:
        raise InputError(f"{file.path} has no readings. Export it again.")
    used = [index for index, column in enumerate(columns) if column.name]
    faults = {
        row: f"it has {len(cells)} cell{'s' * (len(cells) != 1)} for {len(columns)} columns"
        for row, cells in enumerate(rows)
        if len(cells) != len(columns)
    }
    for row, cells in enumerate(rows):
        if _TOTAL.fullmatch(next(filter(None, cells), "")):
            faults[row] = "it is a row of totals"
    picked = [["" if row in faults else x[i] for i in used] for row, x in enumerate(rows)]
    numbers, words = file.numbers(picked, lines)
    for (row, index), cell in words.items():
        column = columns[used[index]]
        fault = f'"{cell[:40]}" in the column {(column.heading or column.name)[:20]} is no number'
        if column.name in POLARIZATION and len(words) > len(rows) / 2:
            continue  # They stay missing, and the resistances are kept.
        faults.setdefault(row, fault)
    return in_our_units(
        Sheet(file.path, lines, {}, {}, faults), [columns[i] for i in used], numbers
    )


def in_our_units(sheet: Sheet, columns: Sequence[Column], numbers: Array) -> Sheet:
    """Add these columns of `numbers` to the sheet."""
    for (name, unit, heading), values in zip(columns, numbers.T, strict=True):
        place, factor = f"{sheet.path}, column {(heading or name)[:40]}", 1.0
        meanings = [each for each in _BY_UNIT.get(name, (name,)) if each in UNITS]
        fitting = ((each, factor_of(unit, UNITS[each])) for each in meanings)
        if found := next(((each, x) for each, x in fitting if x), None):
            name, factor = found
        elif name in POLARIZATION:
            warn(place, f'"{unit[:40]}" gives no chargeability in mV/V, so the column is not used.')
            continue
        elif meanings:
            raise InputError(
                f'{place}: the unit "{unit[:40]}" is not known, or cannot be turned into '
                f"{' or '.join(UNITS[each].replace('1', '%') for each in meanings)}. Correct it."
            )
        if name in sheet.values:
            raise InputError(f'{place}: another column is "{name}" too. Rename or remove one.')
        with np.errstate(over="ignore"):
            sheet.values[name], sheet.units[name] = values * factor, unit
    return sheet
