"""Making a component again, with other values in some of its arguments.

Components are frozen, and may work things out in their constructors. So a value is never changed in
place: every object on the route to it is built anew.
"""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from numbers import Number
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import attrs
import numpy as np

from da_core.errors import InputError

Route = tuple[Any, ...]
"""The way from an object to a value inside it: names of arguments, and indices."""

Changes = dict[Any, Any]

_DEEPEST = 10
_ATOMS = (Number, str, bytes, np.ndarray, np.generic, type, ModuleType, type(None))


class Call(NamedTuple):
    """How an experiment built an object."""

    result: Any
    function: Callable[..., Any]
    keywords: dict[str, Any]


class Recipe(NamedTuple):
    """What an object was made of, and a function that makes it again with some of that changed."""

    arguments: dict[Any, Any]
    make: Callable[[Changes], Any]
    inferred: bool = False  # The arguments were read from the object's attributes.


@attrs.frozen(eq=False)
class Blueprint:
    """Builds `original` again, with a value for any of its slots."""

    original: Any
    make: Callable[[Changes], Any]
    own: dict[Any, Hashable]
    inner: dict[Any, "Blueprint"]
    slots: frozenset[Hashable]

    def build(self, values: Mapping[Any, Any]) -> Any:
        if self.slots.isdisjoint(values):
            return self.original
        changes = {step: values[slot] for step, slot in self.own.items() if slot in values}
        return self.make(changes | {step: x.build(values) for step, x in self.inner.items()})


@attrs.frozen(eq=False)
class Anatomy:
    """Knows what objects are made of: from an experiment's `calls`, or else from their attributes.

    `tables` are the objects that the first word of a key may name.
    """

    calls: Mapping[int, Call] = attrs.field(factory=dict)
    tables: Mapping[str, Any] = attrs.field(factory=dict)

    def recipe(self, thing: Any) -> Recipe:
        if (call := self.calls.get(id(thing))) is not None:
            arguments = _defaults(call.function) | call.keywords
            return Recipe(arguments, partial(_called, call.function, call.keywords))
        if isinstance(thing, np.ndarray):
            return Recipe({}, partial(_with_entries, thing))
        if isinstance(thing, _ATOMS):
            return Recipe({}, partial(_with_attributes, thing))
        if type(thing) in (list, tuple, dict):
            items = thing if isinstance(thing, dict) else enumerate(thing)
            return Recipe(dict(items), partial(_with_items, thing))
        if isinstance(thing, partial | FunctionType):
            return Recipe(_defaults(thing), partial(_with_keywords, thing))
        if isinstance(thing, MethodType):
            return Recipe({"self": thing.__self__}, lambda x: MethodType(thing.__func__, x["self"]))
        kind: Any = type(thing)
        if kind.__init__ is object.__init__ and kind.__new__ is object.__new__:
            owners = (*reversed(kind.__mro__), thing)
            found = {k: v for each in owners for k, v in getattr(each, "__dict__", {}).items()}
            plain = {k: v for k, v in found.items() if k[0] != "_" and not hasattr(v, "__get__")}
            return Recipe(plain, partial(_with_attributes, thing))
        stored = _stored_arguments(thing)
        return Recipe(stored, partial(_called, kind, stored), inferred=True)

    def find(self, root: Any, wanted: Callable[[Any], bool]) -> Iterator[tuple[Route, Any]]:
        """Each outermost part of `root` that is `wanted`, with the route to it."""
        pending: list[tuple[Route, Any, tuple[int, ...]]] = [((), root, ())]
        while pending:
            route, thing, above = pending.pop(0)
            if wanted(thing):
                yield route, thing
            elif len(route) < _DEEPEST and id(thing) not in above:
                pending += [
                    ((*route, step), part, (*above, id(thing)))
                    for step, part in self.recipe(thing).arguments.items()
                    if not isinstance(part, _ATOMS)
                ]

    def blueprint(self, root: Any, slots: Iterable[tuple[Route, Hashable]]) -> Blueprint:
        """The blueprint of `root`, with a slot at the end of each route."""
        recipe, slots = self.recipe(root), list(slots)
        if slots and recipe.inferred:
            _check_faithful(root, recipe)
        deeper: dict[Any, list[tuple[Route, Hashable]]] = {}
        for route, slot in slots:
            if len(route) > 1:
                deeper.setdefault(route[0], []).append((route[1:], slot))
        return Blueprint(
            root,
            recipe.make,
            {route[0]: slot for route, slot in slots if len(route) == 1},
            {step: self.blueprint(recipe.arguments[step], rest) for step, rest in deeper.items()},
            frozenset(slot for _, slot in slots),
        )


