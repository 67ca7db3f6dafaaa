"""Settings as JSON, to store beside a result and to tell whether two runs are the same."""

import datetime
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from functools import partial
from logging import Logger
from pathlib import Path
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import attrs
import numpy as np

from da_core.attributes import parts
from da_core.experiments.settings import MAX_DEPTH, leaves
from da_core.fields import ADDED
from da_core.files.versions import to_json

_SMALL_ARRAY = 100
_OUR_MODULE = re.compile(r"^da_(core|plugins)(\.[a-z_]+)+\.(?=[A-Z]\w*$)")
NEIGHBOUR, PROGRAM_FILE = "the imported file ", "the program's file "
_DEEPEST_PART = 10
_WHOLE = str, int, float, np.ndarray, type, ModuleType


def described(value: Any, seen: dict[int, Any] | None = None, depth: int = 0) -> Any:
    """A JSON value. An object becomes its class and its fields, and a large array a digest."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU" and value.size <= _SMALL_ARRAY:
        return value.tolist()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array {value.shape} {shortened(hashlib.sha256(value.tobytes()))}"
    if isinstance(value, complex | bytes | range | datetime.date | datetime.time):
        return str(value)

    def inner(item: Any) -> Any:
        return described(item, seen, depth + 1)

    if isinstance(value, Mapping | list | tuple) and depth <= 2 * MAX_DEPTH:
        if isinstance(value, Mapping):
            return {str(key): inner(item) for key, item in value.items()}
        return list(map(inner, value))
    named = value if isinstance(value, type | FunctionType) else type(value)
    name = f"{named.__module__}.{named.__qualname__}"
    # Within one component, an object that several parts share is described once.
    seen = {} if seen is None else seen
    if id(value) in seen or depth > 2 * MAX_DEPTH or isinstance(value, type | ModuleType):
        return name
    seen[id(value)] = value
    return {"class": name, **{key: inner(item) for key, item in _contents(value).items()}}


def reachable(*components: Any) -> Iterator[Any]:
    """These, and the objects that they were made from."""
    level, seen = list(components), {}
    for _ in range(_DEEPEST_PART):
        inner: list[Any] = []
        for value in level:
            if isinstance(value, _WHOLE) or id(value) in seen:
                continue
            seen[id(value)] = value
            yield value
            if isinstance(value, list | tuple):
                inner += value
            else:
                inner += (value if isinstance(value, dict) else _contents(value)).values()
        level = inner


def shortened(digest: "hashlib._Hash") -> str:
    """A digest as results and checkpoints store it."""
    return digest.hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return shortened(hashlib.file_digest(file, "sha256"))


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """What changed between two descriptions, a key at a time."""
    old, new = ({k: _unplaced(v) for k, v in leaves(dict(side))} for side in (before, now))
    # Earlier releases did not record these. A new import shows in the file that makes it.
    # A new file beside a program is taken to be someone's output.
    lenient = NEIGHBOUR, PROGRAM_FILE
    new = {key: x for key, x in new.items() if key in old or not key.startswith(lenient)}

    def shown(side: dict[str, Any], key: str) -> str:
        return f"{side[key]!r:.80}" if key in side else "not set"

    return [
        f"{key} was {shown(old, key)} and is now {shown(new, key)}"
        for key in sorted(old | new)
        if old.get(key, ...) != new.get(key, ...) and to_json(old.get(key)) != to_json(new.get(key))
    ]


def _unplaced(value: Any) -> Any:
    """A description with Ellida's own classes by their bare names, as they move between files."""
    if isinstance(value, list):
        return list(map(_unplaced, value))
    if isinstance(value, dict):
        return {key: _unplaced(item) for key, item in value.items()}
    return _OUR_MODULE.sub("", value) if isinstance(value, str) else value


def _contents(value: Any) -> dict[str, Any]:
    """What an object or a function was made from."""
    if isinstance(value, FunctionType):
        enclosed = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        found = {name: cell.cell_contents for name, cell in enclosed if _is_filled(cell)}
        return found | ({"defaults": value.__defaults__} if value.__defaults__ else {})
    if isinstance(value, partial):
        return {"function": value.func, "arguments": value.args, **value.keywords}
    if isinstance(value, MethodType):
        return {"object": value.__self__, "method": value.__name__}
    if attrs.has(type(value)):
        given = [(f, getattr(value, f.name)) for f in attrs.fields(type(value)) if f.init]
        return {f.alias: item for f, item in given if not _is_unused_addition(f, item)}
    if callable(value) and hasattr(value, "__wrapped__"):  # A compiled or cached function.
        return {"function": value.__wrapped__}
    return {} if isinstance(value, Logger) else parts(value)


def _is_unused_addition(field: "attrs.Attribute[Any]", value: Any) -> bool:
    """Whether a field is marked with `fields.ADDED`, and holds its default."""
    if not ADDED.keys() <= field.metadata.keys():
        return False
    default: Any = field.default
    if hasattr(default, "factory") and not default.takes_self:
        default = default.factory()
    return (value is None) == (default is None) and bool(described(value) == described(default))


def _is_filled(cell: CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018 - reading it is the only test there is.
    except ValueError:
        return False
    return True
