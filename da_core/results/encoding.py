"""What a scheme carries or has adapted, as JSON and arrays that a checkpoint can hold."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core.attributes import parts
from da_core.errors import InputError

Arrays = dict[str, NDArray[Any]]

_PLAIN = (bool, int, float, str, type(None))


def stored(first: object, current: object, arrays: Arrays) -> dict[str, Any]:
    """The fields in which `current` differs from `first`, by dotted path. `arrays` gains theirs.

    A successor may be of any class, so comparing is the only way to learn what it has adapted.
    """
    return {path: encoded(x, arrays, current) for path, x in _changes(first, current, "")}


def restored(first: Any, changes: dict[str, Any], arrays: Arrays) -> Any:
    """The inverse of `stored`."""
    for path, value in changes.items():
        first = _replaced(first, path.split("."), decoded(value, arrays))
    return first


def _changes(first: object, current: object, path: str) -> Iterator[tuple[str, Any]]:
    if current is first:
        return
    if _is_data(current):
        yield path, current
    elif type(current) is type(first) and (now := parts(current)):
        before = parts(first)
        for name, value in now.items():
            yield from _changes(before.get(name, ...), value, f"{path}.{name}".lstrip("."))
    elif type(current) is not type(first) or (path and not _is_same(first, current)):
        raise InputError(
            f"a checkpoint cannot store {f'the field {path} of ' if path else ''}the scheme's "
            f"successor, which is a {type(current).__name__}. A successor must be of the scheme's "
            "class, and differ only in fields that hold numbers or arrays."
        )


def _is_same(first: object, current: object) -> bool:
    try:
        return bool(first == current)
    except ValueError:  # It holds arrays.
        return False


def _is_data(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_data, value))
    if type(value) is dict:
        return all(type(key) is str and _is_data(item) for key, item in value.items())
    if isinstance(value, np.ndarray | np.generic):
        return not value.dtype.hasobject
    return isinstance(value, _PLAIN)


def encoded(value: Any, arrays: Arrays, owner: object) -> Any:
    """A plain value as it is, and anything else as {its kind: its content}."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays[name := str(len(arrays))] = np.asarray(value)
        return {"array" if isinstance(value, np.ndarray) else "scalar": name}
    if type(value) in (list, tuple):
        return {type(value).__name__: [encoded(item, arrays, owner) for item in value]}
    if type(value) is dict and all(type(key) is str for key in value):
        return {"dict": {key: encoded(item, arrays, owner) for key, item in value.items()}}
    if isinstance(value, float) and math.isnan(value):  # JSON has no NaN.
        return {"float": "nan"}
    if isinstance(value, _PLAIN):
        return value
    raise InputError(
        f"a checkpoint cannot store the {type(value).__name__} that {type(owner).__name__} "
        "carries. Carry only numbers, arrays, and lists and dicts of them, with words as keys."
    )


def decoded(value: Any, arrays: Arrays) -> Any:
    """The inverse of `encoded`."""
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("array", "scalar"):
        return arrays[content] if kind == "array" else arrays[content][()]
    if kind == "float":
        return float(content)
    if kind == "dict":
        return {key: decoded(item, arrays) for key, item in content.items()}
    return (list if kind == "list" else tuple)(decoded(item, arrays) for item in content)


def _replaced(thing: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    changed = copy.copy(thing)
    object.__setattr__(changed, path[0], _replaced(getattr(thing, path[0], None), path[1:], value))
    return changed
