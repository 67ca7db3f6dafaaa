"""The cycles since a prior was set, which the branches are fitted to again."""

import math
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import Array, Ensemble, GaussianNoise, Observation
from da_plugins.lowrank.branches.density import GaussianSum

_RECENT = 16  # The latest cycles, which are never condensed.


@attrs.frozen(eq=False)
class Window:
    """A prior at the first of some times, and the readings at each.

    Args:
        prior: That of the first state.
        times: The model runs from each to the next. The last may have no readings yet.
        observations: What was assimilated at each time, if anything. A checkpoint cannot hold
            them, so they are `None` as a whole in a run that was just resumed.
        table: The same readings above their noise, up to the last: (times, 2, all sensors), with
            NaN for those that were not used. It is `None` once the operator has changed.
        whole: The latest observation with all of its sensors.
        evidence: The log density of all these readings.
        condensed: How many of the first times stand for blocks of cycles.
    """

    prior: GaussianSum
    times: Array = attrs.field(factory=lambda: np.empty(0))
    observations: tuple[Observation | None, ...] | None = ()
    table: Array | None = attrs.field(factory=lambda: np.empty((0, 2, 0)))
    whole: Observation | None = None
    evidence: float = 0.0
    condensed: int = 0

    def stored(self) -> dict[str, Any]:
        """The part that a checkpoint can hold."""
        numbers = {
            name: getattr(self, name) for name in ("times", "table", "evidence", "condensed")
        }
        return {"prior": self.prior._asdict(), **numbers}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `stored`. The next reading's operator stands in for the earlier ones."""
        objects: dict[str, Any] = {
            "prior": GaussianSum(**stored["prior"]),
            "observations": None if len(stored["times"]) else (),
        }
        return cls(**(stored | objects))

    def at(self, time: float) -> "Window":
        """The window with one more time, which has no readings."""
        observations = None if self.observations is None else (*self.observations, None)
        rest = self.table, self.whole, self.evidence, self.condensed
        return Window(self.prior, np.concatenate([self.times, [time]]), observations, *rest)

    def read(
        self, used: Observation, whole: Observation, sensors: Any, evidence: float
    ) -> "Window | None":
        """The window with one more observation. `used` has these `sensors` of `whole`.

        It is `None` if the earlier observations were lost in a checkpoint.
        """
        if not len(self.times) or self._ends_with_readings():
            return self.at(used.time).read(used, whole, sensors, evidence)
        table, observations, count = self.table, self.observations, len(whole.values)
        changed = self.whole is not None and self.whole.operator is not whole.operator
        if table is None or changed or (len(table) and table.shape[2] != count):
            table = None
        else:
            rows = np.full((len(self.times) - len(table), 2, count), np.nan)
            rows[-1, 0, sensors], rows[-1, 1, sensors] = used.values, used.noise.std
            table = np.concatenate([table, rows]) if len(table) else rows
        if observations is None:
            if table is None:
                return None
            observations = tuple(map(_observation, self.times, table, [whole] * len(table)))
        observations = (*observations[:-1], used)
        evidence += self.evidence
        return Window(self.prior, self.times, observations, table, whole, evidence, self.condensed)

    def thinned(self, count: int, path: Ensemble, merge: bool) -> tuple["Window", list[int]]:
        """A stand-in with at most `count` observations, and the places of its times among these.

        With `merge`, the model runs straight from one to the next.
        """
        assert self.observations is not None
        read = np.flatnonzero([observation is not None for observation in self.observations])
        edges = np.linspace(self.times[read[0]], self.times[-1], count + 1)[1:-1]
        cuts = np.searchsorted(self.times[read], edges) if self.condensed else count
        chosen: dict[int, Observation | None] = dict.fromkeys([0] if merge else range(len(path)))
        for block in filter(len, np.array_split(read, cuts)):
            if self.table is None or self.whole is None:
                middle = int(block[len(block) // 2])
                chosen[middle] = self.observations[middle]
            else:
                middle, row, _ = self._normal_point(block, path[block])
                chosen[middle] = _observation(self.times[middle], row, self.whole)
        places = list(chosen)
        return Window(self.prior, self.times[places], tuple(chosen.values()), None), places

    def shortened(
        self, length: int, follow: Callable[[NDArray[np.intp]], Ensemble]
    ) -> tuple["Window", list[int]] | None:
        """The window with blocks of `length` cycles condensed, and the places of its times.

        `follow` gives a path with no process noise through a block. It is `None` if the readings
        scatter about those paths by more than their noise, so that no one time can stand for them.
        """
        assert self.observations is not None
        first, last = max(self.condensed, 1), len(self.times) - _RECENT
        if self.table is None or self.whole is None or last - first < _RECENT:
            return None
        places, table, scatter = list(range(first)), self.table.copy(), np.zeros(2)
        observations = list(self.observations)
        for block in np.array_split(np.arange(first, last), math.ceil((last - first) / length)):
            middle, table[middle], squares = self._normal_point(block, follow(block))
            observations[middle] = _observation(self.times[middle], table[middle], self.whole)
            places.append(middle)
            scatter += squares
        if not scatter[0] <= 1.1 * scatter[1] + 5 * math.sqrt(2 * scatter[1]):
            return None
        condensed, places = len(places), [*places, *range(last, len(self.times))]
        kept = self.times[places], tuple(observations[k] for k in places), table[places]
        return Window(self.prior, *kept, self.whole, self.evidence, condensed), places

    def _ends_with_readings(self) -> bool:
        if self.observations is not None:
            return self.observations[-1] is not None
        return self.table is not None and len(self.table) == len(self.times)

    def _normal_point(self, block: NDArray[np.intp], path: Ensemble) -> tuple[int, Array, Array]:
        """One row of the table that stands for a block, its place, and the χ² and degrees it omits.

        It is what `path` predicts in the block's middle, plus the block's mean residual, with the
        noise of that mean.
        """
        assert self.table is not None
        assert self.whole is not None
        (values, std), times = self.table[block].swapaxes(0, 1), self.times[block]
        observe, weights = self.whole.operator.observe, np.nan_to_num(std**-2)
        predicted = np.array([observe(x[None], t)[0] for x, t in zip(path, times, strict=True)])
        residuals = np.where(weights > 0, wrapped(values - predicted, self.whole, path[:1]), 0.0)
        precisions = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
        mean = (weights * residuals).sum(axis=0) / precisions
        centre = np.average(times, weights=weights.sum(axis=1) + 1e-300)
        middle = int(np.argmin(np.abs(times - centre)))
        degrees = np.count_nonzero(weights) - np.count_nonzero(weights.any(axis=0))
        omitted = np.array([np.sum(weights * (residuals - np.nan_to_num(mean)) ** 2), degrees])
        return int(block[middle]), np.array([predicted[middle] + mean, precisions**-0.5]), omitted


def wrapped(residuals: Array, observation: Observation, states: Ensemble) -> Array:
    """Residuals taken the short way round, each by itself, since branches may lie far apart."""
    periods = observation.operator.periods_of_readings(states, observation.time)
    if periods is None:
        return residuals
    turns = np.round(residuals / np.where(periods > 0, periods, math.inf))
    return np.asarray(residuals - periods * np.nan_to_num(turns))


def _observation(time: float, row: Array, whole: Observation) -> Observation | None:
    """A row of a table as an observation, with the operator and the correlations of `whole`."""
    sensors = np.flatnonzero(~np.isnan(row[0]))
    if not len(sensors):
        return None
    like, std = whole if len(sensors) == row.shape[1] else whole.select(sensors), row[1, sensors]
    if like.noise.cov is None:
        return Observation(time, row[0, sensors], like.operator, GaussianNoise(std))
    factors = std / like.noise.std
    noise = GaussianNoise(cov=like.noise.cov * np.outer(factors, factors))
    return Observation(time, row[0, sensors], like.operator, noise)
