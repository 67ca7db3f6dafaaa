"""Turning a TOML value into an argument of the type that a component asks for, strictly."""

import collections.abc
import datetime
import types
import typing
from pathlib import Path
from typing import Any

import cattrs
import numpy as np
from numpy.typing import ArrayLike

from da_core.errors import suggestion
from da_core.experiments.settings import Text, as_path

_SEQUENCES = (list, tuple, collections.abc.Sequence, collections.abc.Iterable)
_MAPPINGS = (dict, collections.abc.Mapping)
_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "the name of a file",
    np.ndarray: "a list of numbers or the name of a table file",
}


def options(hint: Any) -> list[Any]:
    """The members of a union, or the one type. Every kind of array is `np.ndarray`."""
    hint = getattr(hint, "__value__", hint)
    if typing.get_origin(hint) is typing.Annotated:
        return options(typing.get_args(hint)[0])
    if typing.get_origin(hint) not in (typing.Union, types.UnionType):
        origin = typing.get_origin(hint)
        return [np.ndarray if getattr(origin, "__name__", "") in ("ndarray", "NDArray") else hint]
    members, array_like = typing.get_args(hint), typing.get_args(_ARRAY_LIKE)
    if all(member in members for member in array_like):
        members = (float, np.ndarray, *(member for member in members if member not in array_like))
    return [option for member in members for option in options(member)]


def is_class(option: Any) -> bool:
    """Whether a type is one that a table with `use` has to supply."""
    plain = option in (*_WORDS, *_SEQUENCES, *_MAPPINGS, Any, object, type(None))
    return isinstance(option, type) and not plain


def structured(value: Any, hint: Any) -> Any:
    """`value` as the first of the hint's options that it fits. Otherwise a `ValueError`."""
    for option in options(hint):
        try:
            return _converter.structure(value, option)
        except (ValueError, TypeError, cattrs.BaseValidationError):
            continue
    words = [word for option in options(hint) for word in _literals(option)]
    remedy = f" {suggestion(value, words)}" if words and isinstance(value, str) else ""
    is_toml = isinstance(value, str | int | float | list | dict | datetime.date)
    shown = f"{value!r:.60}" if is_toml else f"a {type(value).__name__}"
    raise ValueError(f"must be {described(hint)}, not {shown}.{remedy}")


def described(hint: Any) -> str:
    """A type in a user's words."""
    kinds = [option for option in options(hint) if option is not type(None)]
    return " or ".join(dict.fromkeys(map(_described, kinds)))


def _described(option: Any) -> str:
    origin, inner = typing.get_origin(option), typing.get_args(option)
    if origin is typing.Literal:
        return " or ".join(f'"{word}"' if isinstance(word, str) else str(word) for word in inner)
    if origin is tuple and inner and inner[-1] is not ...:
        return f"a list of {len(inner)} ({'; '.join(dict.fromkeys(map(described, inner)))})"
    if origin in _SEQUENCES:
        return f"a list (each {described(inner[0])})" if inner else "a list"
    if option in _SEQUENCES:
        return "a list"
    if (origin or option) in _MAPPINGS:
        return "a table"
    if is_class(option):
        return f"a table whose `use` names a {option.__name__}"
    return _WORDS.get(option, "any value")


def _origin(hint: Any) -> Any:
    return typing.get_origin(hint) or hint


def _literals(option: Any) -> list[str]:
    is_literal = typing.get_origin(option) is typing.Literal
    return [word for word in typing.get_args(option) if is_literal and isinstance(word, str)]


def _require(holds: bool, value: Any) -> Any:
    if not holds:
        raise ValueError(value)
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _numbers_only(value: Any) -> bool:
    return all(map(_numbers_only, value)) if isinstance(value, list) else _is_number(value)


def _number(value: Any, kind: type) -> Any:
    try:
        return kind(_require(_is_number(value) and (kind is float or value == int(value)), value))
    except OverflowError:
        raise ValueError(value) from None


def _array(value: Any, kind: type) -> Any:
    if isinstance(value, np.ndarray):
        return value
    return np.array(_require(_numbers_only(value), value))


def _text(value: Any, kind: type) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(_require(isinstance(value, str), value))


def _sequence(value: Any, hint: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    _require(isinstance(value, list | tuple), value)
    origin, inner = _origin(hint), typing.get_args(hint) or (Any, ...)
    if origin is tuple and inner[-1] is not ...:
        return tuple(structured(item, kind) for item, kind in zip(value, inner, strict=True))
    items = [structured(item, inner[0]) for item in value]
    return items if origin is list else tuple(items)


def _mapping(value: Any, hint: Any) -> Any:
    inner = (typing.get_args(hint) or (str, Any))[1]
    _require(isinstance(value, dict), value)
    return {key: structured(item, inner) for key, item in value.items()}


def _anything(value: Any, hint: Any) -> Any:
    if isinstance(value, list):
        return [_anything(item, hint) for item in value]
    return str(value) if isinstance(value, Text) else value


def _instance(value: Any, kind: type) -> Any:
    is_protocol = getattr(kind, "_is_protocol", False)
    return value if is_protocol else _require(isinstance(value, kind), value)


def _literal(value: Any, hint: Any) -> Any:
    return _anything(_require(value in typing.get_args(hint), value), hint)


_ARRAY_LIKE = getattr(ArrayLike, "__value__", ArrayLike)

# By default cattrs would turn 3.9 into 3, "false" into True and "ab" into ["a", "b"].
_converter = cattrs.BaseConverter(structure_fallback_factory=lambda hint: _anything)
for _applies, _hook in [
    (lambda hint: hint is Any or hint is object, _anything),
    (is_class, _instance),
    (lambda hint: _origin(hint) is typing.Literal, _literal),
    (lambda hint: _origin(hint) in _SEQUENCES, _sequence),
    (lambda hint: _origin(hint) in _MAPPINGS, _mapping),
]:
    _converter.register_structure_hook_func(_applies, _hook)
for _kind, _hook in [
    (type(None), _instance),
    (bool, _instance),
    (int, _number),
    (float, _number),
    (str, _text),
    (np.ndarray, _array),
    (Path, lambda value, kind: as_path(_require(isinstance(value, str | Path), value))),
]:
    _converter.register_structure_hook(_kind, _hook)
