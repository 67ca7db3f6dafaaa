"""Where the pressure is measured along the chord, and which columns of a file hold it."""

import functools
import re
from typing import Any, NamedTuple

import attrs
import numpy as np

from da_core import Array, InputError, fields

_APART = 0.02  # In chords: the most by which the two taps of a pair may differ.


class Station(NamedTuple):
    """One sensor of the jump. `taps` names the lower and the upper tap, if it is a pair."""

    name: str
    x: float
    taps: tuple[str, ...] = ()


def _positions(value: Any) -> Array:
    return fields.array(value, "x", "taps")


@attrs.frozen(eq=False)
class Taps:
    """The places where the jump in pressure across a wing is measured.

    Two taps whose names differ only in the prefixes `upper` and `lower`, such as u04 and l04, make
    one sensor, "l04-u04". Any other name is a differential sensor, which reads lower less upper.

    Args:
        x: Each tap's distance from the nose, in chords.
        names: Their names. By default each `x` is a pair: u01 and l01, u02 and l02, and so on.
        upper: How the names on the upper side begin.
        lower: How those on the lower side begin.

    >>> [station.name for station in Taps([0.1, 0.1, 0.6], ["u1", "l1", "rear"]).stations]
    ['l1-u1', 'rear']
    """

    x: Array = attrs.field(converter=_positions, metadata={"columns": ("x",)})
    names: tuple[str, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(tuple)
    )
    upper: str = attrs.field(default="u", validator=fields.instance(str))
    lower: str = attrs.field(default="l", validator=fields.instance(str))

    def __attrs_post_init__(self) -> None:
        names = self.names or [f"number {n + 1}" for n in range(len(self.x))]
        if not len(self.x) == len(names) == len({name.casefold() for name in names}):
            raise InputError(f"the {len(self.x)} taps need as many different names, not {names}.")
        if self.upper.casefold() == self.lower.casefold():
            raise InputError(f'upper and lower are both "{self.upper}". Give each its own prefix.')
        for name, x in zip(names, self.x, strict=True):
            if not 0 < x < 1:
                raise InputError(
                    f"the tap {name} is at x = {x:g}, which is off the chord. Give its distance "
                    "from the nose in chords, above 0 and below 1. Leave out a tap on an edge, "
                    "where there is no jump."
                )
        _ = self.stations

    @functools.cached_property
    def stations(self) -> tuple[Station, ...]:
        """Each sensor's `name` and `x`, in the order of the readings."""
        if self.names is None:
            pairs = [
                (f"{self.lower}{n:02}", f"{self.upper}{n:02}") for n in range(1, len(self.x) + 1)
            ]
            return tuple(
                Station("-".join(pair), float(x), pair)
                for pair, x in zip(pairs, self.x, strict=True)
            )
        places = dict(zip(self.names, self.x.tolist(), strict=True))
        found: dict[str, dict[int, str]] = {}
        for name in self.names:
            side, key = self._side(name)
            found.setdefault(key, {})[side] = name
        return tuple(_station(taps, places) for taps in found.values())

    @functools.cached_property
    def positions(self) -> Array:
        """Each sensor's distance from the nose."""
        return np.array([station.x for station in self.stations])

    @functools.cached_property
    def widths(self) -> Array:
        """Each sensor's weight in the trapezoid rule over the chord, with no jump at the edges."""
        order = np.argsort(self.positions)
        edges, widths = np.r_[0, self.positions[order], 1], np.empty(len(order))
        widths[order] = (edges[2:] - edges[:-2]) / 2
        return widths

    def _side(self, name: str) -> tuple[int, str]:
        """0 for the lower side, 1 for the upper and 2 for neither, and a key for its pair."""
        for side, prefix in enumerate((self.lower, self.upper)):
            if match := re.fullmatch(rf"{re.escape(prefix)}([\W_]*\d.*)", name, re.IGNORECASE):
                return side, f"pair {match[1].casefold()}"
        return 2, f"single {name}"


def _station(taps: dict[int, str], places: dict[str, float]) -> Station:
    if 2 in taps:
        return Station(taps[2], places[taps[2]])
    if len(taps) == 1:
        raise InputError(
            f"the tap {next(iter(taps.values()))} has no partner on the other side, and the model "
            "gives only the jump between the two. Add its partner, or leave it out."
        )
    lower, upper = taps[0], taps[1]
    if abs(places[lower] - places[upper]) > _APART:
        raise InputError(
            f"the taps {upper} and {lower} make a pair, but lie at x = {places[upper]:g} and "
            f"{places[lower]:g}. Pair taps that are within {_APART:g} chords of each other."
        )
    return Station(f"{lower}-{upper}", (places[lower] + places[upper]) / 2, (lower, upper))
