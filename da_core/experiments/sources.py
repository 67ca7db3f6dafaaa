"""Where a run's observations come from: a recording, a simulated truth, or a list."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.random import SeedSequence, default_rng
from numpy.typing import NDArray

from da_core.arguments import check_order
from da_core.arrays import Array, as_floats
from da_core.errors import InputError
from da_core.experiments.description import described, shortened
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.recording import Reading, Recording
from da_core.interfaces.time import as_time
from da_core.outputs.derived import DerivedOutput
from da_core.twin import twin_steps

Step = tuple[Observation, Array | None]
"""An observation, and the true state if there is one."""

# A first reading this many recordings' lengths after the start is a clock time, not a delay.
_LONGEST_LEAD = 1000


@attrs.frozen(eq=False)
class Source:
    """Observations that can be gone through from the start. `count` is `None` for live input."""

    name: str
    steps: Callable[[], Iterator[Step]]
    count: int | None
    first_time: float | None = None
    digest: str = ""
    origin: str | None = None
    listed: Sequence[Observation] = ()
    truth: "Truth | None" = None


def listed(observations: Sequence[Observation], start: float) -> Source:
    check_order(observations, start)
    digest = hashlib.sha256()
    for observation in observations:
        _add(digest, observation)
    used = {id(part): part for each in observations for part in (each.operator, each.noise)}
    for text in dict.fromkeys(repr(described(part)) for part in used.values()):
        digest.update(text.encode())

    def steps() -> Iterator[Step]:
        return ((observation, None) for observation in observations)

    count, first = len(observations), observations[0].time
    return Source("given in Python", steps, count, first, shortened(digest), None, observations)


@attrs.frozen(eq=False)
class Truth:
    """What a twin experiment simulates. `scored` says that its state is also the filter's.

    The readings come at `times` = (start, interval, count).
    """

    model: StateSpaceModel
    operator: ObservationOperator
    noise: GaussianNoise
    state: Array
    scored: bool
    times: tuple[float, float, int]
    outputs: Sequence[DerivedOutput] = ()


def simulated(
    truth: Truth, operator: ObservationOperator, noise: GaussianNoise, seed: int
) -> Source:
    """A twin's readings, with the operator and the noise that the filter is told of."""
    start, interval, count = truth.times

    def steps() -> Iterator[Step]:
        moments = (start + interval * cycle for cycle in range(1, count + 1))
        rng = stream(seed, "twin")
        parts = truth.model, truth.operator, truth.noise, truth.state
        for time, values, state in twin_steps(*parts, moments, start, rng):
            references = {each.name: each.of_truth(state, time) for each in truth.outputs}
            observation = Observation(time, values, operator, noise, references or None)
            yield observation, state if truth.scored else None

    return Source("simulated", steps, count, start + interval, truth=truth)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """One generator for each purpose, so that a change of scheme or size leaves the others be."""
    index = ("truth", "twin", "ensemble", "filter", "unknowns").index(purpose)
    return default_rng(SeedSequence(seed, spawn_key=(index,)))


@attrs.frozen(eq=False)
class RecordedRows:
    """A recording's rows as observations. `columns` picks each sensor's value from a row."""

    name: str
    recording: Recording
    columns: NDArray[np.intp] | None
    operator: ObservationOperator
    sensors: int
    noise: GaussianNoise | None
    noise_of: Callable[[Array], GaussianNoise]
    start: float
    references: Mapping[str, NDArray[np.intp]] = attrs.field(factory=dict)

    def source(self, live: bool) -> Source:
        """Unless the input is live, this reads it through once, so that faults show at once."""
        if live:
            return Source("standard input", self.steps, None, origin=self.recording.origin)
        digest, count, first, last = hashlib.sha256(), 0, 0.0, 0.0
        for count, (observation, _) in enumerate(self.steps(), 1):
            first, last = observation.time if count == 1 else first, observation.time
            _add(digest, observation)
        if not count:
            raise InputError(f"{self.name} holds no readings. Add a row for each time.")
        if last > first and first - self.start > _LONGEST_LEAD * (last - first):
            raise InputError(
                f"{self.name} runs from time {first:.12g} to {last:.12g}, but the run starts at "
                f"{self.start:.12g}, long before. Set start={first:.12g}, the time of the prior."
            )
        return Source(self.name, self.steps, count, first, shortened(digest), self.recording.origin)

    def steps(self) -> Iterator[Step]:
        previous = None
        for number, row in enumerate(self.recording.rows, 1):
            try:
                observation = self._observation(row, previous)
            except InputError as error:
                raise InputError(f"{self.name}, {row.place or f'row {number}'}: {error}") from None
            previous = observation.time
            yield observation, None

    def _observation(self, row: Reading, previous: float | None) -> Observation:
        values = self._by_sensor(row.values)
        if np.isinf(values).any():
            raise InputError("a reading is infinite. Leave it empty, or NaN, if it is missing.")
        row = row._replace(time=as_time(row.time, "the time"))
        if previous is None and row.time < self.start:
            raise InputError(
                f"time goes backwards: {row.time:.12g} is before the start of the run, at "
                f"{self.start:.12g}. Set start={row.time:.12g} or earlier."
            )
        if previous is not None and row.time < previous:
            raise InputError(
                f"time goes backwards, from {previous:.12g} to {row.time:.12g}. Sort the rows."
            )
        noise = self.noise
        if row.noise_std is not None:
            noise = self.noise_of(np.where(np.isnan(values), 1.0, self._by_sensor(row.noise_std)))
        if noise is None:
            raise InputError("the noise is not known. Set observations.noise_std.")
        references = {k: np.append(row.values, np.nan)[v] for k, v in self.references.items()}
        return Observation(row.time, values, self.operator, noise, references or None)

    def _by_sensor(self, row: Any) -> Array:
        values = as_floats(row, "a row's values")
        wanted = self.sensors if self.columns is None else len(self.recording.names or ())
        if values.shape != (wanted,):
            raise InputError(
                f"there are {values.size} readings, but the operator has {self.sensors} sensors. "
                "Give a column for each sensor."
            )
        return values if self.columns is None else values[self.columns]


def cycle_count(start: float, interval: float, stop: float) -> int:
    return math.floor(min((stop - start) / interval, 1e18) * (1 + 1e-12))


def remaining(source: Source, cycles: int, time: float) -> Iterator[Step]:
    """The steps after a checkpoint. Live input may or may not repeat the rows before it."""
    if source.count is None and cycles:
        return itertools.dropwhile(lambda step: step[0].time <= time, source.steps())
    return itertools.islice(source.steps(), cycles, None)


def _add(digest: Any, observation: Observation) -> None:
    parts = np.float64(observation.time), observation.values, observation.noise.std
    digest.update(b"".join(part.tobytes() for part in (*parts, *observation.references.values())))
