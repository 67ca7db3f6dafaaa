"""Checked attrs fields. A wrong argument raises `InputError` with its name, rule and value.

For example::

    @attrs.frozen
    class Rod(StateSpaceModel):
        cells: int = attrs.field(default=50, validator=fields.count(at_least=2))
        length: float = attrs.field(default=1.0, validator=fields.number(above=0))

Wrap one in `attrs.validators.optional` or `attrs.converters.optional` to allow `None`.

Checkpoints and sweeps store a component's fields, to tell whether a run is still the same. Give a
field that you add to a released class `metadata=fields.ADDED`. It is then left out while it has its
default, so what was stored before it existed still matches. An experiment that has another
use for a table of that name keeps its meaning too.
"""

import math
from collections.abc import Callable
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any, TypeAlias

import attrs
import numpy as np

from da_core.arrays import Array, as_floats, brief
from da_core.errors import InputError, suggestion

__all__ = ["ADDED", "array", "choice", "count", "flag", "instance", "number", "steps"]

Validator: TypeAlias = "Callable[[Any, attrs.Attribute[Any], Any], None]"

ADDED = MappingProxyType({"ellida_added": True})

_MOST_STEPS = 1e9


def number(
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> Validator:
    """A validator for a finite real number within the given bounds."""
    bounds = {"above": above, "at least": at_least, "at most": at_most}
    limits = " and ".join(f"{word} {x:g}" for word, x in bounds.items() if math.isfinite(x))
    return _rule(
        f"a finite number {limits}".strip(),
        lambda x: _is(x, Real) and math.isfinite(x) and x > above and at_least <= x <= at_most,
    )


def count(*, at_least: int = 0) -> Validator:
    """A validator for a whole number."""
    return _rule(
        f"a whole number of at least {at_least}", lambda x: _is(x, Integral) and x >= at_least
    )


def flag() -> Validator:
    """A validator for `True` or `False`."""
    return _rule("true or false", lambda x: isinstance(x, bool | np.bool_))


def instance(*kinds: type) -> Validator:
    """A validator for an instance of one of `kinds`."""
    names = " or ".join(kind.__name__ for kind in kinds)
    return _rule(f"an instance of {names}", lambda x: isinstance(x, kinds))


def choice(*words: str) -> Validator:
    """A validator for one of a few words."""

    def check(owner: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
        if not (isinstance(value, str) and value in words):
            raise InputError(
                f"{type(owner).__name__}: {field.alias} cannot be {brief(value)}. "
                + suggestion(str(value), words)
            )

    return check


def array(value: Any, name: str, *shape: int | str) -> Array:
    """A read-only, finite float64 copy of `value`, for use in a converter.

    Each entry of `shape` is a required length, or a word for any length but zero:
    `array(sensors, "sensors", "count", 2)`. With no `shape`, any shape passes.
    """
    result = as_floats(value, name).copy()
    fits = len(shape) == result.ndim and all(
        length > 0 if isinstance(wanted, str) else length == wanted
        for wanted, length in zip(shape, result.shape, strict=True)
    )
    if shape and not fits:
        wanted = ", ".join(map(str, shape))
        raise InputError(f"{name} must have the shape ({wanted}), not {result.shape}.")
    if not np.isfinite(result).all():
        index = tuple(np.argwhere(~np.isfinite(result))[0].tolist())
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {result[index]}, and must be finite.")
    result.flags.writeable = False
    return result


def steps(model: object, start: float, stop: float, step: float) -> float:
    """(stop − start) / step, for a model that takes steps of that length.

    It refuses an interval that runs backward, or one of over 10⁹ steps, which is a wrong time.
    """
    count = (float(stop) - float(start)) / float(step)
    if 0 <= count <= _MOST_STEPS:
        return count
    name = type(model).__name__
    if not count > 0:
        raise InputError(f"{name} runs forward in time only, not from {start} to {stop}.")
    raise InputError(
        f"{name} would take {count:.2g} steps of {step:g} from time {start:.12g} to {stop:.12g}, "
        "and one forecast may take 1e+09. Check those two times, and that they are in the model's "
        "unit."
    )


def _is(value: Any, kind: type) -> bool:
    # NumPy counts a timedelta64 as a whole number, whatever its unit.
    return isinstance(value, kind) and not isinstance(value, bool | np.timedelta64)


def _rule(rule: str, holds: Callable[[Any], bool]) -> Validator:
    def check(owner: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
        if not holds(value):
            raise InputError(
                f"{type(owner).__name__}: {field.alias} must be {rule}, not {brief(value)}."
            )

    return check
