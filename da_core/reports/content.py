"""What a page holds. Every string is plain text, which the template escapes."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import attrs

_LONGEST_SETTING = 600


@attrs.frozen
class Banner:
    """The judgement in a sentence, and what else a reader should know or do."""

    tone: Literal["good", "doubtful", "bad", "neutral"]
    sentence: str
    notes: Sequence[str] = ()


@attrs.frozen
class Picture:
    """A figure as data addresses, or the reason why it could not be drawn."""

    caption: str
    still: str = ""
    width: int = 0
    moving: str = ""
    problem: str = ""


@attrs.frozen
class Grid:
    """A table. The columns listed in `numeric` are aligned to the right."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    folded: bool = False


@attrs.frozen
class Section:
    """A heading, and the pictures and tables under it."""

    title: str
    items: Sequence[Picture | Grid]


@attrs.frozen
class Page:
    """A report. Each headline is a value, its name, and a hint on how to read it."""

    title: str
    subtitle: str
    verdict: Banner
    headlines: Sequence[tuple[str, str, str]]
    sections: Sequence[Section]


def settings_grid(caption: str, settings: Any, *, folded: bool = False) -> list[Grid]:
    """A table of nested settings, or of their JSON, by dotted keys. None if there are none."""
    if isinstance(settings, str):
        try:
            settings = json.loads(settings)
        except (ValueError, RecursionError):
            settings = {"": settings}
    if not isinstance(settings, Mapping) or not settings:
        return []
    return [Grid(caption, ("Key", "Value"), list(_flat(settings, "")), folded=folded)]


def _flat(settings: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping) and value and prefix.count(".") < 16:
            yield from _flat(value, f"{prefix}{key}.")
            continue
        text = (
            value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
        )
        if len(text) > _LONGEST_SETTING:
            text = f"{text[:_LONGEST_SETTING]}… ({len(text):,} characters in all)"
        yield f"{prefix}{key}", text
