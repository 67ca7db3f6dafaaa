"""A data file of Res2DInv: a header, a row for each reading, and perhaps the topography."""

import re
from pathlib import Path

import numpy as np

from da_core import Array, InputError, read_lines
from da_plugins.elliptic.surveys.frame import MOST_READINGS, Frame, draped, framed, numbered
from da_plugins.elliptic.surveys.layout import SIGNS
from da_plugins.elliptic.surveys.text import as_number

_GENERAL = 11
_FAR = np.nan
# For each array: where a, b, m and n stand, in spacings, and what each gains with the factor n.
_ARRAYS: dict[int, tuple[list[float], list[int] | None]] = {
    1: ([0, 3, 1, 2], None),  # Wenner
    2: ([0, _FAR, 1, _FAR], None),  # pole-pole
    3: ([1, 0, 1, 2], [0, 0, 1, 1]),  # dipole-dipole
    4: ([1, 0, 2, 3], None),  # Wenner beta
    5: ([0, 2, 1, 3], None),  # Wenner gamma
    6: ([0, _FAR, 0, 1], [0, 0, 1, 1]),  # pole-dipole
    7: ([0, 1, 0, 1], [0, 2, 1, 1]),  # Wenner-Schlumberger
}


class _Rows:
    """The lines after the title that are not empty, each as numbers, or `None` if it is text."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        self.left: list[tuple[int, list[float] | None, str]] = []
        for number, text in list(enumerate(read_lines(path), 1))[:0:-1]:
            cells = [cell for cell in re.split(r"[\s,]+", text.lower().partition(";")[0]) if cell]
            values = [as_number(cell) for cell in cells]
            numbers = [value for value in values if value is not None]
            if cells:
                self.left.append((number, numbers if numbers == values else None, " ".join(cells)))

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def skip_text(self) -> str:
        skipped = ""
        while self.left and self.left[-1][1] is None:
            skipped += self.left.pop()[2]
        return skipped

    def row(self, what: str, least: int = 1) -> list[float]:
        if not self.left:
            raise self.error(f"the file ends before {what}. Copy it again, or correct its counts.")
        self.line, values, text = self.left.pop()
        if values is None or len(values) < least:
            raise self.error(f'expected {what}, not "{text[:60]}". Check the counts in the file.')
        return values

    def whole(self, what: str, least: int, most: int) -> int:
        value, *more = self.row(what)
        if more or not least <= value <= most or value % 1:
            raise self.error(f"{what}, from {least} to {most:,}, should stand alone here.")
        return int(value)


def read_res2dinv(path: Path) -> Frame:
    """The content of one file, with its apparent resistivities turned into resistances."""
    rows = _Rows(path)
    unit = rows.row("the electrodes' spacing")[0]
    if not unit > 0:
        raise rows.error(f"the electrodes' spacing must be above 0, not {unit:g}.")
    kind = rows.whole("the number of the array", 1, 15)
    if kind != _GENERAL and kind not in _ARRAYS:
        raise rows.error(f"array {kind} is not read. Save the file as a general array, number 11.")
    if kind == _GENERAL:
        rows.row("the number of the sub-array")
    is_resistance = False
    if rows.skip_text() or kind == _GENERAL:
        is_resistance = bool(rows.whole("the type of measurement", 0, 1))
    count = rows.whole("the number of readings", 1, MOST_READINGS)
    location = rows.whole("the type of x-location", 0, 2)
    polarized = rows.whole("the flag for induced polarization", 0, 1)
    if polarized:
        rows.skip_text()
        rows.row("the delay and the integration time")
    if has_errors := "error" in rows.skip_text():
        rows.whole("the type of error estimate", 0, 0)

    positions, rest, places = [], [], []
    for _ in range(count):
        stands, more = _general(rows) if kind == _GENERAL else _indexed(rows, kind, location, unit)
        if len(more) < 1 + has_errors * (1 + polarized):
            raise rows.error("the row is too short. Write NaN for a missing value.")
        positions.append(stands)
        rest.append((more[0], more[1 + polarized] if has_errors else 0.0))
        places.append(f"line {rows.line}")
    electrodes, quadrupoles = numbered(path, _merged(np.array(positions), unit / 50), places)
    values, errors = np.array(rest).T
    along_ground = kind != _GENERAL or location == 2
    with np.errstate(all="ignore"):
        errors = np.abs(np.nan_to_num(errors / values))
        if not is_resistance:
            values = values * _half_space(np.array(positions) * [1, not along_ground])
    placed = _placed(rows, electrodes, along_ground, kind)
    return framed(path, placed, "xz", quadrupoles, values, errors)


def _general(rows: _Rows) -> tuple[Array, list[float]]:
    used, *row = rows.row("a reading", 6)
    if used not in (2, 3, 4) or len(row) <= 2 * used or np.isnan(row[: 2 * int(used)]).any():
        raise rows.error("expected 2, 3 or 4, that many pairs of x and z, and the reading.")
    stands = np.full((4, 2), _FAR)
    roles = {2: [0, 2], 3: [0, 2, 3], 4: [0, 1, 2, 3]}[int(used)]
    stands[roles] = np.reshape(row[: 2 * len(roles)], (-1, 2))
    return stands, row[2 * len(roles) :]


def _indexed(rows: _Rows, kind: int, location: int, unit: float) -> tuple[Array, list[float]]:
    fixed, moving = _ARRAYS[kind]
    x, spacing, *row = rows.row("a reading", 4 if moving else 3)
    factor = row.pop(0) if moving else 0.0
    if not np.isfinite([x, spacing, factor]).all():
        raise rows.error("the position or the spacing is missing.")
    if abs((gap := factor * spacing / unit) - np.rint(gap)) < 0.02 and spacing:
        factor = np.rint(gap) * unit / spacing  # 1.333 stands for 4 / 3.
    # A negative factor or spacing turns the array round.
    steps = np.add(fixed, abs(factor) * np.array(moving or 0)) * spacing * (-1 if factor < 0 else 1)
    low, high = np.nanmin(steps), np.nanmax(steps)
    stands = x + steps - ((low + high) / 2 if location == 1 else low)
    return np.column_stack([stands, np.zeros(4)]), row


def _merged(positions: Array, tolerance: float) -> Array:
    """Midpoints are rounded in the file, so one electrode may come out at several x."""
    x = positions[..., 0]
    marks = np.unique(x[~np.isnan(x)])
    marks = marks[np.diff(marks, prepend=-np.inf) > tolerance]
    merged = np.where(np.isnan(x), _FAR, marks[np.searchsorted(marks, x, "right") - 1])
    return np.stack([merged, positions[..., 1]], axis=2)


def _half_space(positions: Array) -> Array:
    apart = np.linalg.norm(positions[:, [0, 0, 1, 1]] - positions[:, [2, 3, 2, 3]], axis=2)
    return np.asarray(np.nansum(SIGNS / apart, axis=1) / (2 * np.pi))


def _placed(rows: _Rows, electrodes: Array, along_ground: bool, kind: int) -> Array:
    """The electrodes' (x, 0, z), with the topography that follows the readings."""
    x = electrodes[:, 0]
    rows.skip_text()
    flag = rows.whole("the flag for topography, after the last reading", 0, 2) if rows.left else 0
    if not flag or np.ptp(electrodes[:, 1]):
        is_profile = along_ground and len(np.unique(x)) == len(x)
        return draped(rows.path, x, electrodes) if is_profile else np.insert(electrodes, 1, 0, 1)
    count = rows.whole("the number of points of topography", 1, MOST_READINGS)
    profile = np.array([rows.row("a point of topography", 2)[:2] for _ in range(count)])
    if np.isnan(profile).any():
        raise rows.error("a point of topography is missing a value.")
    first = rows.left[-1][1] if rows.left else None
    start = int(first[0]) - 1 if first and 1 <= first[0] <= count else 0
    if flag == 1 and (not along_ground or np.isin(x, profile[:, 0].round(5)).all()):
        profile = profile[np.argsort(profile[:, 0])]
        return np.column_stack([x, 0 * x, np.interp(x, *profile.T)])
    if flag == 1:  # The points' distances are horizontal, but the electrodes' are along the ground.
        profile[1:, 0] = profile[0, 0] + np.cumsum(np.hypot(*np.diff(profile, axis=0).T))
        profile[:, 0] += (x.min() - profile[start, 0]) * (kind != _GENERAL and start > 0)
    return draped(rows.path, x, profile)
