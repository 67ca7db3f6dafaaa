"""The times of a recording: numbers or dates, turned into the model's time."""

import math
import re
from datetime import UTC, date, datetime, timedelta

from da_core.errors import InputError
from da_core.files.cells import BadCell
from da_core.files.names import normal_name, quoted

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ns": "nanoseconds nanosecond",
    "us": "microseconds microsecond μs",
    "ms": "milliseconds millisecond msec millis",
    "s": "seconds second secs sec",
    "min": "minutes minute mins",
    "h": "hours hour hrs hr",
    "d": "days day",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_HEADING = re.compile(
    r"(times?|t|time[ _]?stamp|date[ _/-]?time|date|elapsed(?:[ _]?time)?|zeit|temps)"
    r"(?:(?:_| ?/ ?| in | )([^\W_]+)| ?\(([^()]*)\)| ?\[([^\[\]]*)\])?"
)
_CLOCK = r"(\d{1,6}):([0-5]?\d)(?::([0-5]?\d)(?:[.,](\d{1,18}))?)?"
_ISO = re.compile(rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?)(?:[T ]+{_CLOCK} ?(Z|UTC|[-+][\d:]+)?)?", re.I)
_DATE_LIKE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})\3(\d\d|\d{4}))(?![\d.,])"
    r"|\d{8}T\d{4}|\d{1,6}:\d\d"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Instant = tuple[int, str, bool | None]
"""Nanoseconds since 1970, the ISO spelling, and whether it has a zone (`None`: it has no date)."""


def time_unit(text: str) -> str | None:
    """The key in `SECONDS` of a unit such as "msec" or "[h]", or `None`."""
    return _UNITS.get(normal_name(text).strip("()[]"))


def time_heading(heading: str) -> tuple[str, str | None] | None:
    """For the heading of a time column, such as "Time (ms)", its word and its unit."""
    match = _HEADING.fullmatch(heading.casefold())
    if not match or (match[2] and match[2] not in (*_UNITS, "utc")):
        return None
    unit = time_unit(match[2] or match[3] or match[4] or "")
    if match[1] == "t" and match[0] != "t" and unit is None:
        return None  # "T (K)" is a temperature
    return match[1], unit


def resembles_date(cell: str) -> bool:
    """Whether a cell starts like a date or a time of day, in any order of day and month."""
    return _DATE_LIKE.match(cell.strip()) is not None


def _instant(text: str, pattern: str | None) -> Instant:
    fraction = ""
    if pattern is not None:
        moment = datetime.strptime(text, pattern)
    elif match := _ISO.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
        fraction, zone = match[7] or "", (match[8] or "").upper().replace("UTC", "Z")
        moment = datetime.fromisoformat(
            f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{zone}"
        )
    elif (match := re.fullmatch(_CLOCK, text)) and match[3]:
        seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])
        return seconds * 10**9 + _nanoseconds(match[4] or ""), text, None
    else:
        moment = datetime.fromisoformat(text)
    span = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    whole = (span.days * 86400 + span.seconds) * 10**9 + span.microseconds * 1000
    spelling = moment.isoformat()
    if fraction:
        spelling = f"{spelling[:19]}.{fraction}{spelling[19:]}"
    return whole + _nanoseconds(fraction), spelling, moment.tzinfo is not None


def _nanoseconds(decimals: str) -> int:
    return int(decimals[:9].ljust(9, "0"))


def _rounded(seconds: float) -> int:
    """Seconds in nanoseconds, without the rounding error of a large product."""
    whole = math.floor(seconds)
    return whole * 10**9 + round((seconds - whole) * 1e9)


