"""protocol.dat of R2, cR2, R3t and cR3t: a count, then numbered rows with no headings.

In 3-D each electrode is a string and a number. The file has no positions.

Rows of 6 to 9 cells are in 2-D, and of 10 to 13 in 3-D. Three columns after the resistance are the
phase and the two errors. With fewer, the first is the phase if it is mostly negative, or the error
in Ω if it is small and alone.
"""

from collections import Counter

import numpy as np

from da_core import InputError, TextFile
from da_plugins.elliptic.surveys.frame import Frame, framed
from da_plugins.elliptic.surveys.sheet import Column, Sheet, read_sheet, warn

_WIDTHS = range(6, 14)


def read(file: TextFile) -> Frame | None:
    lines = [line for line in file.lines if not line.comment]
    counts = [len(file.leading_numbers(line.text, 1)) for line in lines[:20]]
    start = next((at for at, count in enumerate(counts) if count > 1), 0)
    if not start or counts[start - 1] != 1:
        return None
    sample = file.cells([lines[start].text], _WIDTHS)[0]
    if len(sample) not in _WIDTHS or not all(cell.isdecimal() for cell in sample[:5]):
        return None
    (count,), lines = file.leading_numbers(lines[start - 1].text, 1), lines[start:]
    rows = file.cells([line.text for line in lines], _WIDTHS)
    if 0 < count < len(rows) - 1 and len(rows[int(count)]) == 1:
        raise InputError(
            f"{file.path}, line {lines[int(count)].number}: a second survey starts here. Save "
            "each in a file of its own, and give a pattern that matches them."
        )
    if count != len(rows):
        warn(file.path, f"it announces {count:g} readings, but has {len(rows)}. Was it cut off?")
    width = Counter(len(row) for row in rows if len(row) in _WIDTHS or row is rows[0])
    size = max(width.most_common(1)[0][0], _WIDTHS[0])
    roles = [x for role in "abmn" for x in [f"string_{role}"] * (size >= 10) + [role]]
    further = [str(number) for number in range(len(roles) + 3, size + 1)]
    columns = [Column(), *map(Column, [*roles, "r", *further])]
    sheet = read_sheet(file, [line.number for line in lines], rows, columns)
    _name_further(sheet, further)
    return framed(sheet)


def _name_further(sheet: Sheet, further: list[str]) -> None:
    """What follows the resistance depends on the program, and on settings in another file."""
    values, sizes = sheet.values, np.abs(sheet.values["r"])
    if len(further) == 3:
        phase, values["r_std"], std = (values[name] for name in further)
        values["phase"], values["phase_std"] = phase / 1000, std / 1000
        return
    if not further or not np.nan_to_num(first := values[further[0]]).any():
        return
    with np.errstate(all="ignore"):
        shares = np.abs(first) / sizes
    is_reference = np.mean(np.abs(shares - 1) < 0.3) > 0.8
    if np.mean(first < 0) > 0.5 and not is_reference:
        values["phase"], further = first / 1000, further[1:]
    elif len(further) == 1 and not (first < 0).any() and np.mean(shares < 0.3) > 0.9:
        values["r_std"] = first
        warn(sheet.path, f"column {further.pop()} has no name, and is taken as the error in Ω.")
    for number in further:
        warn(sheet.path, f"column {number} is neither a phase nor an error, and is not used.")
