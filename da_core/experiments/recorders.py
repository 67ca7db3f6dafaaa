"""The `[recorders]` tables, and the columns of a recording that score derived outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Ensemble
from da_core.errors import suggestion
from da_core.experiments.builder import Builder
from da_core.experiments.probes import check_sizes, sensor_count
from da_core.experiments.settings import is_name
from da_core.experiments.signatures import REQUIRED, Argument
from da_core.files.names import normal_name
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.recording import Recording
from da_core.outputs.derived import DerivedOutput

_NAMED_BY_THEIR_TABLE = ("core.forecast", "core.output")


def build_recorders(tables: Mapping[str, Any], builder: Builder) -> tuple[Recorder, ...]:
    """An operator in a recorder's place is a derived output of that table's name."""
    recorders = []
    for name, value in tables.items():
        table = {"use": value} if is_name(value) else value
        if isinstance(table, dict) and table.get("use") in _NAMED_BY_THEIR_TABLE:
            value = {"name": name, **table}
        either = Argument(Recorder | ObservationOperator, REQUIRED)
        built = builder.value(value, either, f"recorders.{name}")
        recorders.append(built if isinstance(built, Recorder) else DerivedOutput(name, built))
    return tuple(recorders)


def with_operator(
    recorders: Sequence[Recorder], old: ObservationOperator, new: ObservationOperator
) -> tuple[Recorder, ...]:
    """The recorders, with `new` in each derived output that reads `old`."""
    return tuple(
        attrs.evolve(x, operator=new) if isinstance(x, DerivedOutput) and x.operator is old else x
        for x in recorders
    )


@attrs.frozen(eq=False)
class References:
    """For each derived output that is measured, the names of its columns; "" where one has none."""

    outputs: Sequence[DerivedOutput]
    columns: dict[str, list[str]]

    @classmethod
    def find(
        cls,
        recorders: Sequence[Recorder],
        recording: Recording | None,
        sensors: Sequence[str] | int,
        probe: Ensemble,
        start: float,
        builder: Builder,
    ) -> "References":
        """`sensors` are the names of those that the filter reads, or else their number."""
        outputs = [each for each in recorders if isinstance(each, DerivedOutput)]
        names = list(recording.names or ()) if recording is not None else []
        own = (names if len(names) == sensors else ()) if isinstance(sensors, int) else sensors
        taken, spelling = {normal_name(str(x)) for x in own}, {normal_name(x): x for x in names}
        columns = {}
        for output in outputs:
            key = f"recorders.{output.name}"
            check_sizes(probe, output.operator, builder)
            count = len(output._chosen(np.zeros(sensor_count(output.operator, probe, start))))
            if isinstance(output.columns, tuple):
                wanted = list(output.columns)
                if len(wanted) != count:
                    problem = f"it has {count} readings, but {len(wanted)} columns. Give one each."
                    raise builder.error(key, problem)
                for name in wanted if recording is not None else ():
                    if normal_name(name) not in spelling:
                        hint = suggestion(name, names)
                        raise builder.error(key, f'the recording has no column "{name}". {hint}')
            else:
                by_name = count == 1 and normal_name(output.name) in spelling
                wanted = [output.name] if by_name else output._labels() or []
                wanted = ["" if normal_name(name) in taken else name for name in wanted]
            if any(found := [spelling.get(normal_name(name), "") for name in wanted]):
                columns[output.name] = found
        return cls(outputs, columns)

    def names(self) -> list[str]:
        return [name for names in self.columns.values() for name in names if name]

    def indices(self, recording: Recording) -> dict[str, NDArray[np.intp]]:
        """Where the columns stand in a row, with −1 for none."""
        place = {name: index for index, name in enumerate(recording.names or ()) if name}
        return {k: np.array([place.get(x, -1) for x in v]) for k, v in self.columns.items()}

    def others(self, recording: Recording, sensors: Sequence[str] | int) -> list[int]:
        """The recording's columns but for those that serve only for scoring."""
        names = recording.names or ()
        if len(names) == sensors:
            return list(range(len(names)))
        read = set() if isinstance(sensors, int) else {normal_name(str(x)) for x in sensors}
        scoring = {name for name in self.names() if normal_name(name) not in read}
        return [index for index, name in enumerate(names) if name not in scoring]

    def without(
        self, recording: Recording | None, sensors: Sequence[str] | int
    ) -> Recording | None:
        """The names and the units of those `others`, with no rows."""
        if recording is None or recording.names is None:
            return recording
        others, units = self.others(recording, sensors), recording.units
        names = [recording.names[i] for i in others]
        return Recording((), names, units and [units[i] for i in others])
