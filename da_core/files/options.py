"""The settings that the readers of text and of arrays share. `FileReader` describes them."""

import re
from collections.abc import Sequence
from datetime import date
from numbers import Real
from typing import Any

import attrs
from attrs.validators import optional

from da_core import fields
from da_core.errors import InputError
from da_core.files.names import normal_name, quoted
from da_core.files.times import SECONDS, time_heading


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _each(*kinds: type) -> fields.Validator:
    return attrs.validators.deep_iterable(fields.instance(*kinds))


_SEPARATOR = fields._rule(
    'one character, such as ";" or "\\t"',
    lambda x: isinstance(x, str) and re.fullmatch(r'[^\w"\r\n.+-]|_', x) is not None,
)
_TEXT: fields.Validator = optional(fields.instance(str))


@attrs.frozen(kw_only=True)
class ReadingOptions:
    """What a user has said about a recording."""

    time: str | None = attrs.field(default=None, validator=_TEXT)
    time_unit: str | None = attrs.field(default=None, validator=optional(fields.choice(*SECONDS)))
    time_scale: float = attrs.field(default=1.0, validator=fields.number(above=0))
    time_format: str | None = attrs.field(default=None, validator=_TEXT)
    origin: str | float | date | None = attrs.field(
        default=None, validator=optional(fields.instance(str, Real, date))
    )
    missing: tuple[str | float, ...] = attrs.field(
        default=(), converter=_as_tuple, validator=_each(str, Real)
    )
    ignore: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple, validator=_each(str))
    separator: str | None = attrs.field(default=None, validator=optional(_SEPARATOR))
    decimal: str | None = attrs.field(default=None, validator=optional(fields.choice(".", ",")))
    encoding: str | None = attrs.field(default=None, validator=_TEXT)
    skip_lines: int = attrs.field(default=0, validator=fields.count())
    variable: str | None = attrs.field(default=None, validator=_TEXT)
    names: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple, validator=_each(str))
    interval: float | None = attrs.field(default=None, validator=optional(fields.number(above=0)))

    def __attrs_post_init__(self) -> None:
        dated = self.origin != "first" and isinstance(self.origin, str | date)
        if self.interval and (self.time or self.time_format or self.time_unit or dated):
            raise InputError(
                "FileReader: interval is for a file with no times, and is in the model's unit. "
                "Leave it out, or leave out time, time_format, time_unit and a date as origin."
            )


def choose_time(
    spellings: Sequence[str], headings: Sequence[str], options: ReadingOptions, place: str
) -> int | None:
    """Which of the columns that are named like a time is meant. "T" is rather a temperature."""
    ranks = [0 if (time_heading(h) or "-")[0] != "t" else 1 + (h[0] == "T") for h in headings]
    found = [i for i, rank in enumerate(ranks) if rank == min(ranks)]
    if options.interval and found and headings[found[0]] != "T":
        raise InputError(
            f"{place}: interval is set, but {quoted(spellings[found[0]])} looks like the time. "
            "Leave interval out, or list that column under ignore."
        )
    if len(found) > 1:
        raise InputError(
            f"{place}: {' and '.join(quoted(spellings[i]) for i in found[:5])} could each be the "
            f"time. Choose one, as in time = {quoted(spellings[found[0]])}, or rename the others."
        )
    return found[0] if found and not options.interval else None


def is_ignored(options: ReadingOptions, *spellings: str) -> bool:
    """Whether the user has asked to leave out the column with one of these spellings."""
    return any(normal_name(a) == normal_name(b) for a in options.ignore for b in spellings)
