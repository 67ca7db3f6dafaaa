"""Stored experiments whose own tables have names that have since gained a meaning.

Such a table is renamed, and whatever received it gets it by reference. That holds for a component
called `smooth` or `unknowns`, and for one with the name of an argument that was added to another
component, if the experiment has some other use for it.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import attrs

from da_core import discovery
from da_core.errors import InputError
from da_core.experiments.experiment import Experiment
from da_core.experiments.settings import Text
from da_core.experiments.signatures import arguments
from da_core.fields import ADDED

_OWN = "own "


def migrated(experiment: Experiment) -> Experiment:
    """The experiment that means today what this one meant when it was written."""
    settings = experiment.settings
    asked, added = set[str](), set[str]()
    for value in _values(dict(settings)):
        if isinstance(value, str) and value.startswith("@"):
            asked.add(value[1:])
        for name, is_added in _left_out(value):
            (added if is_added else asked).add(name)
    names = {name for name in ("smooth", "unknowns") if _is_component(settings.get(name))}
    if not (names := names | (added & asked & settings.keys())):
        return experiment
    renamed = {_OWN * (k in names) + k: _referring(v, names, k) for k, v in settings.items()}
    return Experiment(renamed, experiment.name)


def as_written(key: str) -> str:
    """A dotted key of the migrated experiment, as the stored one has it."""
    return key.removeprefix(_OWN)


def _is_component(value: Any) -> bool:
    if isinstance(value, str):
        return value.startswith("@")
    if isinstance(value, dict):
        return isinstance(value.get("use"), str)
    return not isinstance(value, int | float | list | None)


def _values(value: Any) -> Iterator[Any]:
    yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _values(item)


def _left_out(table: Any) -> Iterator[tuple[str, bool]]:
    """The arguments that a table does not give its component, and whether each is `ADDED`."""
    if isinstance(table, dict) and isinstance(table.get("use"), str):
        with contextlib.suppress(InputError):  # The builder says what is wrong, and where.
            component = discovery.find("component", str(table["use"]))
            fields = attrs.fields(component) if attrs.has(component) else ()
            added = {x.alias for x in fields if ADDED.keys() <= x.metadata.keys()}
            yield from ((name, name in added) for name in arguments(component) if name not in table)


def _referring(value: Any, names: set[str], owner: str) -> Any:
    if isinstance(value, Text) and value.startswith("@") and value[1:] in names:
        return f"@{_OWN}{value[1:]}"
    if isinstance(value, list):
        return [_referring(item, names, owner) for item in value]
    if not isinstance(value, dict):
        return value
    implied = (x for x, is_added in _left_out(value) if x in names - {owner} and not is_added)
    table = {key: _referring(item, names, owner) for key, item in value.items()}
    return table | {name: f"@{_OWN}{name}" for name in implied}
