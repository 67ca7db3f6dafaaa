"""One file in pyGIMLi's unified data format: a block of electrodes, then a block of readings.

Each block is a count, a comment that names the columns, and that many rows.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from da_core import Array, InputError, read_lines
from da_plugins.elliptic.tracer.survey import MOST_ELECTRODES, quadrupole_fault

_MOST_READINGS = 1_000_000
_BAD = 1.0  # A relative error of this or more marks a bad reading.
_GAPS = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"})
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.ASCII)
_ALIASES = {"c1": "a", "c2": "b", "p1": "m", "p2": "n", "ra": "rhoa", "rho": "r", "error": "err"}
_KEYS = {"x": set("xyz"), "a": set("abmn")}
_USED = {*"xyzabmnrui", "rhoa", "err", "valid"}
_UNITS = {"%": 0.01, "mv": 1e-3, "ma": 1e-3, "cm": 0.01, "mm": 1e-3, "kohm": 1e3}
_SIGNS = str.maketrans({"−": "-", "–": "-", '"': None, "\x00": None, "\x1a": None})


class Frame(NamedTuple):
    """A file's electrodes (x, z), quadrupoles, readings (NaN if bad) and relative errors."""

    electrodes: Array
    quadrupoles: Array
    values: Array
    errors: Array
    quantity: str


class _Line(NamedTuple):
    number: int
    cells: list[str]
    comment: str


class _Block(NamedTuple):
    columns: dict[str, Array]
    lines: list[int]


def read_frame(path: Path) -> Frame:
    """The content of one file."""
    lines = _lines(path)
    electrodes = _electrodes(path, _block(path, lines, "electrodes", "x", MOST_ELECTRODES))
    block = _block(path, lines, "readings", "a", _MOST_READINGS)
    extra = next((line for line in lines if line.cells), None)
    if extra is not None and len(extra.cells) > 1:  # A lone number counts topography points.
        raise InputError(
            f"{path}, line {extra.number}: there are more readings than the {len(block.lines)} "
            "that the file announces. Correct that count."
        )
    columns = block.columns
    if lacking := [name for name in "abmn" if name not in columns]:
        raise InputError(
            f'{path}: the readings have no column "{lacking[0]}". Name it in "#a b m n r".'
        )
    quadrupoles = np.column_stack([columns[name] for name in "abmn"])
    for line, row in zip(block.lines, quadrupoles.tolist(), strict=True):
        if fault := quadrupole_fault(row, len(electrodes)):
            raise InputError(f"{path}, line {line}: {fault}")
    quantity, values = _values(path, columns)
    errors = np.nan_to_num(columns.get("err", np.zeros(len(values))))
    if (errors < 0).any():
        raise InputError(f"{path}, line {block.lines[errors.argmin()]}: err cannot be negative.")
    bad = (errors >= _BAD) | (columns.get("valid", 1) == 0) | ~np.isfinite(values) | (values == 0)
    return Frame(electrodes, quadrupoles, np.where(bad, np.nan, values), errors * ~bad, quantity)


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


def _electrodes(path: Path, block: _Block) -> Array:
    columns = block.columns
    others = [columns[name] for name in ("z", "y") if name in columns]
    points = np.column_stack([columns["x"], *others, np.zeros(len(block.lines))])
    if (unknown := np.isnan(points).any(axis=1)).any():
        raise InputError(f"{path}, line {block.lines[unknown.argmax()]}: a coordinate is missing.")
    if len(others) == 2 and (points[:, 2] != points[0, 2]).any():
        if (points[:, 1] != points[0, 1]).any():
            raise InputError(
                f"{path}: the electrodes differ in both y and z. The 2.5D model needs them in "
                "one vertical plane."
            )
        return points[:, [0, 2]]  # pyGIMLi's plane meshes call the vertical axis y.
    return points[:, :2]


def _lines(path: Path) -> Iterator[_Line]:
    for number, text in enumerate(read_lines(path), 1):
        plain = text if text.isascii() else "".join(map(_plain_character, text))
        content, _, comment = plain.translate(_SIGNS).lower().partition("#")
        yield _Line(number, _cells(content), comment)


def _plain_character(character: str) -> str:
    kind = unicodedata.category(character)  # "10²" must not become 102.
    return (
        ""
        if kind == "Cf"
        else character
        if kind == "No"
        else unicodedata.normalize("NFKC", character)
    )


def _cells(text: str) -> list[str]:
    """Cells are parted by semicolons, by blanks, or else by commas. Other commas are decimal."""
    cells = text.split()
    if ";" in text:
        cells = text.split(";")
    elif len(cells) == 1 or any(cell.endswith(",") for cell in cells):
        cells = text.split(",")
    cells = [cell.strip() for cell in cells]
    return cells if any(cells) else []


def _block(path: Path, lines: Iterator[_Line], what: str, key: str, most: int) -> _Block:
    """The next block. `key` is a column that its header must name."""
    count = _count(path, lines, what, most)
    header: list[tuple[str, float]] = []
    rows: list[list[float]] = []
    numbers = []
    for line in lines:
        names = [] if rows else _header(line.cells or _cells(line.comment))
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


def _count(path: Path, lines: Iterator[_Line], what: str, most: int) -> int:
    for line in lines:
        cells = [cell for cell in line.cells if cell]
        if not cells or (what == "electrodes" and not _NUMBER.fullmatch(cells[0])):
            continue  # a title
        count = _number(cells[0])
        alone = not any(_NUMBER.fullmatch(cell) for cell in cells[1:])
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
        scale = _UNITS.get("".join(unit).strip(), 1.0)
        if name.strip():
            columns.append((_ALIASES.get(name.strip(), name.strip()), scale))
        elif columns:
            columns[-1] = columns[-1][0], scale
    return columns


def _default_header(path: Path, line: _Line, key: str) -> list[tuple[str, float]]:
    if key == "x" and len(line.cells) in (2, 3):
        return _header(["x", "z"] if len(line.cells) == 2 else ["x", "y", "z"])
    example = "#x z" if key == "x" else "#a b m n r err"
    raise InputError(
        f'{path}, line {line.number}: the columns have no names. Put "{example}" above them.'
    )


def _row(path: Path, line: _Line, names: list[str], announced: str) -> list[float]:
    cells = line.cells
    if len(cells) < len(names) or any(cells[len(names) :]) or len(set(names)) < len(names):
        raise InputError(
            f"{path}, line {line.number}: expected one value for each of the columns "
            f"{' '.join(names)[:60]}, but found {len(cells)}. Check that there are {announced} and "
            "that no name is repeated, and write NaN for a missing value."
        )
    values = []
    for name, cell in zip(names, cells, strict=False):
        if (value := _number(cell) if name in _USED else 0.0) is None:
            raise InputError(
                f'{path}, line {line.number}, column {name[:20]}: "{cell[:40]}" is not a finite '
                "number. Write NaN if the value is missing."
            )
        values.append(value)
    return values


def _number(cell: str) -> float | None:
    if cell in _GAPS:
        return math.nan
    if len(cell) > 100 or not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", ".").replace("d", "e"))
    return value if math.isfinite(value) else None
