"""The .stg file of an AGI SuperSting: a header, then rows with their electrodes' positions."""

import re

import numpy as np

from da_core import InputError, TextFile
from da_plugins.elliptic.surveys.frame import Frame, framed
from da_plugins.elliptic.surveys.order import time_in
from da_plugins.elliptic.surveys.sheet import POSITIONS, Column, read_sheet, warn

_MAKER = re.compile(r"(?i)advanced geosciences")
_RECORD = re.compile(r'[\s"]*\d+"?\s*[,;\t| ]')
_BEFORE_IP, _WITH_IP, _SLOTS = 21, 31, 6


def read(file: TextFile) -> Frame | None:
    top = next((at for at, line in enumerate(file.lines[:20]) if _MAKER.search(line.text)), None)
    rest = [line for line in file.lines[(top or 0) + 1 :] if not line.comment]
    first = next((at for at, line in enumerate(rest[:20]) if _RECORD.match(line.text)), None)
    if top is None or first is None:
        return None
    header = "\n".join(line.text for line in (file.lines[top], *rest[:first]))
    if not (unit := re.search(r"(?im)^\W*units?\W+(\w+)", header)):
        if len(re.findall(r"\d+", rest[first].text)) < _BEFORE_IP:
            return None  # Only a title names the maker.
        raise InputError(f'{file.path} states no unit. Put "Unit: meter" above its records.')
    lines = rest[first:]
    rows = file.cells([line.text for line in lines], range(_BEFORE_IP, 100))
    columns = [
        *[Column()] * 4,
        Column("r", heading="V/I"),
        Column("tenths", heading="of the error"),
        *[Column()] * 3,
        *(Column(name, unit[1]) for name in POSITIONS),
        Column("slot", heading="of the IP's time slot"),
        Column("seconds", heading="of the total IP"),
    ]
    sheet = read_sheet(file, [line.number for line in lines], list(map(_used, rows)), columns)
    sheet.values["err"], sheet.units["err"] = np.abs(sheet.values["tenths"]) / 1000, "1"
    with np.errstate(all="ignore"):
        sheet.values["ip"] = sheet.values["seconds"] / (_SLOTS * sheet.values["slot"] / 1000)
    if (count := re.search(r"Records\W+(\d{1,9})", header)) and int(count[1]) != len(rows):
        warn(file.path, f"it announces {count[1]} records, but has {len(rows)}. Was it cut off?")
    return framed(sheet)._replace(taken=time_in(lines[0].text))


def _used(cells: list[str]) -> list[str]:
    """A row's first cells and two of its IP. One with cells to spare keeps a wrong length."""
    cells = [cell for cell in cells if "=" not in cell]  # The settings, such as "Gain=10".
    if len(cells) == _WITH_IP and cells[_BEFORE_IP].upper().startswith("IP"):
        return [*cells[:_BEFORE_IP], cells[_BEFORE_IP + 1], cells[-1]]
    return [*cells, "", ""]
