"""The CSV that Prosys exports from an IRIS Syscal: each row has its four electrodes' positions."""

import csv
import re
from pathlib import Path

import numpy as np

from da_core import Array, InputError, read_lines
from da_plugins.elliptic.surveys.frame import Frame, framed, numbered
from da_plugins.elliptic.surveys.text import as_number

# Each position under its newer name and its older one, for a, b, m and n along x, y and z.
_POSITIONS = [
    (f"{axis}{role}", f"spa.{4 * row + column + 1}")
    for row, axis in enumerate("xyz")
    for column, role in enumerate("abmn")
]
_VOLTAGE, _CURRENT, _DEVIATION = ("vmn", "vp"), ("iab", "in"), ("dev.", "dev")
_FAR = [9999, 99999, 999999, 9999999]  # What operators type for an electrode far away.


def is_syscal(line: str) -> bool:
    """Whether this is the first line of such a file."""
    return not set(map(_name, re.split(r"[,;\t]", line))).isdisjoint(_POSITIONS[0])


def read_syscal(path: Path) -> Frame:
    """The content of one file. Resistances are voltages over currents."""
    lines = list(read_lines(path))
    rows = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count))
    try:
        (_, header), *body = [(rows.line_num, row) for row in rows if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}. Export it again.") from None
    present = {_name(cell): index for index, cell in reversed(list(enumerate(header)))}
    wanted = [*_POSITIONS, _VOLTAGE, _CURRENT, _DEVIATION]
    found = {names: present[name] for names in wanted for name in names if name in present}
    for names in (*_POSITIONS[:4], _VOLTAGE, _CURRENT):
        if names not in found or not body:
            raise InputError(
                f'{path} has no readings in a column "{names[0]}" or "{names[1]}". Export it again '
                "with the electrodes' positions, the voltage and the current."
            )
    *coordinates, voltage, current, deviation = (
        _column(path, header, body, found[names]) if names in found else np.zeros(len(body))
        for names in wanted
    )
    positions, places = np.reshape(coordinates, (3, 4, -1)).T, [f"line {n}" for n, _ in body]
    if (unknown := np.isnan(positions).any(axis=(1, 2))).any():
        raise InputError(f"{path}, {places[unknown.argmax()]}: a position is missing. Fill it in.")
    far = np.isin(np.abs(positions), _FAR)
    far &= np.abs(positions - np.median(positions, (0, 1))) > 5e3
    electrodes, quadrupoles = numbered(path, np.where(far, np.nan, positions), places)
    # Both are in thousandths, unless a heading says (V) or (A).
    volts, amperes = (
        bool(re.search(r"[(\[][va][)\]]", header[found[names]].lower()))
        for names in (_VOLTAGE, _CURRENT)
    )
    with np.errstate(all="ignore"):
        values = voltage / current * 1e3 ** (volts - amperes)
    errors = np.abs(np.nan_to_num(deviation)) / 100
    return framed(path, electrodes, "map", quadrupoles, values, errors)


def _name(heading: str) -> str:
    """A heading in lower case, without its unit."""
    return re.split(r"[ (\[]", heading.strip().strip('"').strip().lower())[0]


def _column(path: Path, header: list[str], body: list[tuple[int, list[str]]], index: int) -> Array:
    values = []
    for line, cells in body:
        if len(cells) <= index or any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: there are {len(cells)} cells under {len(header)} headings. "
                "Export the file again, with decimal points."
            )
        if (value := as_number(cells[index].strip().lower())) is None:
            raise InputError(
                f'{path}, line {line}, column {header[index].strip()[:20]}: "{cells[index][:40]}" '
                "is not a finite number. Write NaN if the value is missing."
            )
        values.append(value)
    return np.array(values)
