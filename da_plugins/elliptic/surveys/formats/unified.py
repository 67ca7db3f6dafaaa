"""pyGIMLi's unified data format: a block of electrodes, then a block of readings.

Each block is a count, a comment that names the columns, and that many rows. A third may give the
topography.
"""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from da_core import Array, InputError, TextFile
from da_plugins.elliptic.surveys import positions
from da_plugins.elliptic.surveys.frame import (
    MOST_READINGS,
    Frame,
    framed,
    is_remote,
    without_electrodes,
)
from da_plugins.elliptic.surveys.layout import MOST_ELECTRODES
from da_plugins.elliptic.surveys.sheet import Column, Sheet, column_of, factor_of, read_sheet, warn

_WORDS = {
    **{"a": "a c1", "b": "b c2", "m": "m p1", "n": "n p2"},
    **{"r": "r imp u/i v/i z", "rho": "rho", "rhoa": "rhoa ra rs", "k": "k"},
    **{"u": "u v", "i": "i", "err": "err error std", "valid": "valid"},
    **{"ip": "ip phia ma", "ip_std": "iperr"},
}
_READINGS = {word: name for name, words in _WORDS.items() for word in words.split()}
_POINTS = {word: x for word, x in positions.NAMES.items() if x in (*"xyzd", "number")}
_REMARK = re.compile(r"^(\W*?\d[^#]*)#(?![A-Z/0]+[!?]|N/A).*")
_HEADING = re.compile(r"[^\s,;|\"(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?")


class _Blocks:
    """The file's blocks, one after the other."""

    def __init__(self, file: TextFile) -> None:
        self.file, self.at = file, 0
        self.lines = [
            x if x.comment else x._replace(text=_REMARK.sub(r"\1", x.text)) for x in file.lines
        ]

    def numbers(self, at: int) -> list[float]:
        line = self.lines[at]
        return [] if line.comment else self.file.leading_numbers(line.text, -1)

    def find_start(self) -> bool:
        """Pass over titles, to a count that electrodes follow."""
        for start in range(min(len(self.lines), 1000)):
            self.at = start
            if len(self.numbers(start)) != 1:
                continue
            for at in range(self.at + 1, min(self.at + 20, len(self.lines))):
                if _heads(_columns(self.lines[at].text, _POINTS), "x"):
                    return True
                if found := self.numbers(at):
                    if (
                        len(found) in (2, 3)
                        or len(self.file.leading_numbers(self.lines[at].text, 2)) == 2
                    ):
                        return self._has_readings()
                    break
        return False

    def _has_readings(self) -> bool:
        """With no header to go by, the count must lead to a second one."""
        rows = [at for at in range(self.at + 1, len(self.lines)) if self.numbers(at)]
        return any(len(self.numbers(at)) == 1 for at in rows)

    def count(self, what: str, most: int) -> int | None:
        """The count of the next block, or `None` at the end of the file."""
        while self.at < len(self.lines) and self.lines[self.at].comment:
            self.at += 1
        if self.at == len(self.lines):
            return None
        line, found = self.lines[self.at], self.numbers(self.at)
        self.at += 1
        if len(found) != 1 or not 0 <= found[0] <= most or found[0] % 1:
            raise InputError(
                f"{self.file.path}, line {line.number}: the number of {what}, up to {most:,}, "
                f'should stand alone here, not "{line.text.strip()[:40]}". Check the counts.'
            )
        return int(found[0])

    def block(self, count: int, what: str, key: str) -> tuple[Sheet, list[Column]]:
        """The rows under a count. `key` is a column that their header must name."""
        names = _POINTS if key == "x" else _READINGS
        header, rows = list[Column](), self.lines[:0]
        while len(rows) < count and self.at < len(self.lines):
            line = self.lines[self.at]
            if not rows and not self.numbers(self.at):
                columns = _columns(line.text, names)
                if _heads(columns, key) or (
                    columns[:1] and columns[0].name == key == "x" and not header
                ):
                    header = columns
            elif not line.comment:
                rows.append(line)
            self.at += 1
        if len(rows) < count or not count:
            raise InputError(
                f"{self.file.path} announces {count} {what}, but ends after {len(rows)}. Copy it "
                "again, or correct that count."
            )
        texts, place = [line.text for line in rows], f"{self.file.path}, line {rows[0].number}"
        header = self._fitted(header, texts, key) or self._unnamed(texts, key, place)
        cells = self.file.cells(texts, [len(header)])
        return read_sheet(self.file, [line.number for line in rows], cells, header), header

    def _width(self, texts: list[str], widths: range) -> int:
        return Counter(map(len, self.file.cells(texts[:200], widths))).most_common(1)[0][0]

    def _fitted(self, header: list[Column], texts: list[str], key: str) -> list[Column]:
        """The header without a remark after the names, as in "x z position of each electrode"."""
        least = next((i for i, column in enumerate(header) if not column.name), len(header))
        width = max(self._width(texts, range(least, len(header) + 1)), least)
        header, rest = header[:width], [column.heading for column in header[width:]]
        if key == "x" and "in" in rest[:-1] and factor_of(unit := rest[rest.index("in") + 1], "m"):
            return [column._replace(unit=column.unit or unit) for column in header]
        if key == "x":
            return header if _heads(header, key) or not rest else []
        if sum(column.name == "r" for column in header) > 1:  # The impedance z gives way.
            header = [x._replace(name="") if x.heading[0] in "zZ" else x for x in header]
        # The format takes an IP with no unit for a phase in mrad.
        return [
            x._replace(unit="mV/V" if x.heading.lower() == "ma" else "mrad")
            if x.name.startswith("ip") and not x.unit
            else x
            for x in header
        ]

    def _unnamed(self, texts: list[str], key: str, place: str) -> list[Column]:
        width = self._width(texts, range(2, 4) if key == "x" else range(5, 7))
        if key == "x" and width in (2, 3):
            return [Column(name) for name in ("xz" if width == 2 else "xyz")]
        if key == "a" and width in (5, 6):
            names = ["a", "b", "m", "n", "rhoa", "err"][:width]
            warn(
                place,
                f'the columns have no names, so they are taken as "{" ".join(names)}". If they '
                'hold resistances, put "#a b m n r" above them.',
            )
            return [Column(name) for name in names]
        example = "#x z" if key == "x" else "#a b m n r err"
        raise InputError(f'{place}: the columns have no names. Put "{example}" above them.')