class Clock:
    """Turns one pass through a file's times into the model's times, and checks their order.

    Args:
        origin: The file's time or date that becomes 0, or "first". By default numbers stay as
            they are, and dates count from the first.
        unit: The model's unit of time, a key of `SECONDS`.
        written_in: The unit of the file's numbers, if it states one.
        scale: A factor on every time.
        pattern: A `strptime` pattern for dates that are not ISO.
    """

    def __init__(
        self,
        origin: str | float | date | None,
        unit: str | None,
        written_in: str | None,
        scale: float,
        pattern: str | None,
    ) -> None:
        self.origin, self.pattern = origin, pattern
        self.per_second = scale / SECONDS[unit or "s"]
        self.factor = scale * (SECONDS[written_in] / SECONDS[unit] if unit and written_in else 1)
        self.date: str | None = None
        self._zero: Instant | None = None
        self._reference: Instant | None = None
        self._last = (-math.inf, "")

    def from_number(self, value: float, cell: str) -> float:
        """The model's time for a number in the file, which is spelled `cell`."""
        if not math.isfinite(value):
            raise BadCell("the time is missing.", "Fill it in, or delete the row.")
        if self.origin == "first":
            self.origin = value
        if isinstance(self.origin, str | date):
            raise BadCell(
                f"the time {quoted(cell)} is a number, but origin is a date.",
                'Set origin to a number or to "first", or leave it out.',
            )
        return self._in_order((value - (self.origin or 0.0)) * self.factor, cell)

    def from_date(self, cell: str) -> float:
        """The model's time for a date in the file."""
        if not cell.strip():
            raise BadCell("the time is missing.", "Fill it in, or delete the row.")
        instant = self._parse(cell)
        return self._in_order(self._seconds(instant, cell) * self.per_second, cell)

    def from_offset(self, seconds: float, reference: str, cell: str) -> float:
        """The model's time for a date given as `seconds` after the date `reference`."""
        if not math.isfinite(seconds):
            raise BadCell("the time is missing.", "Fill it in, or delete the row.")
        try:
            start, spelling, zoned = self._reference = self._reference or _instant(reference, None)
            if self._zero is None:
                spelling = (datetime.fromisoformat(spelling) + timedelta(0, seconds)).isoformat()
            instant = (start + _rounded(seconds), spelling, zoned)
        except (ValueError, OverflowError):
            raise BadCell(
                f"{cell} after {quoted(reference)} is not a date.", "Correct the units of time."
            ) from None
        # Such dates are in UTC whether or not they say so, so any origin can be compared.
        return self._in_order(self._seconds(instant, cell, False) * self.per_second, cell)

    def _parse(self, cell: str) -> Instant:
        try:
            return _instant(cell.strip(), self.pattern)
        except (ValueError, OverflowError, re.error):
            if self.pattern is not None:
                problem = f'does not fit time_format = "{self.pattern}".'
                raise BadCell(f"{quoted(cell)} {problem}", "Correct one of them.") from None
            ambiguous = re.match(r"\s*\d\d?[-/.]\d\d?[-/.]", cell)
            why = ", and day and month could be in either order" if ambiguous else ""
            raise BadCell(
                f"{quoted(cell)} is not an ISO date{why}.",
                "Write it like 2024-03-01T12:00:00, or set time_format, "
                'such as "%d/%m/%Y %H:%M:%S".',
            ) from None

    def _seconds(self, instant: Instant, cell: str, same_kind: bool = True) -> float:
        if self._zero is None:
            self._zero = instant if self.origin in (None, "first") else self._stated_zero()
            self.date = None if self._zero[2] is None else self._zero[1]
        if same_kind and instant[2] != self._zero[2]:
            raise BadCell(
                f"{quoted(cell)} cannot be compared with time 0, which is {self._zero[1]}.",
                "Give every time and the origin a date, and a time zone to all or to none.",
            )
        return (instant[0] - self._zero[0]) / 10**9

    def _stated_zero(self) -> Instant:
        if isinstance(self.origin, str | date):
            for pattern in (None, self.pattern):
                try:
                    return _instant(str(self.origin), pattern)
                except (ValueError, OverflowError, re.error):
                    continue
        raise InputError(
            f"The file's times are dates, so origin must be a date such as "
            f'"2024-03-01T12:00:00", not {self.origin!r}.'
        )

    def _in_order(self, time: float, cell: str) -> float:
        if not math.isfinite(time):
            raise BadCell(f"the time {quoted(cell)} is too large.", "Correct it.")
        if time < self._last[0]:
            raise BadCell(
                f"the time goes backwards, from {quoted(self._last[1])} to {quoted(cell)}.",
                "Sort the rows by time, or split the file where the clock was set back.",
            )
        self._last = (time, cell)
        return time
