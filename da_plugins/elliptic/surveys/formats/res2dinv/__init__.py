"""A data file of Res2DInv: a header, a row for each reading, and perhaps topography and water.

A remote electrode beside the line is moved onto it, as far from the middle, and the readings are
scaled as over uniform ground. Topography that does not cover the electrodes is moved, so that the
first is on the point that the file names. Under water, apparent resistivities must have the
surface's geometric factor. With both errors and IP, programs disagree on the order of the columns
(T. Dahlin's note on IP data, 2007), so the error comes first unless the values show otherwise.
"""

import re

import numpy as np

from da_core import TextFile
from da_plugins.elliptic.surveys.formats.res2dinv.factors import remote_places, with_resistances
from da_plugins.elliptic.surveys.formats.res2dinv.header import GENERAL, Lines, read_header
from da_plugins.elliptic.surveys.formats.res2dinv.readings import read_readings
from da_plugins.elliptic.surveys.formats.res2dinv.terrain import placed_electrodes, read_water
from da_plugins.elliptic.surveys.frame import Frame, framed


def read(file: TextFile) -> Frame | None:
    lines = Lines(file)
    if not _is_ours(lines):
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


def _is_ours(lines: Lines) -> bool:
    """Whether the spacing and the number of an array follow the title."""
    spacing, array, *more = (lines.numbers(ahead) for ahead in range(6))
    if len(spacing) != 1 or len(array) != 1 or len(more[0]) > 1 or array[0] not in range(1, 16):
        return False
    (_, first), (number, second) = lines.left[:-3:-1]
    is_row = len(re.findall(r"[\d.]+", first)) > 4 or re.match(r"\s*\d+,\d", second)
    # The unified format may list x alone, and Res3DInv has more lone numbers than we do.
    comments = (x.text for x in lines.file.lines[:99] if x.comment and x.number < number)
    is_unified = any(re.match(r"(?i)\s*x\b", text) for text in comments)
    is_3d = array[0] != GENERAL and all(len(numbers) == 1 for numbers in more)
    return not (is_row or is_unified or is_3d)
