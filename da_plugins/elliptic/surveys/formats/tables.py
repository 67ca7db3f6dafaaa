"""One table under a row of headings: what Prosys exports from an IRIS Syscal, or an OhmPi's CSV."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from da_core import InputError, TextFile
from da_plugins.elliptic.surveys.frame import Frame, framed
from da_plugins.elliptic.surveys.order import time_in
from da_plugins.elliptic.surveys.sheet import (
    POSITIONS,
    Column,
    Sheet,
    column_of,
    name_of,
    read_sheet,
    warn,
)

_SYSCAL = {
    **{name: name for name in POSITIONS},
    # The older headings count along x, then y, then z.
    **{f"spa{n}": x for n, x in enumerate((a + role for a in "xyz" for role in "abmn"), 1)},
    **{"vmn": "u", "vp": "u", "iab": "i", "in": "i", "rho": "rhoa", "m": "ip"},
    **dict.fromkeys(("dev", "devrho"), "err"),
    **{
        x.replace(" ", ""): x
        for x in ("water depth", "global xa", *(f"depth {role}" for role in "abmn"))
    },
}
_OHMPI = {
    **{role: role for role in "abmn"},
    **{"r": "r", "vmn": "u", "iab": "i", "i": "i", "rhoa": "rhoa", "k": "k"},
    **dict.fromkeys(("rstd", "err"), "err"),
    **dict.fromkeys(("chargeability", "ip"), "ip"),
}
_UNLESS_STATED = {"u": "mV", "i": "mA", "err": "%", "ip": "mV/V"}
_ARRAY_NAME = re.compile(r"^\s*[A-Za-z][A-Za-z /-]*(?=\s)")
_HEADER_LINES = 100


def read(file: TextFile) -> Frame | None:
    for at, line in enumerate(file.lines[:_HEADER_LINES]):
        separator = max(",;\t|", key=line.text.count)
        separator = separator if separator in line.text else " "
        (headings,) = file.cells([line.text], range(1000), separator)
        words = [re.split(r"[(\[]", heading)[0] for heading in headings]
        for names, keys in ((_SYSCAL, {"xa", "xb", "xm", "xn"}), (_OHMPI, set("abmn"))):
            if keys <= {name_of(word, names) for word in words}:
                return _read(file, at, separator, headings, names)
    return None


def _read(
    file: TextFile, at: int, separator: str, headings: list[str], names: Mapping[str, str]
) -> Frame:
    header = file.lines[at].text
    lines = [x for x in file.lines[at + 1 :] if not x.comment and x.text != header]
    texts = [line.text for line in lines]
    if separator == " " and names is _SYSCAL:  # The array's name has blanks in it too.
        texts = [_ARRAY_NAME.sub("array", text) for text in texts]
    columns = [column_of(heading, names) for heading in headings]
    if {"u", "i"} <= {column.name for column in columns}:
        columns = [x._replace(name="") if x.name in ("rhoa", "k") else x for x in columns]
    least = 1 + max(index for index, column in enumerate(columns) if column.name)
    rows = file.cells(texts, range(least, len(columns) + 1), separator)
    if rows and not any(re.search(r"\d", cell) for cell in rows[0]):  # A row of units.
        units = [cell.strip("()[]-") for cell in rows.pop(0)] + [""] * len(columns)
        columns = [x._replace(unit=x.unit or unit) for x, unit in zip(columns, units, strict=False)]
        del lines[0], texts[0]
    # Prosys names more columns than it fills, and a row may end with empty cells.
    widths = Counter(map(len, rows))
    usual = max(least, min(max(widths, key=widths.__getitem__, default=0), len(columns)))
    whole = [
        len(row) >= usual or (separator != " " and text.count(separator) + 1 >= usual)
        for row, text in zip(rows, texts, strict=True)
    ]
    rows = [
        row + [""] * (len(columns) - len(row)) if is_whole else row
        for row, is_whole in zip(rows, whole, strict=True)
    ]
    columns = [x._replace(unit=x.unit or _unit_of(x, names)) for x in columns]
    sheet = read_sheet(file, [line.number for line in lines], rows, columns)
    if names is _SYSCAL:
        _check_syscal(sheet)
    if "err" in sheet.values:  # An OhmPi gives it the reading's sign.
        sheet.values["err"] = np.abs(sheet.values["err"])
    return framed(sheet)._replace(taken=time_in(texts[0]))


def _unit_of(column: Column, names: Mapping[str, str]) -> str:
    is_own = names is _SYSCAL or column.heading.lower() not in ("err", "i")
    return _UNLESS_STATED.get(column.name, "") if is_own else ""


def _check_syscal(sheet: Sheet) -> None:
    if not ({"u", "i"} <= sheet.values.keys() or "rhoa" in sheet.values):
        raise InputError(
            f'{sheet.path} has no columns "VMN" and "IAB", or "Vp" and "In". Export it again with '
            "the electrodes' positions, the voltage and the current."
        )
    unused = {name: x for name, x in sheet.values.items() if "depth" in name}
    offsets = sheet.values.get("global xa", sheet.values["xa"]) - sheet.values["xa"]
    if np.nan_to_num(sheet.get("global xa")).any():
        unused["global xA"] = (offsets - np.nanmin(offsets, initial=np.inf)).round(3)
    for name, values in unused.items():
        if np.nan_to_num(values).any():
            warn(
                sheet.path,
                f'the column "{name}" is filled in, but is not used: the positions are those of xA '
                "to zN. If they are not the true ones, give those in observations.electrodes.",
            )
