"""The files of a survey or of a series: finding them, reading each, and matching their rows."""

import glob
import re
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from da_core import Array, InputError, read_lines
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.surveys.frame import Frame, with_positions
from da_plugins.elliptic.surveys.layout import FieldSurvey, nearest_gaps, reading_names
from da_plugins.elliptic.surveys.placement import Placement
from da_plugins.elliptic.surveys.res2dinv import read_res2dinv
from da_plugins.elliptic.surveys.syscal import is_syscal, read_syscal
from da_plugins.elliptic.surveys.text import NUMBER
from da_plugins.elliptic.surveys.unified import read_unified

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)"
    r"(?:[-_T ]?(\d\d)[-_:.h]?(\d\d)(?:[-_:.m]?(\d\d))?)?(?!\d)",
    re.ASCII,
)


class Series(NamedTuple):
    """Frames with one numbering: the first frame's electrodes and rows, then any that come later.

    `resistances` and their relative `errors` are (frames, readings), with NaN and 0 if missing.
    """

    survey: FieldSurvey
    resistances: Array
    errors: Array


def read_series(paths: list[Path], placement: Placement, table: Path | None) -> Series:
    """The files as one series. `table` holds positions that replace those of their electrodes."""
    frames = [read_frame(path) for path in paths]
    whole, columns = _joined(frames)
    if np.isnan(whole.values).all():
        raise InputError(
            f"{whole.path} is the first frame, and has no good reading. Check its column err, "
            'which is a share (0.03 for 3%) unless it is named "err/%".'
        )
    survey = stated = placement.survey(whole if table is None else with_positions(whole, table))
    if table is not None and any(frame.apparent for frame in frames):
        # An apparent resistivity was worked out with the positions that its file has, if any.
        stated = Placement().survey(whole) if np.ptp(whole.electrodes, axis=0).any() else survey
    resistances = np.full((len(frames), len(whole.quadrupoles)), np.nan)
    errors = np.zeros(resistances.shape)
    for index, (frame, rows) in enumerate(zip(frames, columns, strict=True)):
        values = frame.values
        if frame.apparent and frame.factors is not None:
            values = values / np.where(frame.factors == 0, np.nan, frame.factors)
        elif frame.apparent:
            values = values * stated.half_space()[rows]
        resistances[index, rows] = np.where(values == 0, np.nan, values)
        errors[index, rows] = frame.errors
    return Series(survey, resistances, errors)


def read_frame(path: Path) -> Frame:
    """One file, in the format that its first lines show."""
    head = list(islice(read_lines(path), 4))
    if head and is_syscal(head[0]):
        return read_syscal(path)
    # Under its title, Res2DInv has a lone number on each of two lines. No other format has.
    lone = [
        NUMBER.fullmatch(line.lower().partition(";")[0].strip(" \t\r\n,")) for line in head[1:3]
    ]
    return read_res2dinv(path) if len(lone) == 2 and all(lone) else read_unified(path)


def matches(pattern: Path) -> list[Path]:
    """The files of a pattern, in the order of their names, with 9 before 10."""
    if not re.search(r"[*?[]", str(pattern)) or pattern.exists():
        return [pattern]
    # A folder that exists is taken as it is spelled, even with brackets in its name.
    root = next(folder for folder in pattern.parents if folder.is_dir() or folder == folder.parent)
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root)  # noqa: PTH207
    if not names:
        raise InputError(f"no file matches {pattern}. Check the folder and the pattern.")
    return [root / name for name in sorted(names, key=_natural)]


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def date_of(path: Path) -> datetime | None:
    """The date in a file's name, or else in its folder's: 2024-03-01, 20240301_1230 and so on."""
    for found in (*_DATE.finditer(path.name), *_DATE.finditer(path.parent.name)):
        year, month, day, hour, minute, second = (int(found[i] or 0) for i in (1, 3, 4, 5, 6, 7))
        for clock in ((hour, minute, second), (0, 0, 0)):
            try:
                return datetime(year, month, day, *clock)
            except ValueError:
                continue
    return None


def _joined(frames: list[Frame]) -> tuple[Frame, list[Indices]]:
    """The first frame with the electrodes and rows of all, and where each frame's rows stand.

    Electrodes are matched by their positions, and rows by their electrodes.
    """
    electrodes, columns = frames[0].electrodes, []
    rows: dict[str, tuple[int, Array]] = {}
    for frame in frames:
        numbers = np.arange(len(frame.electrodes))
        if not np.array_equal(frame.electrodes, electrodes):
            electrodes, numbers = _with_electrodes(electrodes, frame, frames[0].path)
        quadrupoles = np.append(0, numbers + 1)[frame.quadrupoles.astype(np.intp)]
        pairs = zip(reading_names(quadrupoles), quadrupoles, strict=True)
        columns.append(np.array([rows.setdefault(n, (len(rows), row))[0] for n, row in pairs]))
    quadrupoles = np.array([row for _, row in rows.values()], float)
    return frames[0]._replace(electrodes=electrodes, quadrupoles=quadrupoles), columns


def _with_electrodes(known: Array, frame: Frame, first: Path) -> tuple[Array, Indices]:
    apart, numbers = KDTree(known).query(frame.electrodes)
    gaps = nearest_gaps(known)[numbers]
    new = apart > 0.02 * gaps
    if (moved := new & ((apart < 0.4 * gaps) | (new.mean() > 0.5))).any():
        index = int(moved.argmax())
        place = ", ".join(f"{value:.10g}" for value in frame.electrodes[index])
        raise InputError(
            f"{frame.path}: electrode {index + 1}, at ({place}), is {apart[index]:.3g} from the "
            f"nearest one in {first}. The frames of a series need the same positions. Correct "
            "them, or narrow the pattern to one site."
        )
    numbers[new] = len(known) + np.arange(new.sum())
    return np.vstack([known, frame.electrodes[new]]), numbers