def read(file: TextFile) -> Frame | None:
    blocks, path = _Blocks(file), file.path
    if not blocks.find_start():
        return None
    count = blocks.count("electrodes", MOST_ELECTRODES) or 0
    listed, columns = blocks.block(count, "electrodes", "x")
    electrodes, axes, depths = positions.points_of(listed, columns)
    if "number" in listed.values and (wrong := listed.get("number") != 1 + np.arange(count)).any():
        raise InputError(
            f"{path}, line {listed.lines[wrong.argmax()]}: electrodes count from 1 in the order of "
            f"their rows, but this one is numbered {listed.get('number')[wrong][0]:g}. Sort them."
        )
    if (count := blocks.count("readings", MOST_READINGS) or 0) == 0:
        raise InputError(f"{path} has electrodes, but no readings. Add their count and their rows.")
    sheet, _ = blocks.block(count, "readings", "a")
    if lacking := [name for name in "abmn" if name not in sheet.values]:
        raise InputError(
            f'{path}: the readings have no column "{lacking[0]}". Name it in "#a b m n r".'
        )
    frame = framed(sheet, electrodes, axes)._replace(depths=depths)
    frame = without_electrodes(frame, is_remote(electrodes))
    if (relief := _relief(blocks, count)) is None:
        return frame
    if depths is not None and not (electrodes[:, 2] + depths).any():
        raise InputError(
            f"{path} gives depths under a list of topography. Give each electrode the ground's "
            'height too, as in "#x h d".'
        )
    if frame.electrodes[:, 1:].any():
        return frame._replace(relief=relief)
    # The electrodes have no heights of their own, so both lists give distances along the ground.
    placed = positions.draped(path, frame.electrodes[:, 0], relief[:, ::2])
    return frame._replace(electrodes=placed, axes="xz", depths=np.zeros(len(placed)))


def _relief(blocks: _Blocks, readings: int) -> Array | None:
    """The points of the surface that may follow the readings."""
    rest = [at for at in range(blocks.at, len(blocks.lines)) if blocks.numbers(at)]
    if not rest:
        return None
    if len(blocks.numbers(rest[0])) > 1:
        raise InputError(
            f"{blocks.file.path}, line {blocks.lines[rest[0]].number}: there are more readings "
            f"than the {readings} that the file announces. Correct that count."
        )
    blocks.at, points = rest[0], None
    if count := blocks.count("points of topography", MOST_READINGS):
        points, axes, _ = positions.points_of(*blocks.block(count, "points of topography", "x"))
        points = points[:, [0, 2, 1]] if axes == "xy" or not points[:, 2].any() else points
    for at in [at for at in rest if at >= blocks.at and any(blocks.numbers(at))][:1]:
        place = f"{blocks.file.path}, line {blocks.lines[at].number}"
        warn(place, "this is past the last block that the counts announce, and is not used.")
    return points


def _columns(text: str, names: Mapping[str, str]) -> list[Column]:
    text = re.sub(r"(?i)(ohm|Ω) (m|ft)\b(?! +n\b)", r"\1.\2", re.sub(r" */ *", "/", text))
    return [column_of(heading, names) for heading in _HEADING.findall(text.lstrip('"#% '))[:200]]


def _heads(columns: list[Column], key: str) -> bool:
    """Whether these words are the header of a block, and no remark."""
    keys = {column.name for column in columns} & set("xyzd" if key == "x" else "abmn")
    return (
        key in keys and len(keys) >= min(len(columns), 2) and bool(columns[0].name or len(keys) > 2)
    )
