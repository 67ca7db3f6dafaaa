"""The columns of an experiment's recording that its components take as inputs."""

import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from da_core.arrays import Outputs
from da_core.errors import InputError
from da_core.experiments.description import shortened
from da_core.files.columns import Column
from da_core.files.names import normal_name
from da_core.interfaces.inputs import Input, LiveInput
from da_core.interfaces.recorder import Cycle, Recorder
from da_core.interfaces.recording import Reading, Recording
from da_core.results.blocks import Block


class RecordedInputs(Recorder):
    """Hands out the inputs, feeds them as live rows arrive, and records each as `input_NAME`."""

    def __init__(self) -> None:
        self.taken: dict[Column, Input] = {}
        self._columns: dict[Column, Any] = {}  # Those that the recording has.
        self._outputs: dict[str, Input] = {}
        self._recording: Recording | None = None
        self._file, self._live = "the recording", False

    def open(self, recording: Recording | None, file: object) -> None:
        self._recording, self._live = recording, file == Path("-")
        if isinstance(file, Path):
            self._file = "standard input" if self._live else str(file)

    def take(self, column: Column) -> Input:
        if column in self.taken:
            return self.taken[column]
        name = "input_" + re.sub(r"\W+", "_", column.name).strip("_")
        while name in self._outputs:
            name += "_"
        if (found := column._stand_in(self._recording)) is None:
            found = self._columns[column] = self._read(column)
        self.taken[column] = self._outputs[name] = found
        return found

    def _read(self, column: Column) -> Input:
        if (recording := self._recording) is None:
            raise InputError(
                f'the input "{column.name}" is a column of the recording, but there is none. Set '
                "observations.file, or give the column a default."
            )
        if self._live:  # Only the first row is here yet.
            rest = iter(recording.rows)
            first = list(itertools.islice(rest, 1))
            self._recording = attrs.evolve(recording, rows=itertools.chain(first, rest))
            recording = attrs.evolve(recording, rows=first)
        column._index(recording.names)
        try:
            found = column.read(recording)
        except InputError as error:
            place = "" if str(error).startswith(self._file) else f"{self._file}, "
            raise InputError(f"{place}{error}") from None
        return LiveInput(found.times, found.values, found.name, found.hold) if self._live else found

    def readings(self, sensors: Sequence[str] | None) -> Recording | None:
        """The recording without the inputs' columns, but for those that are `sensors` too."""
        recording = self._recording
        if recording is None or recording.names is None or not self._columns:
            return recording
        names, units = recording.names, recording.units
        inputs = {column._index(names) for column in self._columns}
        read = set(map(normal_name, map(str, sensors or ())))
        kept = [i for i, name in enumerate(names) if i not in inputs or normal_name(name) in read]
        return attrs.evolve(
            recording,
            rows=_Picked(self._fed(recording) if self._live else recording.rows, kept),
            names=[names[i] for i in kept],
            units=units and [units[i] for i in kept],
        )

    def record(self, cycle: Cycle) -> Outputs:
        return {name: each(cycle.time) for name, each in self._outputs.items()}

    def digests(self) -> dict[str, str]:
        """What tells a resumed run that an input has changed."""
        return {
            f"the digest of {name}": shortened(hashlib.sha256(each.values.tobytes()))
            for name, each in self._outputs.items()
            if not self._live
        }

    def remember(self, blocks: Iterable[Block]) -> None:
        """Give live inputs the values that they had in a run's finished cycles."""
        started: set[str] = set()
        for block in blocks if self._live and self._columns else ():
            for name, each in self._outputs.items():
                if not isinstance(each, LiveInput):
                    continue
                for time, value in zip(block["time"].values, block[name].values, strict=True):
                    if name not in started:
                        LiveInput.__init__(each, [time], [value], each.name, each.hold)
                        started.add(name)
                    elif time > each.stop:
                        each.append(time, value)

    def _fed(self, recording: Recording) -> Iterator[Reading]:
        indices = [column._index(recording.names) for column in self._columns]
        for number, row in enumerate(recording.rows, 1):
            for index, (column, each) in zip(indices, self._columns.items(), strict=True):
                try:
                    value = column._value(row, number, index, (each.stop, each.values[-1]))
                except InputError as error:
                    raise InputError(f"{self._file}, {error}") from None
                if row.time > each.stop:
                    each.append(row.time, value)
            yield row


@attrs.frozen
class _Picked:
    """Some columns of rows, which start afresh whenever the rows do."""

    rows: Iterable[Reading]
    kept: list[int]

    def __iter__(self) -> Iterator[Reading]:
        for row in self.rows:
            noise = None if row.noise_std is None else np.take(row.noise_std, self.kept)
            yield row._replace(values=np.take(row.values, self.kept), noise_std=noise)
