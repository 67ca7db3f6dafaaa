"""A filter between two cycles, as the JSON and arrays that a checkpoint holds."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from da_core.arrays import Ensemble
from da_core.interfaces.belief import Belief
from da_core.loop import adaptation
from da_core.loop.advance import State
from da_core.loop.journal import Journal
from da_core.loop.plain import driven, given
from da_core.loop.smoothing import Entry
from da_core.loop.watch import TrackWatch


@attrs.frozen(eq=False)
class Snapshot:
    """A state without its members, and the little that the journal remembers.

    The `backlog` is what a smoother still holds. Most of it is in earlier checkpoints already.
    """

    values: dict[str, Any]
    arrays: adaptation.Arrays
    backlog: Sequence[Entry] = ()

    @classmethod
    def of(cls, state: State, journal: Journal, resumable: bool) -> "Snapshot":
        """One that is not `resumable` leaves out the scheme's part, which may be large."""
        arrays: adaptation.Arrays = {}
        values = {
            "time": state.time,
            "generator": state.generator.bit_generator.state,
            "cycles": journal.cycles,
            "intervals": journal.intervals,
            "sensors": journal.sensors.column_of,
            "units": journal.sensors.unit_of,
            "watch": attrs.asdict(journal.watch),
        }
        if resumable:
            belief, scheme = state.belief, given(state.scheme)
            rest = {"mean": belief.mean, "spread": belief.spread, "carried": dict(belief.carried)}
            values["belief"] = adaptation.encoded(rest, arrays, scheme)
            first = journal.options.scheme
            if journal.estimation is not None:
                first, parameters = (
                    journal.estimation.first_scheme,
                    belief.members[:, journal.size :],
                )
                unknowns = {"parameters": parameters, "levels": dict(state.levels)}
                values["unknowns"] = adaptation.encoded(unknowns, arrays, scheme)
            values["scheme"] = adaptation.stored(first, scheme, arrays)
            if journal.smoother is not None:
                values["smoother"] = journal.smoother.position()
                return cls(values, arrays, journal.smoother.entries)
        return cls(values, arrays)

    def restore(self, first: State, members: Ensemble, journal: Journal) -> State:
        """Put the journal back, and return the state of a run that began in the state `first`."""
        values = self.values
        journal.cycles, journal.watch = values["cycles"], TrackWatch(**values["watch"])
        journal.intervals = values.get("intervals", [])
        journal.sensors.column_of, journal.sensors.unit_of = values["sensors"], values["units"]
        first.generator.bit_generator.state = values["generator"]
        # Version 1 of the format has no belief: the scheme begins one from the members.
        rest = adaptation.decoded(values["belief"], self.arrays) if "belief" in values else {}
        scheme = adaptation.restored(given(first.scheme), values["scheme"], self.arrays)
        levels = {}
        if "unknowns" in values:
            unknowns = adaptation.decoded(values["unknowns"], self.arrays)
            members, levels = np.hstack([members, unknowns["parameters"]]), unknowns["levels"]
        belief = Belief(members, **rest)
        state = State(values["time"], belief, driven(scheme), first.generator, levels)
        if journal.smoother is not None:
            journal.smoother.restore(values["smoother"], self.backlog, state)
        return state
