"""What one file of a survey holds, and the checks that every format's readings go through."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core import Array, InputError
from da_plugins.elliptic.surveys.layout import MOST_ELECTRODES, Water, quadrupole_fault
from da_plugins.elliptic.surveys.sheet import POSITIONS, Sheet

MOST_READINGS = 1_000_000
FAR = 1e38
"""The position that a format gives to an electrode far away."""

_BAD = 1.0  # A relative error of this or more marks a bad reading.
_FOOT = 0.3048


class Frame(NamedTuple):
    """One file.

    Args:
        path: Where it came from.
        electrodes: Their (x, y, z) as in the file, with 0 along an axis that it lacks. If it has
            no positions, these are (string, number, 0).
        axes: The axes that it has, such as "xz"; "map" if z is surely up; "" if it has none.
        quadrupoles: (a, b, m, n), counted from 1.
        values: The readings, NaN if bad.
        errors: Their relative errors, 0 if not stated.
        chargeability: Each one's in mV/V and its standard deviation, (2, readings), NaN if missing.
        rows: The number of rows in the file.
        left_out: Why each bad row is not used, by its line.
        apparent: Whether the readings are apparent resistivities, and not resistances.
        depths: How far each electrode lies under the surface, if the file says.
        relief: Further points (x, y, z) of the ground's surface.
        water: The water above that surface.
        taken: When the survey began, if the file says.
    """

    path: Path
    electrodes: Array
    axes: str
    quadrupoles: Array
    values: Array
    errors: Array
    chargeability: Array
    rows: int
    left_out: dict[int, str]
    apparent: bool = False
    depths: Array | None = None
    relief: Array | None = None
    water: Water | None = None
    taken: datetime | None = None


def framed(sheet: Sheet, electrodes: Array | None = None, axes: str = "map") -> Frame:
    """The frame of a sheet of readings, which give their electrodes' positions or their numbers.

    A row whose electrodes are unknown or impossible is dropped. Any other bad row is missing.
    """
    if electrodes is not None:
        numbers = np.column_stack([sheet.values[role] for role in "abmn"])
    elif "xa" in sheet.values:
        electrodes, numbers = _from_positions(sheet)
    else:
        (electrodes, numbers), axes = _from_labels(sheet), ""
    kept = np.ones(len(numbers), bool)
    for row, quadrupole in enumerate(numbers.tolist()):
        if fault := quadrupole_fault(quadrupole, len(electrodes)):
            sheet.faults.setdefault(row, fault.rstrip("."))
            kept[row] = False
    sheet.refuse_faults(tolerated=0.5)
    with np.errstate(all="ignore"):
        values, apparent = _values(sheet)
        errors = _errors(sheet, values)
    reasons = dict(sheet.faults)
    for rows, reason in (
        (sheet.get("valid", 1) == 0, "it is marked as not valid"),
        (~np.isfinite(values) | (values == 0), "the reading is missing or 0"),
        (errors < 0, "the error is negative"),
        (errors >= _BAD, "the error is 100% or more"),
    ):
        reasons = dict.fromkeys(np.flatnonzero(rows).tolist(), reason) | reasons
    bad = np.isin(np.arange(len(values)), list(reasons))
    return Frame(
        sheet.path,
        electrodes,
        axes,
        numbers[kept],
        np.where(bad, np.nan, values)[kept],
        np.where(bad, 0.0, errors)[kept],
        np.where(bad, np.nan, _chargeability(sheet))[:, kept],
        len(values),
        {sheet.lines[row]: reasons[row] for row in sorted(reasons)},
        apparent,
    )


def is_remote(points: Array) -> NDArray[np.bool_]:
    """Which points are no positions, but what operators type for an electrode far away."""
    distinct = np.unique(points, axis=0)
    usual = distinct[np.abs(distinct).max(axis=1) < FAR / 10]
    centre = np.median(usual, axis=0) if len(usual) else 0.0
    apart = np.linalg.norm(points - centre, axis=1)
    reach = np.median(np.linalg.norm(usual - centre, axis=1)) if len(usual) else 0.0
    nines = np.isin(np.abs(points).round(4), [999, round(999 * _FOOT, 4)]).any(axis=1)
    return np.asarray((apart > 20 * reach) & (nines | (apart > 9500 * _FOOT)))


def without_electrodes(frame: Frame, far: NDArray[np.bool_]) -> Frame:
    """The frame in which these electrodes are far away."""
    numbers = np.append(0, np.cumsum(~far) * ~far)[frame.quadrupoles.astype(np.intp)]
    return frame._replace(
        electrodes=frame.electrodes[~far],
        quadrupoles=numbers.astype(float),
        depths=None if frame.depths is None else frame.depths[~far],
    )


def _from_positions(sheet: Sheet) -> tuple[Array, Array]:
    """The electrodes, in order of position, and each row's four numbers."""
    positions = np.column_stack([sheet.get(name) for name in POSITIONS]).reshape(-1, 4, 3)
    placed = ~np.isnan(positions).any(axis=(1, 2))
    for row in np.flatnonzero(~placed).tolist():
        sheet.faults.setdefault(row, "a position is missing")
    sheet.refuse_faults(tolerated=0.5)
    points = positions[placed].reshape(-1, 3).clip(-FAR, FAR).round(5) + 0.0
    near = ~is_remote(points)
    electrodes, index = np.unique(points[near], axis=0, return_inverse=True)
    if len(electrodes) > MOST_ELECTRODES:
        raise InputError(
            f"{sheet.path} has {len(electrodes)} different positions of electrodes, and the limit "
            f"is {MOST_ELECTRODES}. Give each electrode the same position in every reading."
        )
    found, numbers = np.zeros(len(points)), np.zeros((len(positions), 4))
    found[near] = index.ravel() + 1
    numbers[placed] = found.reshape(-1, 4)
    return electrodes, numbers


