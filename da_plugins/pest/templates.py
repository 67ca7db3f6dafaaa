"""PEST's template files. pyemu's writer keeps 4 or 7 digits, and overruns a narrow field."""

import codecs
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from da_core import Array
from da_plugins.pest.sections import Line

_TERSE = 10  # A narrower field gains a digit from ".5" and "20.", which JSON and TOML refuse.
_MOST_DIGITS = 17


class Template(NamedTuple):
    """The text round its fields, and each field's parameter, width and line."""

    path: Path
    pieces: Sequence[bytes]
    parameters: Sequence[int]
    widths: Sequence[int]
    lines: Sequence[int]

    def filled(self, texts: Sequence[str]) -> bytes:
        parts = zip(self.pieces, self.parameters, self.widths, strict=False)
        return b"".join(x + texts[k].rjust(w).encode() for x, k, w in parts) + self.pieces[-1]


def read_template(path: Path, index: Mapping[str, int]) -> Template:
    """Bytes are kept as they are, since a model may count columns."""
    header, *rest = path.read_bytes().removeprefix(codecs.BOM_UTF8).splitlines() or [b""]
    words = header.split()
    if len(words) != 2 or words[0].lower() not in (b"ptf", b"jtf") or len(words[1]) != 1:
        problem = f'a template begins with "ptf" and its marker, not {decoded(header)[:40]!r}.'
        raise Line(path, 1, "").error(problem)
    pieces: list[list[bytes]] = [[]]
    parameters, widths, lines = [], [], []
    for number, text in enumerate(rest, 2):
        parts, line = (text + os.linesep.encode()).split(words[1]), Line(path, number, "")
        if len(parts) % 2 == 0:
            raise line.error(
                f"a field is opened with {decoded(words[1])} and not closed. Close it."
            )
        pieces[-1].append(parts[0])
        for field, after in zip(parts[1::2], parts[2::2], strict=True):
            if (name := decoded(field).strip().lower()) not in index:
                raise line.error(f"{name!r} is no parameter of the control file. Add it there.")
            pieces.append([after])
            parameters.append(index[name])
            widths.append(len(field) + 2)
            lines.append(number)
    return Template(path, [b"".join(each) for each in pieces], parameters, widths, lines)


def written(value: float, width: int, low: float = -math.inf, high: float = math.inf) -> str:
    """The number nearest to `value` that fits the field and lies from `low` to `high`.

    It has a point, without which Fortran would supply one. `ValueError` says that there is none.

    >>> written(20.0002, 13), written(1 / 3, 6), written(1.23456e-7, 8), written(2 / 3, 5, 0, 2 / 3)
    ('20.0002', '.33333', '1.235e-7', '.6666')
    """
    if len(text := repr(value)) <= width and "." in text:
        return text
    text, unit = _rounded(value, width)
    if not low <= float(text) <= high:
        text = _rounded(value + math.copysign(unit, value - float(text)) * 0.5, width)[0]
    if not low <= float(text) <= high:
        raise ValueError(f"no number from {low:g} to {high:g} fits in {width} characters")
    return text


def last_place(values: Array, widths: Sequence[int]) -> list[float]:
    """The place value of the last digit with which each is written."""
    return [_rounded(x, width)[1] for x, width in zip(values.tolist(), widths, strict=True)]


def _rounded(value: float, width: int) -> tuple[str, float]:
    """With or without an exponent, whichever keeps more digits, and the last one's place value."""
    found, is_terse = [], width < _TERSE
    for decimals in range(min(width - 1, 2 * _MOST_DIGITS), -1 if is_terse else 0, -1):
        text = f"{value:#.{decimals}f}"
        text = text.replace("0.", ".", 1) if is_terse and text.lstrip("-")[0] == "0" else text
        if len(text) <= width and text.strip("-."):
            found.append((text, 10.0**-decimals))
            break
    for decimals in range(min(width - 4, _MOST_DIGITS), -1, -1) if value else ():
        digits, _, exponent = f"{value:#.{decimals}e}".partition("e")
        if len(text := f"{digits}e{int(exponent):{'d' if is_terse else '+d'}}") <= width:
            found.append((text, 10.0 ** (int(exponent) - decimals)))
            break
    if not found:
        raise ValueError(f"{value:g} does not fit in {width} characters")
    return min(found, key=lambda each: each[1])


def decoded(content: bytes) -> str:
    """Text of which only the ASCII is sure to matter."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeError:
        return content.decode("latin-1")
