"""Sensors that give the very same reading again and again."""

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.verdict.chance import FALSE_ALARM

_SHORTEST = 4
_COARSE = 0.2


class Repeats:
    """Each sensor's longest stretch of repeated readings. Gaps do not interrupt one."""

    def __init__(self, sensors: int) -> None:
        self.value = np.full(sensors, np.nan)
        self.length, self.first, self.last = np.zeros((3, sensors), dtype=np.int64)
        self._latest = np.full(sensors, np.nan)
        self._current, self._since, self._repeats, self._readings = np.zeros((4, sensors), np.int64)

    def add(self, observed: Array, first_cycle: int) -> None:
        """Take in the next rows of readings."""
        present = ~np.isnan(observed)
        self._readings += present.sum(axis=0)
        joined = np.vstack([self._latest, observed])
        if not present.all():
            rows = np.arange(1, len(joined))[:, None] * present
            joined[1:] = np.take_along_axis(joined, np.maximum.accumulate(rows), axis=0)
        same = joined[:-1] == observed
        self._latest = joined[-1]
        repeating = same.any(axis=0)
        for sensor in np.flatnonzero(repeating):
            cycles = np.flatnonzero(present[:, sensor])
            self._follow(
                sensor, same[cycles, sensor], cycles + first_cycle, observed[cycles, sensor]
            )
        fresh = ~repeating & present.any(axis=0)
        self._current[fresh] = 0
        self._since[fresh] = first_cycle + len(present) - 1 - present[::-1].argmax(axis=0)[fresh]

    def _follow(
        self, sensor: np.intp, same: NDArray[np.bool_], cycles: NDArray[np.intp], values: Array
    ) -> None:
        places = np.arange(len(same))
        change = np.maximum.accumulate(np.where(same, -1, places))
        lengths = places - change + self._current[sensor] * (change < 0)
        since = np.where(change < 0, self._since[sensor], cycles[change])
        if lengths[end := lengths.argmax()] > self.length[sensor]:
            self.length[sensor], self.value[sensor] = lengths[end], values[end]
            self.first[sensor], self.last[sensor] = since[end], cycles[end]
        self._current[sensor], self._since[sensor] = lengths[-1], since[-1]
        self._repeats[sensor] += same.sum()

    def stuck(self) -> NDArray[np.bool_]:
        """Whose stretch is too long for how often it, or the other sensors, repeat otherwise.

        A coarse or slow sensor repeats all the time, and noise-free readings may never change.
        """
        active = self._readings > 0
        if not (self.length >= _SHORTEST).any():
            return np.zeros_like(active)
        repeats, others = self._repeats - self.length, self._readings - self.length
        rates = ((repeats + 1) / (others + 1))[active]
        usual, high = np.quantile(rates, [0.5, 0.98], method="lower")
        own = repeats / np.maximum(1, others)
        chance = np.maximum(own, min(high, 0.9)) ** self.length * self._readings.sum()
        fine = np.maximum(own, usual) < _COARSE
        return np.asarray((self.length >= _SHORTEST) & fine & (chance < FALSE_ALARM))
