"""The arguments of a component, read from its signature and type hints."""

import inspect
import sys
import typing
from collections.abc import Callable
from typing import Any

import attrs

REQUIRED = inspect.Parameter.empty


@attrs.frozen
class Argument:
    """One keyword that a component takes.

    `columns` are those it reads from a table file. If it is left out, it receives the key of its
    name from the table `also_in`.
    """

    hint: Any
    default: Any
    columns: tuple[str, ...] | None = None
    also_in: str | None = None


def arguments(component: Callable[..., Any]) -> dict[str, Argument]:
    """The keywords of an attrs class, any other class, or a function."""
    declared = getattr(component, "__attrs_attrs__", ()) if isinstance(component, type) else ()
    fields = {field.alias: field for field in declared}
    found = {}
    for name, parameter in _parameters(component).items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        # With a converter, attrs puts the converter's wider type in the signature.
        field = fields.get(name)
        hint = parameter.annotation if field is None or field.type is None else field.type
        notes = {} if field is None else field.metadata
        found[name] = Argument(
            _evaluated(hint, component), parameter.default, *map(notes.get, ("columns", "also_in"))
        )
    return found


def takes_any_keyword(component: Callable[..., Any]) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in _parameters(component).values())


def _parameters(component: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(component).parameters)
    except (TypeError, ValueError):
        return {}


def _evaluated(hint: Any, component: Callable[..., Any]) -> Any:
    """A hint with its quoted names looked up. One that cannot be resolved accepts anything."""
    if hint is REQUIRED:
        return Any

    def holder() -> None: ...

    holder.__annotations__ = {"hint": hint}
    for owner in getattr(component, "__mro__", [component]):
        module = sys.modules.get(getattr(owner, "__module__", ""))
        try:
            return typing.get_type_hints(holder, vars(module) if module else {})["hint"]
        except (NameError, TypeError, AttributeError, SyntaxError):
            continue
    return Any
