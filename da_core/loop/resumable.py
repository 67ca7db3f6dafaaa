"""A filter whose state between two cycles can be stored and put back."""

from typing import Any

import attrs
from numpy.typing import NDArray

from da_core.arrays import Ensemble
from da_core.interfaces.operator import ObservationOperator
from da_core.loop import adaptation
from da_core.loop.filter import Filter
from da_core.loop.journal import Journal
from da_core.loop.watch import TrackWatch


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

    def snapshot(self, with_scheme: bool) -> Snapshot:
        first = self._options.scheme
        adapted, arrays = adaptation.stored(first, self._scheme if with_scheme else first)
        values = {
            "cycles": self._journal.cycles,
            "time": self._time,
            "generator": self._rng.bit_generator.state,
            "sensors": self._journal.sensors.column_of,
            "units": self._journal.sensors.unit_of,
            "watch": attrs.asdict(self._journal.watch),
            "scheme": adapted,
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
        self._scheme = adaptation.restored(self._scheme, values["scheme"], snapshot.arrays)
