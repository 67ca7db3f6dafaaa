"""The cycles since a prior was set, which the branches are fitted to again."""

import math
from typing import Any, Self

import attrs
import numpy as np

from da_core import Array, Ensemble, GaussianNoise, Observation
from da_plugins.lowrank.branches.density import Density


@attrs.frozen(eq=False)
class Window:
    """A prior at the first of some times, and the readings at each.

    Args:
        prior: That of the first state.
        times: The model runs from each to the next. The last may have no readings yet.
        observations: What was assimilated at each time, if anything. A checkpoint cannot hold
            them, so they are `None` as a whole in a run that was just resumed.
        table: The same readings above their noise, (times, 2, all sensors), with NaN for those that
            were not used. It is `None` once the operator has changed from one cycle to another.
        whole: The latest observation with all of its sensors.
        evidence: The log density of all these readings.
    """

    prior: Density
    times: Array = attrs.field(factory=lambda: np.empty(0))
    observations: tuple[Observation | None, ...] | None = ()
    table: Array | None = attrs.field(factory=lambda: np.empty((0, 2, 0)))
    whole: Observation | None = None
    evidence: float = 0.0

    def stored(self) -> dict[str, Any]:
        """The part that a checkpoint can hold."""
        numbers = {"times": self.times, "table": self.table, "evidence": self.evidence}
        return {"prior": self.prior._asdict(), **numbers}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `stored`. The next reading's operator stands in for the earlier ones."""
        prior, times = Density(**stored["prior"]), stored["times"]
        return cls(
            prior, times, None if len(times) else (), stored["table"], None, stored["evidence"]
        )

    def at(self, time: float) -> "Window":
        """The window with one more time, which has no readings."""
        table, observations = self.table, self.observations
        if table is not None:
            table = np.concatenate([table, np.full((1, *table.shape[1:]), np.nan)])
        observations = None if observations is None else (*observations, None)
        times = np.append(self.times, time)
        return Window(self.prior, times, observations, table, self.whole, self.evidence)

    def read(
        self, used: Observation, whole: Observation, sensors: Any, evidence: float
    ) -> "Window | None":
        """The window with one more observation. `used` has these `sensors` of `whole`.

        It is `None` if the earlier observations were lost in a checkpoint.
        """
        if not len(self.times) or self._ends_with_readings():
            return self.at(used.time).read(used, whole, sensors, evidence)
        table, observations, count = self.table, self.observations, len(whole.values)
        if table is not None and not table.shape[2]:
            table = np.full((len(table), 2, count), np.nan)
        changed = self.whole is not None and self.whole.operator is not whole.operator
        if table is None or changed or table.shape[2] != count:
            table = None
        else:
            table = table.copy()
            table[-1, 0, sensors], table[-1, 1, sensors] = used.values, used.noise.std
        if observations is None:
            if table is None:
                return None
            observations = tuple(map(_observation, self.times, table, [whole] * len(table)))
        observations = (*observations[:-1], used)
        return Window(self.prior, self.times, observations, table, whole, self.evidence + evidence)

    def thinned(self, count: int, path: Ensemble, merge: bool) -> tuple["Window", list[int]]:
        """A stand-in with readings at `count` times, and the places of its times among these.

        Each stands for a block of cycles. It is what `path` predicts in the block's middle, plus
        the block's mean residual, with the noise of that mean. With `merge`, the model runs
        straight from one to the next.
        """
        assert self.observations is not None
        read = [k for k, observation in enumerate(self.observations) if observation is not None]
        if len(read) <= count:
            return self, list(range(len(self.times)))
        chosen: dict[int, Observation | None] = dict.fromkeys([0] if merge else range(len(path)))
        for block in np.array_split(read, count):
            middle = int(block[len(block) // 2])
            chosen[middle] = self._normal_point(block, middle, path) or self.observations[middle]
        places = list(chosen)
        return Window(self.prior, self.times[places], tuple(chosen.values()), None), places

    def _ends_with_readings(self) -> bool:
        if self.observations is not None:
            return self.observations[-1] is not None
        return self.table is not None and not np.isnan(self.table[-1]).all()

    def _normal_point(self, block: Any, middle: int, path: Ensemble) -> Observation | None:
        if self.table is None or self.whole is None:
            return None
        whole, table = self.whole, self.table[block]
        predicted = np.array(
            [whole.operator.observe(path[k, None], self.times[k])[0] for k in block]
        )
        residuals = wrapped(table[:, 0] - predicted, whole, path[middle, None])
        precisions = np.nansum(table[:, 1] ** -2, axis=0)
        precisions[precisions == 0] = np.nan
        values = np.nansum(residuals / table[:, 1] ** 2, axis=0) / precisions
        values += predicted[len(block) // 2]
        return _observation(self.times[middle], np.array([values, precisions**-0.5]), whole)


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
