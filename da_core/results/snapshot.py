"""A filter between two cycles, as the JSON and arrays that a checkpoint holds."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from da_core.arrays import Ensemble
from da_core.interfaces.belief import Belief
from da_core.loop.advance import State
from da_core.results import encoding
from da_core.results.journal import Journal
from da_core.results.migrations import migrated_values
from da_core.results.smoother import Entry
from da_core.unknowns.noise_levels import migrated_levels
from da_core.verdict.tracking import TrackWatch

FORMAT_VERSION = 3
"""The version of checkpoints."""


@attrs.frozen(eq=False)
class Snapshot:
    """A state without its members, and the little that the journal remembers.

    The `backlog` is what a smoother still holds. Most of it is in earlier checkpoints already.
    """

    values: dict[str, Any]
    arrays: encoding.Arrays
    backlog: Sequence[Entry] = ()
    version: int = FORMAT_VERSION

    @classmethod
    def of(cls, state: State, journal: Journal, resumable: bool) -> "Snapshot":
        """One that is not `resumable` leaves out the scheme's part, which may be large."""
        arrays: encoding.Arrays = {}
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
            belief, scheme = state.belief, state.scheme
            rest = {"mean": belief.mean, "spread": belief.spread, "carried": dict(belief.carried)}
            values["belief"] = encoding.encoded(rest, arrays, scheme)
            first = journal.options.scheme
            if journal.estimation is not None:
                first, parameters = (
                    journal.estimation.first_scheme,
                    belief.members[:, journal.size :],
                )
                unknowns = {"parameters": parameters, "levels": dict(state.levels)}
                values["unknowns"] = encoding.encoded(unknowns, arrays, scheme)
            values["scheme"] = encoding.stored(first, scheme, arrays)
            if journal.smoother is not None:
                values["smoother"] = journal.smoother.position()
                return cls(values, arrays, journal.smoother.entries)
        return cls(values, arrays)

    def restore(self, first: State, members: Ensemble, journal: Journal) -> State:
        """Put the journal back, and return the state of a run that began in the state `first`."""
        values = migrated_values(self.values, self.version, first.scheme)
        journal.cycles, journal.watch = values["cycles"], TrackWatch(**values["watch"])
        journal.intervals = values["intervals"]
        journal.sensors.column_of, journal.sensors.unit_of = values["sensors"], values["units"]
        first.generator.bit_generator.state = values["generator"]
        rest = encoding.decoded(values["belief"], self.arrays)
        scheme = encoding.restored(first.scheme, values["scheme"], self.arrays)
        levels: Mapping[str, Any] = {}
        if "unknowns" in values:
            unknowns = encoding.decoded(values["unknowns"], self.arrays)
            members, levels = np.hstack([members, unknowns["parameters"]]), unknowns["levels"]
        belief = Belief(members, **rest)
        if self.version < FORMAT_VERSION:
            migrated = partial(scheme.migrated, version=self.version, rng=first.generator)
            belief, levels = migrated(belief), migrated_levels(levels, migrated)
        state = State(values["time"], belief, scheme, first.generator, levels)
        if journal.smoother is not None:
            journal.smoother.restore(values["smoother"], self.backlog, state)
        return state
