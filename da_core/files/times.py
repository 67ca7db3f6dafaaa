"""The times of a recording: numbers or dates, turned into the model's time."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any

from da_core.errors import InputError
from da_core.files.names import normal_name, quoted

if TYPE_CHECKING:
    from da_core.files.readings import FileReader

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = (
    "ns nanoseconds nanosecond, us microseconds microsecond μs, ms milliseconds millisecond msec "
    "millis, s seconds second secs sec, min minutes minute mins, h hours hour hrs hr, d days day"
)
_UNITS = {word: words.split()[0] for words in _SPELLINGS.split(",") for word in words.split()}
_HEADING = re.compile(
    r"(times?|t|time[ _]?stamp|date[ _/-]?time|date|elapsed(?:[ _]?time)?|zeit|temps)"
    r"(?:(?:_| ?/ ?| in | )([^\W_]+)| ?\(([^()]*)\)| ?\[([^\[\]]*)\])?"
)
_CLOCK = r"\d{1,6}:[0-5]?\d(:[0-5]?\d([.,]\d{1,18})?)?"
_ISO = re.compile(
    rf"\d{{4}}[-/]\d\d?[-/]\d\d?(?:[T ]+{_CLOCK} ?(?:Z|UTC|[-+][\d:]{{2,5}})?)?", re.I
)
_DATE_LIKE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})\3(\d\d|\d{4}))(?![\d.,])"
    r"|\d{8}T\d{4}|\d{1,6}:\d\d"
)
_PACKED_DATE = re.compile(r"(199|20[0-4])\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
_NO_CALENDAR = ("", "none", "utc")
_UNIX_TIME = 1e9
_YEARS = date(1990, 1, 1).toordinal(), date(2050, 1, 1).toordinal()
# Programs that count days, and what their number exceeds Python's ordinal by.
_DAY_COUNTS = {
    "a spreadsheet's day number": -date(1899, 12, 30).toordinal(),
    "a MATLAB date": 366,
    "a Julian day": 1_721_424.5,
}
_MISSING = "the time is missing. Fill it in, or delete the row."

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


def choose_time(
    spellings: Sequence[str], headings: Sequence[str], interval: float | None, place: str
) -> int | None:
    """Which of the columns that are named like a time is meant. "T" is rather a temperature."""
    ranks = [0 if (time_heading(h) or "-")[0] != "t" else 1 + (h[0] == "T") for h in headings]
    found = [i for i, rank in enumerate(ranks) if rank == min(ranks)]
    if interval and found and headings[found[0]] != "T":
        raise InputError(
            f"{place}: interval is set, but {quoted(spellings[found[0]])} looks like the time. "
            "Leave interval out, or list that column under ignore."
        )
    if len(found) > 1:
        raise InputError(
            f"{place}: {' and '.join(quoted(spellings[i]) for i in found[:5])} could each be the "
            f"time. Choose one, as in time = {quoted(spellings[found[0]])}, or rename the others."
        )
    return found[0] if found and not interval else None


def resembles_date(cell: str) -> bool:
    """Whether a cell starts like a date or a time of day, in any order of day and month."""
    return _DATE_LIKE.match(cell.strip()) is not None


def _instant(text: str, pattern: str | None) -> Instant:
    import pandas as pd

    # Only these shapes go to pandas, which would guess at others. Its nanoseconds end in 2262.
    if pattern or not (shape := _ISO.fullmatch(text) or re.fullmatch(_CLOCK, text)):
        moment = datetime.strptime(text, pattern) if pattern else datetime.fromisoformat(text)
        decimals = ""
    else:
        decimals = (shape[2] or ".")[1:]
        whole = re.sub(r"[.,]\d+| (?=Z)", "", text.upper().replace("UTC", "Z"))
        if shape.re is not _ISO:
            return pd.Timedelta(whole).value + int(decimals[:9].ljust(9, "0")), text, None
        moment = pd.Timestamp(whole).to_pydatetime()
    span = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    nanoseconds = span // timedelta(microseconds=1) * 1000 + int(decimals[:9].ljust(9, "0"))
    spelling = re.sub("(?<=^.{19})", decimals and f".{decimals}", moment.isoformat())
    return nanoseconds, spelling, moment.tzinfo is not None


def _format_hint(text: str) -> str:
    """The remedy for a date that is not ISO: the patterns that read it."""
    from pandas.tseries.api import guess_datetime_format

    # pandas guesses no pattern with a year of two digits or an afternoon hour.
    sample, short = re.subn(r"^(\d\d?[-/.]\w{1,3}[-/.])(\d\d)\b", r"\g<1>20\2", text)
    sample = re.sub(r"(?i) \d\d?(:[\d:.]+ ?)[AP]M", r" 09\1AM", sample)
    fitting = {}
    for day_first in (not re.match(r"\d{4}", text), False):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError):
            pattern = guess_datetime_format(sample, dayfirst=day_first) or ""
            pattern = pattern.replace("%Y", "%y") if short else pattern
            fitting[pattern] = f"{datetime.strptime(text, pattern):%d %B %Y}".lstrip("0")
    if not fitting:
        return 'Write it like 2024-03-01T12:00:00, or set time_format, such as "%d/%m/%Y %H:%M:%S".'
    choices = ", or ".join(f'time_format = "{p}" if it is {day}' for p, day in fitting.items())
    return f"Set {choices}{': day and month could be in either order' * (len(fitting) > 1)}."


def _calendar_date(text: str, calendar: str, pattern: str | None = None) -> tuple[Any, str, str]:
    """A date in one of netCDF's calendars, in UTC, and as it is spelled: the clock and the zone."""
    import cftime

    with suppress(ValueError, OverflowError, re.error):
        text = _instant(text, pattern)[1]
    # cftime passes over whatever it does not understand at the end.
    form = r"(-?\d+-\d+-\d+(?:[T ]\d+:[\d:.]+)?) ?(?:Z|UTC|GMT|0?0(?::00)?|([-+][\d:]+))?"
    if not (parts := re.fullmatch(form, text)):
        raise ValueError("write its date like 2024-03-01 12:00:00")
    return cftime.num2date(0, f"seconds since {text}", calendar), parts[1], parts[2] or ""


