"""One file in pyGIMLi's unified data format: a block of electrodes, then a block of readings.

Each block is a count, a comment that names the columns, and that many rows. A third may give the
topography.
"""

import re
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from da_core import Array, EllidaWarning, InputError
from da_plugins.elliptic.surveys.frame import MOST_READINGS, Frame, draped, framed
from da_plugins.elliptic.surveys.layout import MOST_ELECTRODES, quadrupole_fault
from da_plugins.elliptic.surveys.text import NUMBER, Line, as_number, split_cells, split_lines

_ALIASES = {
    **{"c1": "a", "c2": "b", "p1": "m", "p2": "n", "v": "u", "error": "err", "std": "err"},
    **dict.fromkeys(("ra", "rs", "rho_a"), "rhoa"),
    **dict.fromkeys(("rho", "imp", "u/i", "v/i"), "r"),
}
_KEYS = {"x": set("xyzh"), "a": set("abmn")}
_USED = {*"xyzhabmnruik", "rhoa", "err", "err/ohm", "valid"}
_UNITS = {
    **{"%": 0.01, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "kohm": 1e3},
    **{"mv": 1e-3, "ma": 1e-3, "uv": 1e-6, "ua": 1e-6, "μv": 1e-6, "μa": 1e-6},
}


class _Block(NamedTuple):
    columns: dict[str, Array]
    lines: list[int]


def read_unified(path: Path) -> Frame:
    """The content of one file."""
    lines = split_lines(path)
    electrodes, axes = _points(path, _block(path, lines, "electrodes", "x", MOST_ELECTRODES))
    block = _block(path, lines, "readings", "a", MOST_READINGS)
    relief = _relief(path, lines, len(block.lines))
    columns = block.columns
    if "z" in columns:  # Among the readings, this is the impedance.
        columns.setdefault("r", columns["z"])
    if lacking := [name for name in "abmn" if name not in columns]:
        raise InputError(
            f'{path}: the readings have no column "{lacking[0]}". Name it in "#a b m n r".'
        )
    quadrupoles = np.column_stack([columns[name] for name in "abmn"])
    for line, row in zip(block.lines, quadrupoles.tolist(), strict=True):
        if fault := quadrupole_fault(row, len(electrodes)):
            raise InputError(f"{path}, line {line}: {fault}")
    quantity, values = _values(path, columns)
    errors = np.nan_to_num(columns.get("err", columns.get("err/ohm", np.zeros(len(values)))))
    if (errors < 0).any():
        raise InputError(f"{path}, line {block.lines[errors.argmin()]}: err cannot be negative.")
    with np.errstate(all="ignore"):
        errors = errors if "err" in columns else errors / np.abs(values)
    values = np.where(columns.get("valid", 1) == 0, np.nan, values)
    frame = framed(path, electrodes, axes, quadrupoles, values, errors)
    if quantity == "rhoa":
        factors = np.nan_to_num(columns.get("k", np.zeros(len(values))))
        frame = frame._replace(apparent=True, factors=factors if factors.any() else None)
    if relief is None:
        return frame
    if electrodes[:, 1:].any():
        return frame._replace(relief=relief)
    # The electrodes have no heights of their own, so both lists give distances along the ground.
    return frame._replace(electrodes=draped(path, electrodes[:, 0], relief[:, ::2]), axes="xz")


def _relief(path: Path, lines: Iterator[Line], readings: int) -> Array | None:
    """The points of the surface that may follow the readings."""
    extra = next((line for line in lines if line.cells), None)
    if extra is None:
        return None
    if sum(bool(NUMBER.fullmatch(cell)) for cell in extra.cells) > 1:
        raise InputError(
            f"{path}, line {extra.number}: there are more readings than the {readings} that the "
            "file announces. Correct that count."
        )
    if not as_number(extra.cells[0]):
        return None
    block = _block(path, chain([extra], lines), "points of topography", "x", MOST_READINGS)
    points, axes = _points(path, block)
    return points[:, [0, 2, 1]] if axes == "xy" or not points[:, 2].any() else points


def _values(path: Path, columns: dict[str, Array]) -> tuple[str, Array]:
    """The first of r, u / i and rhoa that is filled in. pyGIMLi writes zeros in unused columns."""
    found = {"r": columns.get("r"), "u / i": None, "rhoa": columns.get("rhoa")}
    if "u" in columns and "i" in columns:
        with np.errstate(all="ignore"):
            found["u / i"] = columns["u"] / columns["i"]
    given = [(name, values) for name, values in found.items() if values is not None]
    if not given:
        raise InputError(f"{path}: the readings need a column r, or rhoa, or both u and i.")
    name, values = next((entry for entry in given if np.nan_to_num(entry[1]).any()), given[0])
    return "rhoa" if name == "rhoa" else "r", values


