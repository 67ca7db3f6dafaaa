"""Names and units in the header of a table."""

import re
import unicodedata
from collections.abc import Sequence

from da_core.errors import InputError
from da_core.files.csv_output import FORMULA_STARTS

_ESCAPES = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b]")
_GAP = re.compile(r"(?<!\d) | (?!\d)")
_BRACKETS = re.compile(r"([^(\[]+)(?:\(([^()]{1,24})\)|\[([^\[\]]{1,24})\])")
_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:m|s|g|A|V|K|N|W|J|S|T|L|l|Pa|bar|Hz|Ω|[Oo]hm|rad|mol)"
    r"|°[CF]?|deg[CF]?|psi|atm|min|h|ft|in|ppm|dB|rpm|%|-"
    r"|[kM]?(?:[Oo]hms?|Ω)-?m?|(?i:feet|foot|inch(?:es)?|(?:centi|milli|kilo)?met(?:er|re)s?|volts?))(?:\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"(?:1/)?{_SYMBOL}(?:[ /.·*]{_SYMBOL})*")


def normal_name(text: str) -> str:
    """The form in which names are compared: letter case, spaces and underscores are folded.

    A gap between digits counts, so that "u_1_11" and "u_11_1" stay apart.
    """
    words = unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split()
    return _GAP.sub("", " ".join(words)) or text.strip()


def is_among(names: Sequence[str], *spellings: str) -> bool:
    """Whether one of `names` means the column that has these spellings."""
    return any(normal_name(name) == normal_name(other) for name in names for other in spellings)


def clean_name(cell: str) -> str:
    """A cell as a name: on one line, without control codes or a spreadsheet's apostrophe."""
    name = " ".join(_ESCAPES.sub("", unicodedata.normalize("NFC", cell)).split())
    return name[1:] if name[:1] == "'" and name[1:].startswith(FORMULA_STARTS) else name


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in "p1 (kPa)" or "p1 [kPa]". "u[3]" and "tap (left)" are names."""
    if match := _BRACKETS.fullmatch(heading):
        name, unit = match[1], (match[2] or match[3]).strip()
        set_apart = match[3] and name.endswith(" ") and not unit.isdigit()
        if set_apart or _UNIT.fullmatch(unit):
            return name.strip(), unit
    return heading, ""


def split_units(headings: Sequence[str]) -> tuple[list[str], list[str]]:
    """Names and units, unless the brackets are all that tells two columns apart."""
    pairs = [split_unit(heading) for heading in headings]
    names = [name for name, _ in pairs]
    if len(set(map(normal_name, names))) < len(set(map(normal_name, headings))):
        return list(headings), [""] * len(headings)
    return names, [unit for _, unit in pairs]


def check_distinct(names: Sequence[str], place: object) -> None:
    """Raise `InputError` if two of `names` are the same but for letter case and spaces."""
    seen: dict[str, str] = {}
    for name in filter(None, names):
        if (key := normal_name(name)) in seen:
            spelling = "" if seen[key] == name else f" (once as {quoted(seen[key])})"
            raise InputError(
                f"{place}: two columns are named {quoted(name)}{spelling}. Rename or remove one."
            )
        seen[key] = name


def quoted(cell: str) -> str:
    """A cell in quotes, short and safe to print in a message."""
    text = cell.strip()
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:40])
    return f'"{shown}{"…" if len(text) > 40 else ""}"'