def spelt(route: Route) -> str:
    """A route as a key: `flow.freestream[0]`."""

    def word(step: Any) -> str:
        if isinstance(step, str):
            return f".{step}"
        return str(list(step) if isinstance(step, tuple) else [step])

    return "".join(map(word, route)).removeprefix(".")


def _signature(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [p for p in _signature(function) if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    found = {p.name: p.default for p in _parameters(function) if p.default is not p.empty}
    return found | (function.keywords if isinstance(function, partial) else {})


def _stored_arguments(thing: Any) -> dict[str, Any]:
    """The constructor's arguments that the object keeps under their own names."""
    kind = type(thing)
    names = {field.alias: field.name for field in attrs.fields(kind)} if attrs.has(kind) else {}
    found = {}
    for parameter in _parameters(kind):
        for name in (f"_{parameter.name}", parameter.name, names.get(parameter.name, "")):
            if hasattr(thing, name) and not inspect.ismethod(value := getattr(thing, name)):
                found[parameter.name] = value
    return found


def _check_faithful(thing: Any, recipe: Recipe) -> None:
    """Refuse an object that its constructor would not give back from its attributes."""
    kind = type(thing)
    lost = [p.name for p in _parameters(kind) if p.name not in recipe.arguments]
    if not lost:
        again = _stored_arguments(recipe.make({}))
        lost = [name for name, x in recipe.arguments.items() if not _same(x, again.get(name))]
    if not lost and any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in _signature(kind)):
        again = getattr(recipe.make({}), "__dict__", {})
        lost = [k for k, x in getattr(thing, "__dict__", {}).items() if not _same(x, again.get(k))]
    if lost:
        raise InputError(
            f'{kind.__name__} cannot be built again with other values, because its argument "'
            f'{lost[0]}" is not kept as it was given. Store each argument unchanged under its own '
            f"name, as in self.{lost[0]} = {lost[0]}."
        )


def _same(first: Any, second: Any) -> bool:
    """Whether two values agree, as far as they are numbers."""
    if first is second:
        return True
    if isinstance(first, Number | np.ndarray):
        return bool(np.array_equal(np.asarray(first), second)) or repr(first) == repr(second)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return type(first) is type(second)


def _called(function: Callable[..., Any], keywords: dict[str, Any], changes: Changes) -> Any:
    return function(**(keywords | changes))


def _with_keywords(function: Callable[..., Any], changes: Changes) -> Any:
    return partial(function, **changes)


def _with_items(items: Any, changes: Changes) -> Any:
    if isinstance(items, dict):
        return items | changes
    return type(items)(changes.get(index, item) for index, item in enumerate(items))


def _with_entries(array: Any, changes: Changes) -> Any:
    changed = np.array(array, dtype=np.float64)
    for index, value in changes.items():
        changed[index] = value
    return changed


def _with_attributes(thing: Any, changes: Changes) -> Any:
    """For a class with no constructor, which can have worked nothing out but cached properties."""
    changed = copy.copy(thing)
    for name in list(vars(changed)):
        if hasattr(getattr(type(thing), name, None), "__get__"):
            del vars(changed)[name]
    vars(changed).update(changes)
    return changed