def _points(path: Path, block: _Block) -> tuple[Array, str]:
    """The points (x, y, z), and the axes that the file gives."""
    columns = {"z" if name == "h" else name: values for name, values in block.columns.items()}
    points = np.column_stack([columns.get(name, np.zeros(len(block.lines))) for name in "xyz"])
    if (unknown := ~np.isfinite(points).all(axis=1)).any():
        raise InputError(f"{path}, line {block.lines[unknown.argmax()]}: a coordinate is missing.")
    return points, "".join(name for name in "xyz" if name in columns)


def _block(path: Path, lines: Iterator[Line], what: str, key: str, most: int) -> _Block:
    """The next block. `key` is a column that its header must name."""
    count = _count(path, lines, what, most)
    header: list[tuple[str, float]] = []
    rows: list[list[float]] = []
    numbers = []
    for line in lines:
        names = [] if rows else _header(line.cells or split_cells(line.comment))
        if key in dict(names) and len(_KEYS[key] & dict(names).keys()) >= min(len(names), 2):
            header = names
        elif line.cells:
            header = header or _default_header(path, line, key)
            rows.append(_row(path, line, [name for name, _ in header], f"{count} {what}"))
            numbers.append(line.number)
            if len(rows) == count:
                with np.errstate(over="ignore"):
                    table = np.array(rows) * [scale for _, scale in header]
                return _Block({name: table[:, i] for i, (name, _) in enumerate(header)}, numbers)
    raise InputError(
        f"{path} announces {count} {what}, but ends after {len(rows)}. Copy it again, or correct "
        "that count."
    )


def _count(path: Path, lines: Iterator[Line], what: str, most: int) -> int:
    for line in lines:
        cells = [cell for cell in line.cells if cell]
        if not cells or (what == "electrodes" and not NUMBER.fullmatch(cells[0])):
            continue  # a title
        count = as_number(cells[0])
        alone = not any(NUMBER.fullmatch(cell) for cell in cells[1:])
        if count is None or not alone or not 1 <= count <= most or count % 1:
            raise InputError(
                f"{path}, line {line.number}: the number of {what}, from 1 to {most:,}, should "
                f'stand alone here, not "{" ".join(cells)[:40]}". Check the counts in the file.'
            )
        return int(count)
    raise InputError(
        f"{path} does not give the number of {what}. The unified data format has a count and the "
        "electrodes, then a count and the readings."
    )


def _header(cells: list[str]) -> list[tuple[str, float]]:
    """Each column's name, and the factor for a unit as in "err/%" or "u[mV]"."""
    columns = []
    for cell in filter(None, cells):
        name, *unit = re.split(r"[/(\[]", cell.rstrip(")]"), maxsplit=1)
        name, measure = _ALIASES.get(cell, name.strip()), "".join(unit).strip()
        name, scale = _ALIASES.get(name, name), _UNITS.get(measure, 1.0)
        if name:
            columns.append(("err/ohm" if (name, measure) == ("err", "ohm") else name, scale))
        elif columns:
            columns[-1] = columns[-1][0], scale
    return columns


def _default_header(path: Path, line: Line, key: str) -> list[tuple[str, float]]:
    if key == "x" and len(line.cells) in (2, 3):
        return _header(["x", "z"] if len(line.cells) == 2 else ["x", "y", "z"])
    if key == "a" and len(line.cells) in (5, 6):
        names = ["a", "b", "m", "n", "rhoa", "err"][: len(line.cells)]
        text = (
            f'{path}, line {line.number}: the columns have no names, so they are taken as "'
            f'{" ".join(names)}". If they hold resistances, put "#a b m n r" above them.'
        )
        warnings.warn(text, EllidaWarning, stacklevel=2)
        return _header(names)
    example = "#x z" if key == "x" else "#a b m n r err"
    raise InputError(
        f'{path}, line {line.number}: the columns have no names. Put "{example}" above them.'
    )


def _row(path: Path, line: Line, names: list[str], announced: str) -> list[float]:
    cells = line.cells
    if len(cells) < len(names) or any(cells[len(names) :]) or len(set(names)) < len(names):
        raise InputError(
            f"{path}, line {line.number}: expected one value for each of the columns "
            f"{' '.join(names)[:60]}, but found {len(cells)}. Check that there are {announced} and "
            "that no name is repeated, and write NaN for a missing value."
        )
    values = []
    for name, cell in zip(names, cells, strict=False):
        if (value := as_number(cell) if name in _USED else 0.0) is None:
            raise InputError(
                f'{path}, line {line.number}, column {name[:20]}: "{cell[:40]}" is not a finite '
                "number. Write NaN if the value is missing."
            )
        values.append(value)
    return values
