"""Checked fields for the names and units that a user gives to a wrapper."""

from collections import Counter
from collections.abc import Iterable, Sequence

from da_core.arrays import Ensemble, as_floats, brief
from da_core.errors import InputError


def texts(value: Iterable[str] | None) -> Sequence[str] | None:
    """A converter for an optional list of strings."""
    if value is None:
        return None
    if isinstance(value, Iterable) and not isinstance(value, str):
        value = tuple(value)
        if all(isinstance(text, str) for text in value):
            return tuple(map(str, value))
    raise InputError(f"names and units must be lists of strings, not {brief(value)}.")


def names(value: Iterable[str] | None) -> Sequence[str] | None:
    """A converter for an optional list of distinct strings."""
    listed = texts(value)
    if repeated := [name for name, count in Counter(listed or ()).items() if count > 1]:
        raise InputError(f"names must differ, but {repeated[0]!r} is given more than once.")
    return listed


def check_count(owner: object, count: int, what: str, *attributes: str) -> None:
    """Refuse labels that are not one for each of `count` things."""
    for attribute in attributes:
        labels = getattr(owner, attribute)
        if labels is not None and len(labels) != count:
            raise InputError(
                f"{type(owner).__name__} has {len(labels)} {attribute} for {count} {what}. Give "
                "one for each."
            )


def members(value: Ensemble) -> Ensemble:
    """An argument that must be an ensemble, as float64."""
    ensemble = as_floats(value, "ensemble")
    if ensemble.ndim != 2 or not ensemble.size:
        raise InputError(f"ensemble must have the shape (members, state), not {ensemble.shape}.")
    return ensemble
