"""The lines of a Res2DInv file, and what those above its readings say."""

import re

import attrs
import numpy as np

from da_core import InputError, TextFile
from da_plugins.elliptic.surveys.frame import MOST_READINGS

GENERAL = 11
# For each array: where a, b, m and n stand, in spacings, and what each gains with the factor n.
ARRAYS: dict[int, tuple[list[float], list[int] | None]] = {
    1: ([0, 3, 1, 2], None),  # Wenner
    2: ([0, np.nan, 1, np.nan], None),  # pole-pole
    3: ([1, 0, 1, 2], [0, 0, 1, 1]),  # dipole-dipole
    4: ([1, 0, 2, 3], None),  # Wenner beta
    5: ([0, 2, 1, 3], None),  # Wenner gamma
    6: ([0, np.nan, 0, 1], [0, 0, 1, 1]),  # pole-dipole
    7: ([0, 1, 0, 1], [0, 2, 1, 1]),  # Wenner-Schlumberger
}
_REMARK = re.compile(r"^\s*;.*|(?<=\s);\s*(?![-+.\d]|nan\b).*|\s+[#!].*", re.IGNORECASE)


class Lines:
    """The lines after the title, taken one at a time."""

    def __init__(self, file: TextFile) -> None:
        self.file, self.number = file, 1
        lines = [(x.number, _REMARK.sub("", x.text)) for x in file.lines if not x.comment]
        self.left = [(number, text) for number, text in reversed(lines) if text.strip()]
        # The title may be empty, a comment, a number, or more than one line.
        if self.left and (self.left[-1][0] == 1 or _is_title(file, self.left[-1])):
            self.left.pop()
        self.label()

    def numbers(self, ahead: int = 0, count: int = 1) -> list[float]:
        if ahead >= len(self.left):
            return []
        return self.file.leading_numbers(self.left[-1 - ahead][1], count)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.file.path}, line {self.number}, as a Res2DInv file: {problem}")

    def take(self) -> str:
        self.number, text = self.left.pop()
        return text

    def label(self) -> str:
        """The text up to the next line of numbers, with single blanks."""
        words = []
        while self.left and not self.numbers():
            words.append(" ".join(re.findall(r'[^\s,;"|]+', self.take())))
        return "\n".join(words)

    def row(self, what: str, count: int = 1) -> list[float]:
        if not self.left:
            raise self.error(f"the file ends before {what}. Copy it again, or correct its counts.")
        found, text = self.numbers(count=count), self.take()
        if len(found) != count or not np.isfinite(found).all():
            raise self.error(f'expected {what}, not "{text.strip()[:60]}". Check the counts.')
        return found

    def whole(self, what: str, least: int, most: int) -> int:
        (value,) = self.row(what)
        if not least <= value <= most or value % 1:
            raise self.error(f"{what} must be from {least} to {most:,}, not {value:g}.")
        return int(value)


def _is_title(file: TextFile, line: tuple[int, str]) -> bool:
    return line[0] == file.lines[0].number and bool(re.search(r"[^-+\d.,;\s\"eE|]", line[1]))


@attrs.define
class Header:
    """`linear` says whether geometric factors take distances on the slope, if it is stated."""

    spacing: float
    array: int
    count: int = 0
    location: int = 0
    is_resistance: bool = False
    linear: bool | None = None
    remote: dict[int, list[float]] = attrs.field(factory=dict)
    exact: bool = False
    ip_unit: str | None = None
    windows: list[float] = attrs.field(factory=list)
    error_kind: int | None = None

    @property
    def along_ground(self) -> bool:
        return self.array != GENERAL or self.location == 2


def read_header(lines: Lines) -> Header:
    (spacing,) = lines.row("the electrodes' spacing")
    if not spacing > 0:
        raise lines.error(f"the electrodes' spacing must be above 0, not {spacing:g}.")
    header = Header(spacing, lines.whole("the number of the array", 1, 15))
    if header.array != GENERAL and header.array not in ARRAYS:
        raise lines.error(f"array {header.array} is not read. Save it as a general array, 11.")
    if header.array == GENERAL:
        lines.row("the number of the sub-array")
        if lines.numbers():
            header.is_resistance = bool(lines.whole("the type of measurement", 0, 1))
    while label := lines.label().lower():
        for text in label.splitlines():
            _section(lines, header, text)
    header.count = lines.whole("the number of readings", 1, MOST_READINGS)
    header.location = lines.whole("the type of x-location", 0, 2)
    if lines.whole("the flag for induced polarization", 0, 11):
        names = lines.label().splitlines()
        if len(names) != 2:
            raise lines.error("the IP's name and its unit should follow, on a line each. Add them.")
        header.ip_unit = names[1] if "frequency" not in names[0].lower() else names[0]
        # The delay and the window; or a count of windows, the delay, each, and two more times.
        first = lines.numbers(count=-1)[:1] or [0.0]
        several = lines.numbers(count=int(min(first[0], 999)) + 4)
        is_several = first[0] >= 1 and len(several) == first[0] + 4
        header.windows = several[2:-2] if is_several else lines.numbers(count=2)[1:2] or [np.nan]
        lines.left[-1:] = []
    if label := lines.label():
        if "error" not in label.lower():
            raise lines.error(f'the section "{label[:60]}" is not read. Save the file without it.')
        header.error_kind = lines.whole("the type of error estimate", 0, 1)
    return header


def _section(lines: Lines, header: Header, text: str) -> None:
    """One labelled line between the array and the count, with the numbers that follow it."""
    if text.startswith("type of geometric"):
        header.linear = bool(lines.whole("the type of geometric factor", 0, 1))
    elif re.search("type of meas|resistance|resistivity", text):
        header.is_resistance = bool(lines.whole("the type of measurement", 0, 1))
    elif found := re.match(r"([cp])2 remote", text):
        header.remote[1 if found[1] == "c" else 3] = lines.row("its x, y and z", 3)
    elif "geometric factor" in text:
        header.exact = "exact" in text
    elif not text.startswith("remote electrodes"):
        raise lines.error(f'the section "{text[:60]}" is not read. Save the file without it.')
