"""A filter whose state between two cycles can be stored and put back."""

import copy
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Ensemble
from da_core.errors import InputError
from da_core.interfaces.operator import ObservationOperator
from da_core.loop.filter import Filter
from da_core.loop.journal import Journal
from da_core.loop.watch import TrackWatch

_PLAIN = (bool, int, float, str, type(None))


@attrs.frozen(eq=False)
class Snapshot:
    """What a filter needs to go on, beside its ensemble: JSON values, and the scheme's arrays."""

    values: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


class ResumableFilter(Filter):
    """The filter that runs experiments."""

    @property
    def journal(self) -> Journal:
        return self._journal

    def snapshot(self) -> Snapshot:
        adapted = dict(_changes(self._options.scheme, self._scheme, ""))
        arrays = {k: np.asarray(v) for k, v in adapted.items() if not _is_plain(v)}
        values = {
            "cycles": self._journal.cycles,
            "time": self._time,
            "generator": self._rng.bit_generator.state,
            "sensors": self._journal.sensors.column_of,
            "units": self._journal.sensors.unit_of,
            "watch": attrs.asdict(self._journal.watch),
            "scheme": {path: value for path, value in adapted.items() if path not in arrays},
            "scheme_scalars": [k for k, v in adapted.items() if isinstance(v, np.generic)],
        }
        return Snapshot(values, arrays)

    def restore(
        self, snapshot: Snapshot, ensemble: Ensemble, first_operator: ObservationOperator
    ) -> None:
        values = snapshot.values
        self._ensemble, self._journal.first_operator = ensemble, first_operator
        self._journal.cycles, self._time = values["cycles"], values["time"]
        self._rng.bit_generator.state = values["generator"]
        self._journal.sensors.column_of = values["sensors"]
        self._journal.sensors.unit_of = values["units"]
        self._journal.watch = TrackWatch(**values["watch"])
        for path, value in (values["scheme"] | snapshot.arrays).items():
            stored = value[()] if path in values["scheme_scalars"] else value
            stored = tuple(stored) if isinstance(stored, list) else stored
            self._scheme = _replaced(self._scheme, path.split("."), stored)


def _is_plain(value: object) -> bool:
    if type(value) is tuple:
        return all(isinstance(item, _PLAIN) for item in value)
    return type(value) in _PLAIN


def _parts(thing: Any) -> dict[str, Any]:
    if attrs.has(type(thing)):
        return {field.name: getattr(thing, field.name) for field in attrs.fields(type(thing))}
    return dict(getattr(thing, "__dict__", {}))


def _changes(first: object, current: object, path: str) -> Iterator[tuple[str, Any]]:
    """The numbers and arrays in which an adapted scheme differs from the first, by dotted path."""
    if current is first:
        return
    if _is_plain(current) or isinstance(current, np.ndarray | np.generic):
        yield path, current
    elif type(current) is not type(first) or (
        isinstance(current, list | dict) and current != first
    ):
        raise InputError(
            f"a checkpoint cannot store {f'the field {path} of ' if path else ''}the scheme's "
            f"successor, which is a {type(current).__name__}. A successor must be of the scheme's "
            "class, and differ only in fields that hold numbers or arrays."
        )
    else:
        before = _parts(first)
        for name, value in _parts(current).items():
            yield from _changes(before.get(name, ...), value, f"{path}.{name}".lstrip("."))


def _replaced(thing: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    changed = copy.copy(thing)
    object.__setattr__(changed, path[0], _replaced(getattr(thing, path[0], None), path[1:], value))
    return changed
