"""A data file of Res2DInv: a header, a row for each reading, and perhaps topography and water."""

import re

import numpy as np

from da_core import TextFile
from da_plugins.elliptic.surveys.formats.res2dinv.factors import remote_places, with_resistances
from da_plugins.elliptic.surveys.formats.res2dinv.header import Lines, read_header
from da_plugins.elliptic.surveys.formats.res2dinv.readings import read_readings
from da_plugins.elliptic.surveys.formats.res2dinv.terrain import placed_electrodes, read_water
from da_plugins.elliptic.surveys.frame import Frame, framed


def read(file: TextFile) -> Frame | None:
    lines = Lines(file)
    spacing, array, third = (lines.numbers(ahead) for ahead in range(3))
    if len(spacing) != 1 or len(array) != 1 or len(third) > 1 or array[0] not in range(1, 16):
        return None
    if len(re.findall(r"[\d.]+", lines.left[-1][1])) > 4:  # A row of some table, and no remark.
        return None
    # In the unified format, a comment names the columns under a count.
    if any(x.comment and lines.left[-1][0] < x.number < lines.left[-2][0] for x in file.lines[:99]):
        return None
    header = read_header(lines)
    sheet = read_readings(lines, header)
    frame = framed(sheet, axes="xz")
    flat = frame.electrodes
    remote = remote_places(header, frame)
    placed = placed_electrodes(
        lines, np.vstack([flat[:, ::2], *remote.values()]), len(flat), header
    )
    water = read_water(lines, placed[: len(flat)], header)
    if header.linear is None:
        flat = flat * [1, 1, not header.along_ground]
    else:
        flat = placed[: len(flat)] * [1, 1, header.linear]
    frame = with_resistances(frame, flat, header, remote)._replace(electrodes=placed, water=water)
    is_stacked = len(np.unique(placed[:, 0])) < len(placed)
    return frame._replace(depths=None if is_stacked else np.zeros(len(placed)))
