"""The sums on which a run is judged. Their size does not grow with the run."""

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.compiled import kernel
from da_core.pieces import row_ranges
from da_core.verdict.chance import BENDS, FEW_CYCLES, LARGEST, normal_limit
from da_core.verdict.joint import Joint, joint_sums
from da_core.verdict.lapses import find_lapses
from da_core.verdict.repeats import Repeats
from da_core.verdict.spikes import CONTEXT, Spike, Spikes, find_spikes
from da_core.wording import listed, name_of

if TYPE_CHECKING:
    import xarray as xr

_PERIODS = 128
_CELLS = 100_000
_SMALLEST_SPIKE = 6.0
_SLIGHT_WEIGHT = 0.3


@attrs.frozen(eq=False)
class Evidence:
    """A run's innovations, summed over each of up to 128 periods, without spikes and lapses.

    The same sums can be taken of the standardized residuals, which then stand for the innovations.

    Args:
        result: The run.
        edges: The first cycle of each period, and the number of cycles.
        count: The number of innovations, (periods, sensors).
        total: Their sum.
        squares: The sum of their squares.
        steps: The sum of their squared changes from one cycle to the next.
        pairs: The number of those changes.
        missing: For each sensor, the readings that the recording lacks.
        rejected: The readings that were set aside as outliers.
        withheld: Whether the sensor was kept from the filter.
        independence: The share of the assimilated sensors that count as independent. It is 1
            unless their innovations are correlated, as when one error of the forecast is in all.
        lapses: The cycles that are left out as lapses.
        spikes: The spikes that were not rejected.
        repeats: The stretches of equal readings.
        joint: The sums over all sensors together.
        variable: Which of the result's variables was summed.
    """

    result: "xr.Dataset"
    edges: NDArray[np.intp]
    count: Array
    total: Array
    squares: Array
    steps: Array
    pairs: Array
    missing: NDArray[np.int64]
    rejected: NDArray[np.int64]
    withheld: NDArray[np.bool_]
    independence: float
    lapses: NDArray[np.bool_]
    spikes: Spikes
    repeats: Repeats
    joint: Joint
    variable: str

    @property
    def is_of_residuals(self) -> bool:
        return self.variable != "innovation"

    @property
    def guess(self) -> str:
        """The word for what the readings were compared with."""
        return "estimate" if self.is_of_residuals else "forecast"

    @property
    def used(self) -> NDArray[np.int64]:
        """The readings that the filter was given, for each sensor."""
        return np.where(self.withheld, 0, self.edges[-1] - self.missing - self.rejected)

    def sizes(self, first: int = 0) -> Array:
        """Each sensor's root mean square innovation from the period `first` on, or NaN."""
        count = self.count[first:].sum(axis=0)
        return np.asarray(
            np.sqrt(self.squares[first:].sum(axis=0) / np.where(count, count, np.nan))
        )

    def usual_size(self, first: int = 0) -> float:
        """The median of the assimilated sensors' `sizes`, which a few faulty ones do not move."""
        sizes = self.sizes(first)[~self.withheld]
        return float(np.nanmedian(sizes)) if np.isfinite(sizes).any() else np.nan

    def until(self, stop: int) -> "Evidence":
        """The same, with the sums of only the periods before `stop`."""
        names = ("count", "total", "squares", "steps", "pairs")
        sums = {name: getattr(self, name)[:stop] for name in names}
        joint = Joint(*(each[:stop] for each in self.joint))
        return attrs.evolve(self, edges=self.edges[: stop + 1], joint=joint, **sums)

    def lost(self) -> NDArray[np.bool_]:
        """The periods in which both the forecasts and the analyses missed the readings."""
        flags = _flags(self.result, "lost_track", self.edges[-1])[: self.edges[-1]]
        return np.logical_or.reduceat(flags, self.edges[:-1])

    def name(self, sensor: int | np.intp) -> str:
        """As in "sensor p07" and "sensor 7"."""
        return "sensor " + name_of(self.result, "sensor", int(sensor)).removeprefix("sensor ")

    def names(self, sensors: list[int], most: int = 10) -> str:
        """As in "sensor 2, sensor 5 and 3 more"."""
        return listed([self.name(sensor) for sensor in sensors[:most]], len(sensors), most)

    def alike(self, rivals: list[int]) -> str:
        """The sentence on the sensors that a finding could as well have named, if there are any."""
        return f" A fault of {self.names(rivals)} would look the same." if rivals else ""

    def time(self, cycle: int | np.intp) -> str:
        """The time of a cycle, as text."""
        return f"{self.result.variables['time'].values[cycle]:.10g}"

    def span(self, first: int | np.intp, stop: int | np.intp) -> str:
        """The periods from `first` up to `stop`, as in "from time 2 to 3.5"."""
        begin, end = self.time(self.edges[first]), self.time(self.edges[stop] - 1)
        return f"at time {begin}" if begin == end else f"from time {begin} to {end}"