def _from_labels(sheet: Sheet) -> tuple[Array, Array]:
    """The same for rows that give numbers, perhaps within strings, in a file with no positions."""
    numbers = np.column_stack([sheet.values[role] for role in "abmn"])
    strings = np.column_stack([sheet.get(f"string_{role}", 1) for role in "abmn"])
    numbers[np.isnan(strings)] = np.nan
    sound = (numbers >= 1) & (numbers <= MOST_ELECTRODES) & (numbers == np.floor(numbers))
    labels = np.column_stack([strings[sound], numbers[sound], np.zeros(sound.sum())])
    if len(np.unique(labels[:, 0])) <= 1:
        count = int(labels[:, 1].max(initial=0))
        return np.column_stack([np.ones(count), 1 + np.arange(count), np.zeros(count)]), numbers
    labels, index = np.unique(labels, axis=0, return_inverse=True)
    numbers[sound] = index.ravel() + 1
    return labels, numbers


def _values(sheet: Sheet) -> tuple[Array, bool]:
    """The first of r, u / i and rhoa that is filled in. pyGIMLi writes zeros in unused columns."""
    columns = sheet.values
    found = [(columns["r"], False)] if "r" in columns else []
    if "u" in columns and "i" in columns:
        found.append((columns["u"] / columns["i"], False))
    if "rhoa" in columns:
        has_factors = bool(np.nan_to_num(sheet.get("k")).any())
        found.append((columns["rhoa"] / (columns["k"] if has_factors else 1), not has_factors))
    if not found:
        raise InputError(
            f"{sheet.path}: the readings need a column r, or rhoa, or both u and i. Name one so."
        )
    return next((each for each in found if np.nan_to_num(each[0]).any()), found[0])


def _errors(sheet: Sheet, values: Array) -> Array:
    """The relative errors, 0 where none is stated."""
    columns = sheet.values
    if "err" in columns:
        if not sheet.units.get("err"):
            _check_shares(sheet)
        return np.nan_to_num(columns["err"])
    for name in ("r", "rhoa", "u"):
        if f"{name}_std" not in columns:
            continue
        sizes = sheet.get(name)
        if not np.nan_to_num(sizes).any():
            if name != "r" or not ({"u", "k"} & columns.keys()):
                raise InputError(
                    f'{sheet.path}: the errors are in "{sheet.units[f"{name}_std"]}", but no '
                    "column of readings is. Give them in the readings' unit, or in %."
                )
            sizes = values
        return np.nan_to_num(columns[f"{name}_std"] / np.abs(sizes))
    return np.zeros(len(values))


def _check_shares(sheet: Sheet) -> None:
    """Refuse errors with no unit that cannot be shares. The rule for bad rows would drop many."""
    errors = sheet.values["err"]
    large = errors[(errors >= _BAD) & (errors < 1e4)]  # Larger ones are marks, such as 1e5.
    is_absolute = len(large) > max(1, len(errors) * (0.1 if len(set(large)) > 1 else 0.5))
    for name in {"r", "rhoa"} & sheet.values.keys():
        logs = np.log(np.abs([errors, sheet.values[name]]))
        spread, size = logs[:, np.isfinite(logs).all(axis=0) & (errors < 1e4)]
        if len(spread) >= 8 and np.ptp(size):
            is_absolute |= bool(np.std(spread - size) < 0.3 * np.std(spread))
    if is_absolute:
        raise InputError(
            f"{sheet.path}: the column of errors has no unit, so it should hold shares such as "
            f"0.03, but it runs from {np.nanmin(errors):.3g} to {np.nanmax(errors):.3g}. Give its "
            'heading a unit: "err/%", "err/Ohm" or "err/Ohm.m", or "err/1" if they are shares.'
        )


def _chargeability(sheet: Sheet) -> Array:
    """A phase of 1 mrad counts as 1 mV/V. Its sign is a convention, so the usual one is taken."""
    for name in ("ip", "phase"):
        values = sheet.get(name, np.nan)
        if np.nan_to_num(values).any():
            sign = -1 if name == "phase" and np.nanmedian(values) < 0 else 1
            stds = np.abs(sheet.get(f"{name}_std", np.nan))
            found = 1e3 * np.array([sign * values, np.where(stds > 0, stds, np.nan)])
            return np.where(np.isfinite(found), found, np.nan)
    return np.full((2, len(sheet.lines)), np.nan)
