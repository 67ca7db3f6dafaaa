"""The CSV that Prosys exports from an IRIS Syscal: each row has its four electrodes' positions."""

import re
from pathlib import Path

import numpy as np

from da_core import InputError, read_table
from da_plugins.elliptic.surveys.frame import Frame, framed, numbered

# Each position under its newer name and its older one, for a, b, m and n along x, y and z.
_POSITIONS = [
    (f"{axis}{role}", f"spa.{4 * row + column + 1}")
    for row, axis in enumerate("xyz")
    for column, role in enumerate("abmn")
]
_VOLTAGE, _CURRENT, _DEVIATION = ("vmn", "vp"), ("iab", "in"), ("dev.", "dev")
_FAR = [9999, 99999, 999999, 9999999]  # What operators type for an electrode far away.


def headings(line: str) -> dict[str, str]:
    """The headings in a line, under their names in lower case and without their units."""
    cells = [cell.strip().strip('"').strip() for cell in re.split(r"[,;\t]", line)]
    return {re.split(r"[ (\[]", cell.lower())[0]: cell for cell in reversed(cells)}


def is_syscal(line: str) -> bool:
    return not headings(line).keys().isdisjoint(_POSITIONS[0])


def read_syscal(path: Path, header: str) -> Frame:
    """The content of a file with this first line. Resistances are voltages over currents."""
    present = headings(header)
    wanted = [*_POSITIONS, _VOLTAGE, _CURRENT, _DEVIATION]
    found = {names: present[name] for names in wanted for name in names if name in present}
    for names in (*_POSITIONS[:4], _VOLTAGE, _CURRENT):
        if names not in found:
            raise InputError(
                f'{path} has no column "{names[0]}" or "{names[1]}". Export it again with the '
                "electrodes' positions, the voltage and the current."
            )
    table = read_table(path, list(found.values()), allow_missing=True).values
    columns = dict(zip(found, table.T, strict=True))
    *coordinates, voltage, current, deviation = (
        columns.get(names, np.zeros(len(table))) for names in wanted
    )
    positions = np.reshape(coordinates, (3, 4, -1)).T
    if (unknown := np.isnan(positions).any(axis=(1, 2))).any():
        raise InputError(f"{path}, reading {unknown.argmax() + 1}: a position is missing.")
    far = np.isin(np.abs(positions), _FAR) & (np.abs(positions - np.median(positions, (0, 1))) > 5e3)
    places = [f"reading {number}" for number in range(1, len(table) + 1)]
    electrodes, quadrupoles = numbered(path, np.where(far, np.nan, positions), places)
    # Both are in thousandths, unless a heading says (V) or (A).
    whole = [bool(re.search(r"[(\[][va][)\]]", found[n].lower())) for n in (_VOLTAGE, _CURRENT)]
    with np.errstate(all="ignore"):
        values = voltage / current * 1e3 ** (whole[0] - whole[1])
    errors = np.abs(np.nan_to_num(deviation)) / 100
    return framed(path, electrodes, "map", quadrupoles, values, errors)
