"""The sensors that a run has met so far."""

import warnings
from collections import Counter
from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.errors import EllidaWarning, InputError, suggestion
from da_core.interfaces.observation import Observation


@attrs.frozen(eq=False)
class Layout:
    """Where one operator's readings stand among all sensors of the run."""

    columns: NDArray[np.intp]
    withheld: NDArray[np.bool_] | None


@attrs.define
class SensorRoll:
    """Sensors in the order of their first appearance. Those without a name go by their index."""

    withhold: int | tuple[str, ...] | None
    column_of: dict[str, int] = attrs.field(factory=dict)
    unit_of: dict[str, str] = attrs.field(factory=dict)
    groups: set[tuple[str, ...]] = attrs.field(factory=set)
    _checked: bool = False

    def expect(self, observations: Iterable[Observation]) -> None:
        """Refuse a name to withhold that none of these has. By default the first must have it."""
        if not isinstance(self.withhold, tuple):
            return
        given = (each for each in observations if isinstance(each, Observation))
        kinds = {(id(each.operator), len(each.values)): each for each in given}
        known = dict.fromkeys([*self.column_of, *(x for o in kinds.values() for x in _labels(o))])
        if not known:
            return
        for name in self.withhold:
            if name not in known:
                hint = suggestion(name, known)
                raise InputError(f'withhold: there is no sensor "{name}". {hint}')
        if known.keys() <= set(self.withhold):
            text = "withhold names every sensor, so the model runs free."
            warnings.warn(text, EllidaWarning, stacklevel=3)
        self._checked = True

    def layout(self, observation: Observation) -> Layout:
        """The layout of this observation's sensors, which are added if they are new."""
        operator, count = observation.operator, len(observation.values)
        labels = _labels(observation)
        if len(labels) != count:
            raise InputError(
                f"{type(operator).__name__} names {len(labels)} sensors, but the observation at "
                f"time {observation.time:g} has {count} values. Give one value for each sensor, "
                "and NaN for a missing one."
            )
        if len(set(labels)) != count:
            raise InputError(
                f'{type(operator).__name__} has more than one sensor named "'
                f'{Counter(labels).most_common(1)[0][0]}". Give each a name of its own.'
            )
        if not self._checked and not self.column_of:
            self.expect([observation])
        self.add(labels)
        self.groups.update(map(tuple, operator.sensor_groups or ()))
        if operator.sensor_units is not None:
            self.unit_of.update(zip(labels, map(str, operator.sensor_units), strict=False))
        columns = np.array([self.column_of[label] for label in labels], dtype=np.intp)
        return Layout(columns, self._withheld(columns))

    def add(self, labels: Iterable[str]) -> None:
        for label in labels:
            self.column_of.setdefault(label, len(self.column_of))

    def coordinate(self) -> NDArray[np.int64] | NDArray[np.str_]:
        if all(label == str(column) for label, column in self.column_of.items()):
            return np.arange(len(self.column_of), dtype=np.int64)
        return np.array(list(self.column_of), dtype=np.str_)

    def withheld(self) -> NDArray[np.bool_] | None:
        return self._withheld(np.arange(len(self.column_of), dtype=np.intp))

    def _withheld(self, columns: NDArray[np.intp]) -> NDArray[np.bool_] | None:
        if self.withhold is None:
            return None
        every = np.arange(len(self.column_of))
        if isinstance(self.withhold, tuple):
            chosen = np.isin(every, [self.column_of.get(name, -1) for name in self.withhold])
        else:
            chosen = every % self.withhold == 0
        for group in self.groups:
            members = [self.column_of[name] for name in group if name in self.column_of]
            chosen[members] = chosen[members].any()
        return np.asarray(chosen[columns])


def _labels(observation: Observation) -> list[str]:
    count = len(observation.values)
    names = observation.operator.sensor_names if count else None
    return [str(label) for label in (range(count) if names is None else names)]
