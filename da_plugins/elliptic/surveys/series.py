"""The files of a survey or of a series: reading each, and matching their rows."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np
from scipy.spatial import KDTree

from da_core import Array, InputError
from da_plugins.elliptic.fem.system import Indices
from da_plugins.elliptic.surveys.formats import read_frame
from da_plugins.elliptic.surveys.frame import Frame
from da_plugins.elliptic.surveys.layout import FieldSurvey, nearest_gaps, reading_names
from da_plugins.elliptic.surveys.order import dates_of, matches
from da_plugins.elliptic.surveys.placement import Placement
from da_plugins.elliptic.surveys.positions import with_positions
from da_plugins.elliptic.surveys.sheet import warn

_NAMED = 8  # The most files, reasons and lines that a warning lists.


class Series(NamedTuple):
    """Frames with one numbering: the first frame's electrodes and rows, then any that come later.

    The files are in the order of time. `times` are seconds after the date `origin`, or else count
    from 0. `resistances` and their relative `errors` are (frames, readings), with NaN and 0 if
    missing.
    """

    survey: FieldSurvey
    paths: list[Path]
    times: Array
    origin: str | None
    resistances: Array
    errors: Array


def read_series(
    pattern: Path, placement: Placement, table: Path | None, order: str | None, every: int = 1
) -> Series:
    """The files of a pattern as one series, of which every so many rows are kept.

    `table` holds positions that replace those of their electrodes.
    """
    frames = [read_frame(path) for path in matches(pattern)]
    origin, times = None, np.arange(len(frames), dtype=float)
    if dates := dates_of([x.path for x in frames], [x.taken for x in frames], order):
        frames = [frames[index] for index in sorted(range(len(dates)), key=dates.__getitem__)]
        origin = min(dates).isoformat()
        times = np.sort([(date - min(dates)).total_seconds() for date in dates])
    whole, columns = _joined(frames)
    if np.isnan(whole.values).all():
        line, reason = next(iter(whole.left_out.items()), (1, "its geometric factor is infinite"))
        raise InputError(
            f"{whole.path} is the first frame, and has no good reading. On line {line}, {reason}. "
            'Check its columns: err is a share (0.03 for 3%) unless it is named "err/%".'
        )
    _report_left_out(frames)
    survey, half_space = _placed(whole, placement, table, any(x.apparent for x in frames))
    values = np.full((4, len(frames), len(whole.quadrupoles)), np.nan)
    for index, (frame, rows) in enumerate(zip(frames, columns, strict=True)):
        resistances = frame.values * half_space[rows] if frame.apparent else frame.values
        values[:, index, rows] = resistances, frame.errors, *frame.chargeability
    resistances, errors, chargeability, std = values[..., ::every]
    if every > 1:
        survey = attrs.evolve(survey, quadrupoles=survey.quadrupoles[::every])
    if not np.isnan(chargeability).all():
        survey = attrs.evolve(
            survey, chargeability=chargeability, chargeability_std=std, times=times
        )
    resistances = np.where(resistances == 0, np.nan, resistances)
    return Series(
        survey, [x.path for x in frames], times, origin, resistances, np.nan_to_num(errors)
    )


def _placed(
    whole: Frame, placement: Placement, table: Path | None, apparent: bool
) -> tuple[FieldSurvey, Array]:
    """The survey, and what turns its files' apparent resistivities into resistances."""
    if table is None and not whole.axes:
        raise InputError(
            f"{whole.path} numbers its electrodes, but does not say where they stood. Set "
            "observations.electrodes to a table with the columns x and z, or x, y and z, and a "
            "row for each."
        )
    survey = stated = placement.survey(whole if table is None else with_positions(whole, table))
    # An apparent resistivity was worked out with the positions that its file has, if any.
    if table is not None and apparent and whole.axes and np.ptp(whole.electrodes, axis=0).any():
        stated = Placement(asks=False).survey(whole)
    return survey, stated.half_space()


def _report_left_out(frames: list[Frame]) -> None:
    """One warning, which counts the rows that are not used and names the first of them."""
    if not (faulty := [frame for frame in frames if frame.left_out]):
        return
    notes = []
    for frame in faulty[: _NAMED // 2]:
        by_reason = defaultdict(list)
        for line, reason in frame.left_out.items():
            by_reason[reason].append(str(line))
        named = [f"line{'s' * (len(x) > 1)} {_some(x)} ({why})" for why, x in by_reason.items()]
        notes.append(f"in {frame.path.name}, " * (len(frames) > 1) + _some(named))
    count, total = (sum(x) for x in zip(*((len(x.left_out), x.rows) for x in frames), strict=True))
    more = f"; and more in {len(faulty) - len(notes)} other files" * (len(faulty) > len(notes))
    place = frames[0].path if len(frames) == 1 else frames[0].path.parent
    verb = "is" if count == 1 else "are"
    warn(place, f"{count:,} of {total:,} rows {verb} left out: {'; '.join(notes)}{more}.")


def _some(words: list[str]) -> str:
    return ", ".join(words[:_NAMED]) + f" and {len(words) - _NAMED:,} more" * (len(words) > _NAMED)


def _joined(frames: list[Frame]) -> tuple[Frame, list[Indices]]:
    """The first frame with the electrodes and rows of all, and where each frame's rows stand.

    Electrodes are matched by their positions, and rows by their electrodes.
    """
    electrodes, depths, columns = frames[0].electrodes, frames[0].depths, []
    rows: dict[str, tuple[int, Array]] = {}
    for frame in frames:
        numbers = np.arange(len(frame.electrodes))
        if not np.array_equal(frame.electrodes, electrodes):
            electrodes, numbers = _with_electrodes(electrodes, frame, frames[0].path)
            if depths is not None:
                new = numbers >= len(depths)
                depths = None if frame.depths is None else np.append(depths, frame.depths[new])
        quadrupoles = np.append(0, numbers + 1)[frame.quadrupoles.astype(np.intp)]
        pairs = zip(reading_names(quadrupoles), quadrupoles, strict=True)
        columns.append(np.array([rows.setdefault(n, (len(rows), row))[0] for n, row in pairs]))
    quadrupoles = np.array([row for _, row in rows.values()], float)
    return frames[0]._replace(
        electrodes=electrodes, quadrupoles=quadrupoles, depths=depths
    ), columns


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
