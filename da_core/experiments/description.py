"""Settings as JSON, to store beside a result and to tell whether two runs are the same."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from da_core.experiments.settings import leaves

_MAX_DEPTH = 12
_SMALL_ARRAY = 100


def described(value: Any, depth: int = 0) -> Any:
    """A JSON value. An object becomes its class and public fields, and a large array a digest."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        if value.size <= _SMALL_ARRAY:
            return value.tolist()
        return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "__qualname__"):
        return f"{getattr(value, '__module__', '')}.{value.__qualname__}"
    name = f"{type(value).__module__}.{type(value).__qualname__}"
    if depth > _MAX_DEPTH + 32 * isinstance(value, dict | list):
        return name
    if isinstance(value, Mapping):
        return {str(key): described(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [described(item, depth + 1) for item in value]
    if attrs.has(type(value)):
        parts = {f.name: getattr(value, f.name) for f in attrs.fields(type(value)) if f.init}
    else:
        parts = _arguments_of(value)
    public = {key: item for key, item in parts.items() if not key.startswith("_")}
    return {"class": name, **{key: described(item, depth + 1) for key, item in public.items()}}


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """What changed between two descriptions, a key at a time."""
    old, new = dict(leaves(dict(before))), dict(leaves(dict(now)))

    def shown(side: dict[str, Any], key: str) -> str:
        return f"{side[key]!r:.80}" if key in side else "not set"

    return [
        f"{key} was {shown(old, key)} and is now {shown(new, key)}"
        for key in sorted(old | new)
        if old.get(key, ...) != new.get(key, ...) and repr(old.get(key)) != repr(new.get(key))
    ]


def _arguments_of(value: object) -> dict[str, Any]:
    """A plain object's attributes, without the caches that it fills as it is used."""
    own = getattr(value, "__dict__", {})
    return {key: item for key, item in own.items() if not hasattr(type(value), key)}
