"""Units as people spell them, converted by Pint. It is imported only when two units differ."""

import math
import re
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache
from itertools import product
from typing import Any, NamedTuple

from da_core.errors import InputError

_SPELLINGS = {
    r"^(-|\(-\)|\[-\])$": "1",
    r"\bper ?cent\b|\bpct\b": "%",
    r"(?i:ohms?)|Ω": "ohm",
    r"ohm ?[-._*·⋅×]? ?(?=[ck]?m$|(?i:met|f[eot]))": "ohm*",
    r"\bK(?=ohm|Pa|V|N|Hz|g\b|m\b)": "k",
    r"(?i:\bdeg(?:rees?)?[ _]?|°\s?)(?=[CF]\b)": "deg",
    r"(?i:\bm ?(?:a\.?s\.?l\.?|amsl|aod|ü\.? ?nh?n))$": "m",
    r"(?<=[a-zA-Z])(?<!H)\^?(-?\d)(?![\w.])": r"^\1",
    r"(?<=[a-zA-Z\d])[.·⋅](?=[a-zA-Z])": "*",
}
# What is tried where the spelling itself is unknown or of another kind.
_SYMBOLS = {"v": "V", "a": "A", "pa": "Pa", "n": "N", "hz": "Hz", "k": "K"}
_DEGREES = {"c": "degC", "f": "degF", "celsius": "degC", "fahrenheit": "degF"}
_SIMPLE = re.compile(r"1|(1/)?(?:(?:[^\W\d]|[%‰°]|(?<=H)2)++(?:\^-?\d)?(?:[ */]++|$))+")


class Conversion(NamedTuple):
    """A value in the second unit is `factor` times that in the first, plus `offset`."""

    factor: float
    offset: float = 0.0


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _readings(text: str) -> list[Any]:
    """The units that a spelling may stand for, the likeliest first."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    if len(text) > 40 or not _SIMPLE.fullmatch(text):  # Pint would work out any arithmetic.
        return []
    lower = re.sub(r"\b([mμunkh]?)(pa|hz|[vank])\b", lambda m: m[1] + _SYMBOLS[m[2]], text.lower())
    found = []
    for spelling in dict.fromkeys([text, _DEGREES.get(text.lower(), lower)]):
        with suppress(Exception):  # Pint's parser raises many kinds, even AssertionError.
            found.append(_registry().parse_units(spelling))
    return found


def is_known(unit: str) -> bool:
    """Whether this spells a unit that can be converted."""
    return bool(unit and _readings(unit))


@lru_cache(maxsize=256)
def conversion(unit: str, target: str) -> Conversion | None:
    """From one unit to another, or `None` if either is unknown or they measure different things.

    Angles and counts are kinds of their own, so 60 rpm is not taken for 6.28 Hz.
    """
    if unit == target:
        return Conversion(1.0)
    for source, goal in product(_readings(unit), _readings(target)):
        registry = _registry()
        if registry.get_root_units(source)[1] == registry.get_root_units(goal)[1]:
            with suppress(ArithmeticError, TypeError, ValueError):
                zero, one, two = (registry.convert(x, source, goal) for x in (0.0, 1.0, 2.0))
                if math.isclose(two - one, one - zero, rel_tol=1e-9):  # Decibels are not linear.
                    return Conversion(float(f"{one - zero:.12g}"), float(zero))
    return None


def unit_factor(unit: str, target: str) -> float:
    """What a value in `unit` is multiplied by to give it in `target`.

    It raises `InputError` if the unit is unknown, or measures something else.

    >>> unit_factor("kOhm.m", "Ω·m"), unit_factor("Feet", "m")
    (1000.0, 0.3048)
    """
    if (found := conversion(unit, target)) is not None and not found.offset:
        return found.factor
    fault = f"cannot be turned into {target}" if is_known(unit) else "is not known"
    raise InputError(f'the unit "{unit[:40]}" {fault}. Correct it, or give the values in {target}.')
