"""The .ohm file of ABEM's Lund system: a header, then a block for each protocol and station.

A block starts with four lines: the protocol's file, the count and the kind of its readings, the
station's coordinate, and the time.

The blocks of a roll-along may count from their own station or from the line's start. A protocol
such as `3D21X12` is 12 cables of 21 electrodes, `b dist=` apart if the title says so, or else one
take-out spacing.
"""

import re

import numpy as np

from da_core import Array, InputError, TextFile
from da_plugins.elliptic.surveys.frame import FAR, Frame, framed
from da_plugins.elliptic.surveys.layout import MOST_ELECTRODES
from da_plugins.elliptic.surveys.order import time_in
from da_plugins.elliptic.surveys.sheet import Column, read_sheet, warn

_PROTOCOL = re.compile(r'(?i)\s*"?[^\s,;]+\.(org|up|dwn)\W*')
_GRID = re.compile(r"(?i)3D(\d{1,4})X(\d{1,4})\S*\W+12\W*")
_WIDTH = 8


def read(file: TextFile) -> Frame | None:
    lines = [line for line in file.lines if not line.comment]
    starts = [at for at, line in enumerate(lines[:-3]) if _PROTOCOL.fullmatch(line.text)]
    if not starts or len(file.leading_numbers(lines[starts[0] + 1].text, 2)) != 2:
        return None
    rows, kinds, stations = [], set(), []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        sizes, station = (file.leading_numbers(lines[start + i].text, 3 - i) for i in (1, 2))
        place = f"{file.path}, line {lines[start + 1].number}"
        if len(sizes) < 2 or sizes[1] not in (0, 1) or len(station) != 1:
            raise InputError(
                f"{place}: expected the number of readings and 0 or 1 for their kind, and then the "
                f'station\'s coordinate, not "{lines[start + 1].text.strip()[:40]}". Correct them.'
            )
        block = lines[start + 4 : stop]
        if len(block) != sizes[0]:
            warn(
                place, f"it announces {sizes[0]:g} readings, but has {len(block)}. Was it cut off?"
            )
        rows += block
        kinds.add(sizes[1])
        stations += station * len(block)
    if len(kinds) > 1:
        raise InputError(f"{file.path} mixes resistances with resistivities. Export one kind.")
    header = [line.text for line in lines[: starts[0]]]
    grid = _grid(file, header)
    names = [
        *("abmn" if grid is not None else ("xa", "xb", "xm", "xn")),
        "r" if 1 in kinds else "rhoa",
    ]
    columns = [*map(Column, names), Column("err", "%"), Column(), Column()]
    cells = file.cells([line.text for line in rows], [_WIDTH])
    sheet = read_sheet(file, [line.number for line in rows], cells, columns)
    if grid is None:
        shift = _shift(np.column_stack([sheet.values[x] for x in names[:4]]), np.array(stations))
        sheet.values.update({name: sheet.values[name] + shift for name in names[:4]})
    return framed(sheet, grid)._replace(taken=time_in(lines[starts[0] + 3].text))


def _shift(positions: Array, stations: Array) -> Array:
    """The stations, if the rows of a roll-along count from their own station, and else zeros."""
    near = np.abs(positions) < FAR / 10
    rows = near.any(axis=1)
    if not rows.any() or not np.ptp(stations[rows]):
        return 0 * stations
    middles = np.where(near, positions, 0).sum(axis=1)[rows] / near.sum(axis=1)[rows]
    return stations * bool(np.polyfit(stations[rows], middles, 1)[0] < 0.5)


def _grid(file: TextFile, header: list[str]) -> Array | None:
    """The electrodes of a 3-D protocol, whose name gives those on a cable and the cables."""
    named = [(at, found) for at, x in enumerate(header) if (found := _GRID.fullmatch(x.strip()))]
    if not named:
        return None
    at, found = named[0]
    along, cables = int(found[1]), int(found[2])
    spacing = file.leading_numbers(header[at - 2], 1) if at >= 2 else []
    if len(spacing) != 1 or not 0 < along * cables <= MOST_ELECTRODES:
        raise InputError(
            f'{file.path}: the protocol "{found[0][:40]}" needs the take-out spacing two lines '
            f"above it, and at most {MOST_ELECTRODES} electrodes. Correct the header."
        )
    stated = re.search(r"b dist\s*=(.*)", "\n".join(header))
    apart = file.leading_numbers(stated[1], 1) if stated else []
    if not apart:
        warn(
            file.path,
            f"the protocol is taken as {cables} parallel cables of {along} electrodes, all "
            f"{spacing[0]:g} m apart. If they lay otherwise, set observations.electrodes.",
        )
    x, y = np.divmod(np.arange(along * cables), along)
    return np.column_stack([x * (apart or spacing)[0], y * spacing[0], 0.0 * x])
