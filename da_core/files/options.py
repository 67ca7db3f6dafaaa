"""The settings that the readers of text and of arrays share. `FileReader` describes them."""

import warnings
from collections.abc import Sequence
from datetime import date
from numbers import Real
from typing import Any

import attrs
from attrs.validators import optional

from da_core import fields
from da_core.arrays import brief
from da_core.errors import EllidaWarning, InputError
from da_core.files.names import check_distinct, normal_name
from da_core.files.times import SECONDS, Clock


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _each(*kinds: type) -> fields.Validator:
    return attrs.validators.deep_iterable(fields.instance(*kinds))


def _separator(owner: object, field: object, value: Any) -> None:
    if not isinstance(value, str) or len(value) != 1 or value.isalnum() or value in '"\r\n.-+':
        raise InputError(
            f'FileReader: separator must be one character, such as ";" or "\\t", '
            f"not {brief(value)}."
        )


_UNIX_TIME = 1e9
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
    separator: str | None = attrs.field(default=None, validator=optional(_separator))
    decimal: str | None = attrs.field(default=None, validator=optional(fields.choice(".", ",")))
    encoding: str | None = attrs.field(default=None, validator=_TEXT)
    skip_lines: int = attrs.field(default=0, validator=fields.count())
    variable: str | None = attrs.field(default=None, validator=_TEXT)
    names: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple, validator=_each(str))


def new_clock(options: ReadingOptions, written_in: str | None) -> Clock:
    """A clock for one pass through a file whose times are in the unit `written_in`."""
    return Clock(
        options.origin, options.time_unit, written_in, options.time_scale, options.time_format
    )


def warn_of_numbers(
    options: ReadingOptions, written_in: str | None, first: float, file: str
) -> None:
    """Warn if times that are numbers, and start at `first`, may not be the model's."""
    if options.origin is None and first > _UNIX_TIME:
        warnings.warn(
            f"{file}: the first time is {first:.12g}, which looks like a Unix time. Set "
            'origin = "first" to count from it, or origin = 0 if the model starts at that time.',
            EllidaWarning,
            stacklevel=2,
        )
    if written_in not in (None, "s") and options.time_unit is None and options.time_scale == 1:
        warnings.warn(
            f'{file}: the times are in "{written_in}", and go to the model as they are. Set '
            f'time_unit = "s" to convert them, or time_unit = "{written_in}" if that is right.',
            EllidaWarning,
            stacklevel=2,
        )


def is_ignored(options: ReadingOptions, *spellings: str) -> bool:
    """Whether the user has asked to leave out the column with one of these spellings."""
    return any(normal_name(a) == normal_name(b) for a in options.ignore for b in spellings)


def final_names(
    options: ReadingOptions, found: Sequence[str] | None, count: int, file: str
) -> tuple[str, ...] | None:
    """The names of `count` columns of readings: the user's, or else those `found` in the file."""
    if options.names and len(options.names) != count:
        raise InputError(
            f"{file} has {count} columns of readings, but names lists {len(options.names)}. "
            "Give one name for each."
        )
    names = options.names or (None if found is None else tuple(found))
    check_distinct(names or (), file, "columns")
    return names
