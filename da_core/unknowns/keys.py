"""Finding the numbers that a key names, in every component that holds them."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Real
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from da_core.arrays import Array, brief
from da_core.errors import InputError, suggestion
from da_core.interfaces.named import NamedSensors
from da_core.unknowns.blueprints import Anatomy, Route, spelt

_STEP = r"\.([^.\[\]]+)|\[([^\[\]]+)\]"
_RULE = "An unknown must be an argument of a constructor, kept under its own name: self.k = k."
_CONTAINERS = (list, tuple, dict, np.ndarray, partial, FunctionType)


class Place(NamedTuple):
    """Some numbers among the arguments of `owner`, and the route from it to each."""

    owner: Any
    routes: list[Route]
    values: Array


def steps(key: str) -> list[Any]:
    """The names and indices of a key such as `model.matrix[0, 1]`."""
    if not re.fullmatch(f"(?:{_STEP})+", f".{key}"):
        raise InputError(f"{brief(key)} is not a key. Write it like model.damping or flow.u[0].")
    found: list[Any] = []
    for name, indices in re.findall(_STEP, f".{key}"):
        words = [name] if name else [word.strip(" '\"") for word in indices.split(",")]
        found += [int(x) if not name and re.fullmatch(r"-?\d+", x) else x for x in words]
    return found


def unnamed(operator: Any) -> Any:
    """The operator as its user gave it."""
    return operator.operator if isinstance(operator, NamedSensors) else operator


def places(key: str, model: Any, operator: Any, anatomy: Anatomy) -> list[Place]:
    """Where a key leads. Its first word is a table, or an argument of the model or the operator."""
    first, *rest = steps(key)
    operator = unnamed(operator)
    tables = {**anatomy.tables, "model": model, "operator": operator}
    held = [anatomy.recipe(component).arguments for component in (model, operator)]
    if first in tables:
        found = list(_follow(tables[first], (), tables[first], rest, first, anatomy))
    else:
        holders = [x for x, each in zip((model, operator), held, strict=True) if first in each]
        found = [place for x in holders for place in _follow(x, (), x, [first, *rest], "", anatomy)]
    if not found:
        names = [
            *tables,
            "observations",
            *(name for each in held for name, x in each.items() if x is not None),
        ]
        hint = suggestion(first, set(names))
        raise InputError(f'the key {key} starts with "{first}". {hint} {_RULE}')
    if not all(np.array_equal(place.values, found[0].values) for place in found):
        raise InputError(
            f"the key {key} names numbers of different values. Make them agree, or start the key "
            "with model. or operator. to choose one."
        )
    return found


def routes_from(root: Any, found: list[Place], anatomy: Anatomy) -> Iterator[tuple[Route, int]]:
    """Each route from `root` to one of these numbers, and which of them it is."""
    for place in found:
        for route, _ in anatomy.find(root, partial(_is, place.owner)):
            yield from (((*route, *rest), index) for index, rest in enumerate(place.routes))


def _is(first: Any, second: Any) -> bool:
    return first is second


def _follow(
    owner: Any, route: Route, thing: Any, rest: list[Any], said: str, anatomy: Anatomy
) -> Iterator[Place]:
    """Go on from `thing`, which stands at `route` in `owner`, and is called `said` in the key."""
    if not rest or isinstance(thing, np.ndarray | Real):
        yield _numbers(owner, route, thing, rest, said)
        return
    if not isinstance(thing, _CONTAINERS):
        owner, route = thing, ()
    step, arguments = rest[0], anatomy.recipe(thing).arguments
    if isinstance(step, int) and isinstance(thing, list | tuple) and step < 0:
        step += len(thing)
    if step in arguments:
        further = spelt((said, step))
        yield from _follow(owner, (*route, step), arguments[step], rest[1:], further, anatomy)
        return
    # The keywords of the functions in a FunctionModel or a FunctionOperator count as its own.
    functions = _keywords_of_functions(arguments, anatomy)
    takers = [name for name, keywords in functions.items() if step in keywords]
    for name in takers:
        yield from _follow(owner, (*route, name), arguments[name], rest, said, anatomy)
    if not takers and isinstance(thing, list | tuple):
        raise InputError(f"{said} has {len(thing)} entries, counted from 0, and no [{rest[0]}].")
    if not takers:
        names = [*map(str, arguments), *(name for each in functions.values() for name in each)]
        raise InputError(
            f'{said} ({type(thing).__name__}) has no argument "{step}". '
            f"{suggestion(str(step), names)} {_RULE}"
        )


def _keywords_of_functions(arguments: Mapping[Any, Any], anatomy: Anatomy) -> dict[Any, list[str]]:
    return {
        name: list(anatomy.recipe(value).arguments)
        for name, value in arguments.items()
        if isinstance(value, partial | FunctionType)
    }


def _numbers(owner: Any, route: Route, thing: Any, index: list[Any], said: str) -> Place:
    try:
        array = np.asarray(thing)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise InputError(
            f"{said} is {brief(thing)}, and not a finite number or an array of them. Give it a "
            "value there, or name a number inside it."
        )
    try:
        chosen = np.arange(array.size).reshape(array.shape)[tuple(index)]
    except IndexError:
        raise InputError(f"{said} has the shape {array.shape}, and no entry {index}.") from None
    entries = [tuple(map(int, np.unravel_index(flat, array.shape))) for flat in chosen.flat]
    routes = [(*route, *_within(thing, entry)) for entry in entries]
    return Place(owner, routes, np.asarray(array[tuple(index)], dtype=np.float64))


def _within(thing: Any, entry: tuple[int, ...]) -> Route:
    if not entry or isinstance(thing, np.ndarray):
        return (entry,) if entry else ()
    return entry[0], *_within(thing[entry[0]], entry[1:])
