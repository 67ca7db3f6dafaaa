"""The files of a series: finding them, and putting them in the order of time."""

import glob
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from os.path import commonpath
from pathlib import Path

from da_core import InputError

ORDERS = ("name", "day-first", "month-first")

_CLOCK = r"(?:[-_T ]?(\d\d)[-_:.h]?(\d\d)(?:[-_:.m]?(\d\d))?)?(?!\d)"
_YEAR_FIRST = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)" + _CLOCK, re.ASCII)
_DAY_AND_MONTH = r"(?<!\d)(\d\d?(?=[-_.])|\d\d)([-_.]?)((?<=[-_.])\d\d?|\d\d)"
_YEAR_LAST = re.compile(_DAY_AND_MONTH + r"\2((?:19|20)\d\d)" + _CLOCK, re.ASCII)
_SHORT = re.compile(_DAY_AND_MONTH + r"(?:\2(\d\d))?(?!\d)", re.ASCII)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = re.compile(rf"(?<=\d)[-_. ]?({'|'.join(_MONTHS)})[a-z]*[-_. ]?(?=\d)", re.IGNORECASE)
_STAMP = re.compile(
    r'(?<![\d.])((?:19|20)\d\d)([-./]?)(\d\d)\2(\d\d)[T\s,;|"]+(\d\d?):(\d\d):(\d\d)', re.ASCII
)


def matches(pattern: Path) -> list[Path]:
    """The files of a pattern, in the order of their names, with 9 before 10."""
    if not re.search(r"[*?[]", str(pattern)) or pattern.exists():
        return [pattern]
    # A folder that exists is taken as it is spelled, even with brackets in its name.
    root = next(folder for folder in pattern.parents if folder.is_dir() or folder == folder.parent)
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root)  # noqa: PTH207
    if not names:
        raise InputError(f"no file matches {pattern}. Check the folder and the pattern.")
    return [root / name for name in sorted(names, key=lambda name: (_parts(name), name))]


def time_in(text: str) -> datetime | None:
    """The first date with a time of day in a line of a file, if its year comes first."""
    if found := _STAMP.search(text):
        with suppress(ValueError):
            return datetime(*(int(found[i]) for i in (1, 3, 4, 5, 6, 7)))  # type: ignore[arg-type]
    return None


def dates_of(
    paths: Sequence[Path], taken: Sequence[datetime | None], order: str | None
) -> list[datetime] | None:
    """The time of each file, from its name or else its content, or `None` for the names' order.

    `paths` come in the order of their names. If the true order is in doubt, this asks.
    """
    if order == "name":
        return None
    day_first, month_first = (_dates(paths, _YEAR_LAST, x) for x in ((4, 3, 1), (4, 1, 3)))
    if order is not None:
        if dates := day_first if order == "day-first" else month_first:
            return dates
        raise InputError(
            f'observations.order is "{order}", but not every name holds such a date of its own, '
            f"with a year of four digits. The first is {paths[0].name}. Rename the files."
        )
    if dates := _dates(paths, _YEAR_FIRST, (1, 3, 4)):
        return dates
    if len(paths) == 1:
        return None
    if len(stamps := [time for time in taken if time]) == len(set(stamps)) == len(paths):
        return stamps
    is_spelled = all(_MONTH.search(path.name) for path in paths)
    if day_first and month_first and day_first != month_first and not is_spelled:
        raise InputError(
            f"the dates in the names, as in {paths[0].name}, may have the day or the month first. "
            'Set observations.order="day-first" or "month-first".'
        )
    if dates := day_first or month_first:
        return dates
    if doubt := _doubt([str(path.relative_to(commonpath(paths))) for path in paths]):
        raise InputError(
            f"the names do not show whether {doubt[0]} or {doubt[1]} was measured first. Put a "
            "date such as 2024-03-01 in every name, or number them. If that order is right, set "
            'observations.order="name".'
        )
    return None


def _dates(
    paths: Sequence[Path], pattern: re.Pattern[str], groups: tuple[int, int, int]
) -> list[datetime] | None:
    """A date of its own from each file's name or else its folder's, if all have one."""

    def date_of(path: Path) -> datetime | None:
        for name in (path.name, path.parent.name):
            name = _in_digits(name)
            for found in pattern.finditer(name):
                year, month, day, hour, minute, second = (
                    int(found[i] or 0) for i in (*groups, 5, 6, 7)
                )
                for clock in ((hour, minute, second), (0, 0, 0)):
                    with suppress(ValueError):
                        return datetime(year, month, day, *clock)
        return None

    dates = [date for path in paths if (date := date_of(path))]
    return dates if len(set(dates)) == len(paths) else None


def _in_digits(name: str) -> str:
    """The name with "5Mar2024" as "5-03-2024"."""
    return _MONTH.sub(lambda x: f"-{_MONTHS.index(x[1].lower()) + 1:02}-", name)


def _parts(name: str) -> list[str | int]:
    return [int(x) if index % 2 else x for index, x in enumerate(re.split(r"([0-9]+)", name))]


def _doubt(names: list[str]) -> tuple[str, str] | None:
    """Two neighbours among the sorted names whose order nothing shows, or could be the other."""
    for pair in pairwise(names):
        words = [re.findall(r"[0-9]+|[^\W\d_]+", name.lower()) for name in pair]
        first, second = next(((a, b) for a, b in zip(*words, strict=False) if a != b), ("", ""))
        if not (
            (first + second).isdecimal()
            or (len(first) == len(second) == 1 and (first + second).isalpha())
        ):
            return pair
    for keys in _other_orders(names):
        for at, (early, late) in enumerate(pairwise(keys)):
            if early > late:
                return names[at], names[at + 1]
    return None


def _other_orders(names: list[str]) -> Iterator[list[tuple[float, ...]]]:
    """What all the names could be sorted by, if their numbers are decimals, signed, or dates."""
    for number in (r"([0-9]+\.[0-9]+)", r"(?:^|[_ t])(-?[0-9]+)"):
        if len(found := [x for name in names if (x := re.search(number, name))]) == len(names):
            yield [(float(x[1]),) for x in found]
    for pattern in (_YEAR_LAST, _SHORT):
        found = [x for name in names if (x := pattern.search(_in_digits(name))) and (x[2] or x[4])]
        if len(found) < len(names):
            continue
        first, second, years = ([int(x[i] or 0) for x in found] for i in (1, 3, 4))
        if pattern is _SHORT and max(years) - min(years) > max(first) - min(first):
            continue  # As in 240228 and 240305, the year comes first.
        for days, months in ((first, second), (second, first)):
            if min(*days, *months) >= 1 and max(days) <= 31 and max(months) <= 12:
                yield list(zip(years, months, days, strict=True))