def gather(result: "xr.Dataset", variable: str = "innovation") -> Evidence:
    """Go through the readings once."""
    cycles, sensors = result.sizes["time"], result.sizes["sensor"]
    periods = min(cycles, _PERIODS, max(16, _CELLS // max(1, sensors)))
    edges = np.arange(periods + 1) * cycles // max(1, periods)
    sums = np.zeros((5, periods, sensors))
    missing, rejections, spike_counts = np.zeros((3, sensors), dtype=np.int64)
    spikes, repeats = Spikes(spike_counts), Repeats(sensors)
    withheld, lost = _flags(result, "withheld", sensors), _flags(result, "lost_track", cycles)
    lapses, apart, together = find_lapses(result, withheld, lost), 0.0, 0.0
    # A filter that is off the track makes large innovations of its own.
    astray = lapses | np.append(False, lost[:-1])
    limit = max(_SMALLEST_SPIKE, normal_limit(cycles * sensors))
    if variable != "innovation":  # A few residuals show no usual size to stand out from.
        limit *= np.inf if cycles < FEW_CYCLES else BENDS

    for rows in row_ranges(slice(0, cycles if sensors else 0), sensors, least=CONTEXT):
        wide = slice(max(0, rows.start - CONTEXT), rows.stop + CONTEXT)
        inner = slice(rows.start - wide.start, rows.stop - wide.start)
        observed, values = read(result, "observed", wide), read(result, variable, wide)
        rejected = np.zeros(values.shape, dtype=np.bool_)
        if "rejected" in result:
            rejected = result.variables["rejected"][wide].values > 0
        missing += np.isnan(observed[inner]).sum(axis=0)
        rejections += rejected[inner].sum(axis=0)
        repeats.add(observed[inner], rows.start)
        if "reading_weight" in result:  # Heavy tails have as good as rejected these.
            rejected |= result.variables["reading_weight"][wide].values < _SLIGHT_WEIGHT
        for row, sensor, *kind in list(find_spikes(values, observed, rejected, inner, limit)):
            spike = Spike(abs(values[row, sensor]), wide.start + row, *kind)
            if not rejected[row, sensor] and (spike.certain or not astray[spike.cycle]):
                spikes.add(sensor, spike)
            values[row, sensor] = np.nan
        values[lapses[wide]] = np.nan

        of_each, of_all = _add_sums(
            values[: inner.stop], inner.start, wide.start, edges, withheld, sums
        )
        apart, together = apart + of_each, together + of_all

    independence = min(1, apart / together) if together else 0.0
    joint = joint_sums(result, edges, withheld, lapses)
    by_period = edges, sums[0], sums[1], sums[2], sums[3], sums[4]
    by_sensor = missing, rejections, withheld
    return Evidence(
        result, *by_period, *by_sensor, independence, lapses, spikes, repeats, joint, variable
    )


@kernel(nogil=False, _nrt=False)
def _add_sums(
    values: Array,
    first: int,
    cycle: int,
    edges: NDArray[np.intp],
    withheld: NDArray[np.bool_],
    sums: Array,
) -> tuple[float, float]:
    """Add the rows from `first` on to the five sums of their periods. Row 0 is of this `cycle`.

    It returns the summed squares of the products of successive values: of each sensor's, and of
    their sum. The two agree only if the sensors are independent.
    """
    period, apart, together, limit = 0, 0.0, 0.0, _SMALLEST_SPIKE
    for i in range(first, len(values)):
        while edges[period + 1] <= cycle + i:
            period += 1
        total = 0.0
        for j in range(len(withheld)):
            value, last = values[i, j], values[i - 1, j] if i else math.nan
            if math.isnan(value):
                continue
            sums[0, period, j] += 1
            sums[1, period, j] += value
            sums[2, period, j] += value * value
            if math.isnan(last):
                continue
            sums[3, period, j] += (value - last) * (value - last)
            sums[4, period, j] += 1
            if i > first and not withheld[j]:
                product = min(max(value, -limit), limit) * min(max(last, -limit), limit)
                apart, total = apart + product * product, total + product
        together += total * total
    return apart, together


def _flags(result: "xr.Dataset", name: str, length: int) -> NDArray[np.bool_]:
    return result.variables[name].values > 0 if name in result else np.zeros(length, np.bool_)


def read(result: "xr.Dataset", name: str, rows: slice | NDArray[np.intp]) -> Array:
    """A copy of some rows of a variable."""
    values = result.variables[name][rows].values
    return np.asarray(np.clip(values, -LARGEST, LARGEST, dtype=np.float64), order="C")


def add_by_period(
    sums: Array, values: Array | NDArray[np.bool_], rows: slice, edges: NDArray[np.intp]
) -> None:
    """Add the values of these cycles to the sums of their periods."""
    first, last = np.searchsorted(edges, [rows.start, rows.stop - 1], "right") - 1
    starts = np.maximum(0, edges[first : last + 1] - rows.start)
    sums[first : last + 1] += np.add.reduceat(values, starts, axis=0, dtype=np.float64)
