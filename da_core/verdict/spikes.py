"""Single readings that lie far from their forecast, when those just before them did not."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array

CONTEXT = 12
"""The cycles on each side of a reading that it is compared with."""

_KEPT = 5
_MEDIAN_SIZE = 0.6745  # Of a standard normal number.


class Spike(NamedTuple):
    """One reading.

    Args:
        size: Its innovation's, in standard deviations.
        cycle: When it came.
        certain: Whether it cannot be the forecast's error: it stands out from the sensor's own
            readings, or far from all innovations so far.
        jump: Whether the sensor stayed there, and the estimate followed it.
    """

    size: float
    cycle: int
    certain: bool
    jump: bool


@attrs.define
class Spikes:
    """For each sensor, how many spikes it had and the largest few."""

    count: NDArray[np.int64]
    largest: dict[int, list[Spike]] = attrs.field(factory=dict)

    def add(self, sensor: int, spike: Spike) -> None:
        self.count[sensor] += 1
        self.largest[sensor] = sorted([*self.largest.get(sensor, ()), spike])[-_KEPT:]

    def forget(self, sensors: NDArray[np.bool_]) -> None:
        self.count[sensors] = 0
        self.largest = {k: spikes for k, spikes in self.largest.items() if not sensors[k]}


def find_spikes(
    innovations: Array, observed: Array, rejected: NDArray[np.bool_], rows: slice, limit: float
) -> Iterator[tuple[int, int, bool, bool]]:
    """The row, sensor, `certain` and `jump` of each spike in `rows`. Other rows are the context."""
    sizes = np.abs(innovations)
    far = sizes > limit
    far[: rows.start] = far[rows.stop :] = False
    if not far.any():
        return
    row, sensor = np.nonzero(far)
    size, sign = sizes[row, sensor], np.sign(innovations[row, sensor])
    before, after = _around(innovations, row, sensor)
    usual = np.where(row > 3, _median(np.abs(before)), _median(np.abs(after))) / _MEDIAN_SIZE
    lasts = sign * _median(after) > size / 2
    alone = ~(size < 0.8 * limit * usual) & ~lasts
    row, sensor, size = row[alone], sensor[alone], size[alone]

    # A spike that the filter took in comes back in the next innovations, of any sensor. Such an
    # echo is no larger than its cause, and does not show in the readings themselves.
    loudest = np.fmax.reduce(np.where(rejected, 0.0, sizes), axis=1, keepdims=True)
    cause = np.fmax.reduce(_around(loudest, row, 0 * row)[0], axis=1)
    before, after = _around(observed, row, sensor)
    level = _median(before[:, -5:])
    rise = np.abs(observed[row, sensor] - level)
    steps = _median(np.abs(np.diff(np.hstack([before, after]))))
    shows = rise > 5 * steps
    shows &= np.abs(observed[row, sensor] - before[:, -1]) > rise / 2
    jump = shows & (np.abs(_median(after[:, :5]) - observed[row, sensor]) < rise / 2)
    # A forecast that is wrong misses the other sensors too.
    others = _largest_of_others(sizes)[row]
    real = shows | ~((size < 1.5 * cause) | (size < 2 * others))
    certain = (shows & ~jump) | (size > 3 * np.fmax(np.fmax(cause, others), limit / 2))
    yield from zip(*(part[real].tolist() for part in (row, sensor, certain, jump)), strict=True)


def _largest_of_others(sizes: Array) -> Array:
    """Each row's largest size, apart from its top 2% and at least one. NaN if none is left."""
    place = np.floor(0.98 * (~np.isnan(sizes)).sum(axis=1)).astype(np.intp) - 1
    return np.where(place < 0, np.nan, np.sort(sizes, axis=1)[np.arange(len(sizes)), place])


def _around(values: Array, row: NDArray[np.intp], column: NDArray[np.intp]) -> tuple[Array, Array]:
    """The values before and after some cells, with NaN past the ends."""
    padded = np.pad(values, ((CONTEXT, CONTEXT), (0, 0)), constant_values=np.nan)
    near = padded[row[:, None] + np.arange(2 * CONTEXT + 1), column[:, None]]
    return near[:, :CONTEXT], near[:, CONTEXT + 1 :]


def _median(rows: Array) -> Array:
    """The lower median of each row's numbers, or NaN if it has none."""
    middle = np.maximum(0, (~np.isnan(rows)).sum(axis=1) - 1) // 2
    return np.asarray(np.sort(rows, axis=1)[np.arange(len(rows)), middle])
