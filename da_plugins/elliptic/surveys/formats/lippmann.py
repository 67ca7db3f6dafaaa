"""The .tx0 file of Lippmann's GeoTest: starred lines of settings and electrodes, then a table."""

import re

import numpy as np

from da_core import InputError, TextFile
from da_plugins.elliptic.surveys.frame import Frame, framed
from da_plugins.elliptic.surveys.layout import MOST_ELECTRODES
from da_plugins.elliptic.surveys.order import time_in
from da_plugins.elliptic.surveys.positions import points_of
from da_plugins.elliptic.surveys.sheet import Column, read_sheet, warn

_DATA = re.compile(r"\W*Data\W*\*{3}\W*")
_ELECTRODE = re.compile(r"\W*Electrode\W*\[\W*(\d{1,9})\W*\]\W*x\W+y\W+z\W*\(([^)]*)\)\W*?=(.*)")
_REMOTE = re.compile(r"\W*Electrode\W+remote\W+([ABMN])\b")
# Letter case matters, since N is an electrode and n a count.
_NAMES = {
    **{role: role.lower() for role in "ABMN"},
    **{"I": "i", "U": "u", "dU": "err", "phi": "phase"},
}


def read(file: TextFile) -> Frame | None:
    lines = file.lines
    start = next((at for at, line in enumerate(lines[:-2]) if _DATA.fullmatch(line.text)), None)
    if start is None:
        return None
    listed = [(x.number, found) for x in lines[:start] if (found := _ELECTRODE.match(x.text))]
    names, units = (re.findall(r'[^\s*;,|"]+', lines[start + i].text) for i in (1, 2))
    if not listed or not set("ABMNUI") <= set(names) or len(units) != len(names) - 5:
        raise InputError(
            f"{file.path}, line {lines[start].number}: expected the electrodes' positions above "
            "this line, and below it the headings A, B, M, N, I and U with a row of units. Save "
            "the file again from GeoTest."
        )
    axes = [Column(axis, listed[0][1][2]) for axis in "xyz"]
    texts = (found[3].lstrip(' ;,|"\t') for _, found in listed)
    cells = [list(map(repr, file.leading_numbers(text, 3))) for text in texts]
    points = points_of(read_sheet(file, [line for line, _ in listed], cells, axes), axes).places
    numbers = np.array([int(found[1]) for _, found in listed])
    if len(numbers) > MOST_ELECTRODES or (np.diff(numbers) <= 0).any():
        raise InputError(
            f"{file.path}: the electrodes' numbers must rise, and be at most {MOST_ELECTRODES}."
        )
    remote = {found[1] for line in lines[:start] if (found := _REMOTE.match(line.text))}
    columns = [
        Column("" if name in remote else _NAMES.get(name, ""), unit, name)
        for name, unit in zip(names, [""] * 5 + units, strict=True)
    ]
    rows = [x for x in lines[start + 3 :] if not (x.comment or x.text.lstrip(' "').startswith("*"))]
    cells = file.cells([line.text for line in rows], [len(columns)])
    sheet = read_sheet(file, [line.number for line in rows], cells, columns)
    for role in "abmn":  # A roll-along lists its electrodes from a number above 1.
        used = sheet.get(role)
        index = np.searchsorted(numbers, used).clip(max=len(numbers) - 1)
        unknown = np.where(used == 0, 0, np.nan)
        for row in np.flatnonzero((numbers[index] != used) & (used > 0)).tolist():
            sheet.faults.setdefault(row, f"there is no electrode {used[row]:g}")
        sheet.values[role] = np.where(numbers[index] == used, index + 1, unknown)
    if remote:
        warn(file.path, f"the remote {' and '.join(sorted(remote))} is taken as infinitely far.")
    return framed(sheet, points)._replace(taken=time_in(rows[0].text))
