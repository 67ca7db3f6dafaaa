"""PEST's parameters as a function of the state, which holds the adjustable ones, transformed."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import Array
from da_plugins.pest.sections import Line

_KINDS = ("none", "log", "fixed", "tied")


@attrs.frozen(eq=False)
class Parameters:
    """All parameters, in the file's order. Each is `ratio` times an adjustable one, or fixed.

    Args:
        names: Their names.
        start: Their first values.
        scale: The model gets value × scale + offset.
        offset: See `scale`.
        source: The state component that each follows, or -1 for a fixed one.
        adjustable: Which parameter each state component is.
        is_log: Whether a state component is the value's logarithm to base 10.
        bounds: The values' limits: (2, state).
    """

    names: Sequence[str]
    start: Array
    scale: Array
    offset: Array
    source: NDArray[np.intp]
    adjustable: NDArray[np.intp]
    is_log: NDArray[np.bool_]
    bounds: Array

    @cached_property
    def state_names(self) -> Sequence[str]:
        return tuple(self.names[index] for index in self.adjustable)

    @cached_property
    def index(self) -> Mapping[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def ratio(self) -> Array:
        parents = self.start[self.adjustable][self.source]
        return np.divide(self.start, parents, out=np.ones(len(parents)), where=parents != 0)

    def state(self, values: Array) -> Array:
        """Of the adjustable parameters' values."""
        return np.where(self.is_log, np.log10(np.where(self.is_log, values, 1.0)), values)

    def values(self, state: Array) -> Array:
        """The adjustable parameters, within their bounds."""
        inside = np.clip(state, *self.state(self.bounds))
        values = np.where(self.is_log, 10.0 ** np.where(self.is_log, inside, 0.0), inside)
        return np.asarray(np.clip(values, *self.bounds))

    def completed(self, values: Array) -> Array:
        """All parameters, from the adjustable ones."""
        return np.where(self.source < 0, self.start, values[..., self.source] * self.ratio)

    def for_model(self, values: Array) -> Array:
        return self.completed(values) * self.scale + self.offset


def read_parameters(table: Any, lines: Sequence[Line]) -> Parameters:
    """From pyemu's table, whose rows stand on `lines`."""
    names = unique_names(table["parnme"], lines, "parameter")
    kinds = [str(kind).lower() for kind in table["partrans"]]
    for kind, name, line in zip(kinds, names, lines, strict=False):
        if kind not in _KINDS:
            raise line.error(f"{name} is transformed by {kind!r}. Write {', '.join(_KINDS)}.")
    columns = "parval1", "parlbnd", "parubnd", "scale", "offset"
    start, lower, upper, scale, offset = (numbers(table, column, lines) for column in columns)
    free = np.isin(kinds, _KINDS[:2])
    for k in np.flatnonzero(free & ((start < lower) | (start > upper))).tolist():
        raise lines[k].error(
            f"{names[k]} starts at {start[k]:.10g}, outside its bounds, {lower[k]:.10g} to "
            f"{upper[k]:.10g}. Move the start or the bound."
        )
    is_log = np.array(kinds) == "log"
    for k in np.flatnonzero(is_log & (lower <= 0)).tolist():
        raise lines[k].error(
            f"{names[k]} is log-transformed, so its lower bound must be above 0, not {lower[k]:g}."
        )
    adjustable = np.flatnonzero(free & (lower < upper))
    if not len(adjustable):
        raise lines[0].error("every parameter is fixed or tied. Make one of them none or log.")
    source = np.full(len(names), -1)
    source[adjustable] = np.arange(len(adjustable))
    index = {name: k for k, name in enumerate(names)}
    parents = list(table["partied"]) if "partied" in table else [np.nan] * len(names)
    for k in np.flatnonzero(np.array(kinds) == "tied").tolist():
        parent = index.get(wanted := str(parents[k]).lower())
        if parent is None or kinds[parent] == "tied" or start[parent] == 0:
            raise lines[k].error(
                f"{names[k]} is tied to {wanted if wanted != 'nan' else 'nothing'}. Its parent "
                "must be a parameter that is not tied itself, and that does not start at 0."
            )
        source[k] = source[parent]
    bounds = np.array([lower, upper])[:, adjustable]
    return Parameters(names, start, scale, offset, source, adjustable, is_log[adjustable], bounds)


def unique_names(column: Any, lines: Sequence[Line], what: str) -> Sequence[str]:
    first: dict[str, Line] = {}
    for name, line in zip(map(str, column), lines, strict=False):
        if first.setdefault(name, line) is not line:
            raise line.error(f"the {what} {name} is already on line {first[name].number}.")
    return tuple(first)


def numbers(table: Any, column: str, lines: Sequence[Line]) -> Array:
    values = np.array(table[column], dtype=np.float64)
    for k in np.flatnonzero(~np.isfinite(values)).tolist():
        raise lines[k].error(f"{column.upper()} is missing or no number in {lines[k].text!r}.")
    return values