def _nanoseconds(seconds: float) -> int:
    """Without the rounding error of a large product."""
    whole = math.floor(seconds)
    return whole * 10**9 + round((seconds - whole) * 1e9)


class Clock:
    """Turns one pass through a file's times into the model's times, and checks their order.

    `units` are those that the file states: "ms", or netCDF's "days since 2000-01-01".
    """

    def __init__(self, options: "FileReader", units: str = "", calendar: str = "") -> None:
        self.options, self.origin, self.pattern = options, options.origin, options.time_format
        self.units, self.calendar = units, "standard" if calendar in _NO_CALENDAR else calendar
        self.unit = time_unit(units)
        self.per_second = options.time_scale / SECONDS[options.time_unit or "s"]
        self.factor = options.time_scale
        if self.unit and options.time_unit:
            self.factor *= SECONDS[self.unit] / SECONDS[options.time_unit]
        self.date: str | None = None
        self._since = re.fullmatch(r"\s*(\S+)\s+since\s+(.*?)\s*", units, re.I)
        self._zero: Instant | None = None
        self._last = (-math.inf, "")

    def from_number(self, value: float, cell: str) -> float:
        """The model's time for a number in the file, which is spelled `cell`."""
        if not math.isfinite(value):
            raise InputError(_MISSING)
        if self._since:
            try:
                time = self._after_zero(value, *self._since.groups())
            except InputError:
                raise
            except (ValueError, OverflowError) as error:
                raise InputError(
                    f"{cell} in {quoted(self.units)} is not a date: {error}. "
                    "Correct the units or the calendar of the times."
                ) from None
            return self._in_order(time, cell)
        if self.origin == "first":
            self.origin = value
        if isinstance(self.origin, str | date):
            raise InputError(
                f"the time {quoted(cell)} is a number, but origin is a date. "
                'Set origin to a number or to "first", or leave it out.'
            )
        return self._in_order((value - (self.origin or 0.0)) * self.factor, cell)

    def from_date(self, cell: str) -> float:
        """The model's time for a date in the file."""
        if not (text := cell.strip()):
            raise InputError(_MISSING)
        try:
            instant = _instant(text, self.pattern)
        except (ValueError, OverflowError, re.error):
            misfit = f'does not fit time_format = "{self.pattern}"'
            fault = misfit if self.pattern else "is not an ISO date"
            raise InputError(f"{quoted(cell)} {fault}. {_format_hint(text[:100])}") from None
        if self._zero is None:
            self._zero = instant if self.origin in (None, "first") else self._stated_zero(_instant)
            self.date = None if self._zero[2] is None else self._zero[1]
        if instant[2] != self._zero[2]:
            raise InputError(
                f"{quoted(cell)} cannot be compared with time 0, which is {self._zero[1]}. "
                "Give every time and the origin a date, and a time zone to all or to none."
            )
        return self._in_order((instant[0] - self._zero[0]) / 10**9 * self.per_second, cell)

    def doubts(self, first: float) -> Iterator[str]:
        """Why times that are numbers, and start at `first`, may not be the model's."""
        if self._zero is not None:
            return
        if self.origin is None and first > _UNIX_TIME:
            yield (
                f"the first time is {first:.12g}, which looks like a Unix time. Set "
                'origin = "first" to count from it, or origin = 0 if the model starts at that time.'
            )
        for kind, shift in _DAY_COUNTS.items() if self.origin is None and not self.unit else ():
            if _YEARS[0] <= (day := first / self.factor - shift) < _YEARS[1]:
                yield (
                    f"the first time, {first / self.factor:.12g}, looks like {kind}, for "
                    f'{date.fromordinal(int(day))}. Set origin = "first" and time_scale = 86400 '
                    "for seconds, or origin = 0 if the times are right."
                )
        if self.origin is None and _PACKED_DATE.fullmatch(digits := f"{first / self.factor:.15g}"):
            yield (
                f"the first time, {digits}, looks like a date with no separators, but is read as a "
                "number. Set time_format for it, or origin = 0 if the times are right."
            )
        if self.unit not in (None, "s") and not self.options.time_unit and self.factor == 1:
            yield (
                f'the times are in "{self.unit}", and go to the model as they are. Set time_unit '
                f'= "s" to convert them, or time_unit = "{self.unit}" if that is right.'
            )

    def _after_zero(self, value: float, word: str, reference: str) -> float:
        """Days have one length in every calendar, so it is needed only to place time 0."""
        import cftime

        if self._zero is None:
            start, local, zone = _calendar_date(reference, self.calendar)
            if unit := time_unit(word):
                self._step = SECONDS[unit]
            else:  # Some calendars have months or years of one length.
                ends = cftime.num2date([0, 1], f"{word} since 2000-01-01", self.calendar)
                self._step = (ends[1] - ends[0]).total_seconds()
            zero = _nanoseconds(value * self._step)
            first = _calendar_date(local, self.calendar)[0] + timedelta(seconds=value * self._step)
            local = first.isoformat()
            if self.origin not in (None, "first"):
                utc, local, zone = self._stated_zero(_calendar_date, self.calendar)
                zero = (utc - start) // timedelta(microseconds=1) * 1000
            self.date = local + zone
            self._zero = zero, self.date, True
        return (_nanoseconds(value * self._step) - self._zero[0]) / 10**9 * self.per_second

    def _stated_zero(self, parse: Callable[..., Any], *calendar: str) -> Any:
        for pattern in (None, self.pattern) if isinstance(self.origin, str | date) else ():
            with suppress(ValueError, OverflowError, re.error):
                return parse(str(self.origin), *calendar, pattern)
        raise InputError(
            f"the file's times are dates, so origin must be a date such as "
            f'"2024-03-01T12:00:00", not {self.origin!r}.'
        )

    def _in_order(self, time: float, cell: str) -> float:
        if not math.isfinite(time):
            raise InputError(f"the time {quoted(cell)} is too large. Correct it.")
        if time < self._last[0]:
            raise InputError(
                f"the time goes backwards, from {quoted(self._last[1])} to {quoted(cell)}. Sort "
                "the rows, or split the file there. If these are not times, set time or interval."
            )
        self._last = (time, cell)
        return time
