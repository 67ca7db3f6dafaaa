"""A known quantity that changes with time, such as an angle of attack or a pumping rate."""

import math
from typing import Any, Literal, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array
from da_core.errors import InputError

_REMEMBERED = 100_000


def _times(value: ArrayLike) -> Array:
    times = fields.array(value, "an input's times", "rows")
    if not (rising := times[1:] > times[:-1]).all():
        row = int(np.argmin(rising))
        raise InputError(
            f"an input's times must rise, but {times[row + 1]:.12g} follows {times[row]:.12g}. "
            "Sort them, and give each once."
        )
    return times


def _values(value: ArrayLike) -> Array:
    return fields.array(value, "an input's values", "rows")


@attrs.frozen(eq=False)
class Input:
    """A function of time that is known at some times. A component takes it as an argument.

    It is linear between those times, and constant before the first and after the last.

    Args:
        times: In rising order.
        values: One for each time.
        name: What messages call it.
        hold: Keep each value until the next time, as for a valve, in place of the straight line.

    >>> pump = Input([0, 2, 3], [0, 4, 4])
    >>> pump(0.5), pump.rate(2), pump.stop
    (1.0, 2.0, 3.0)
    """

    times: Array = attrs.field(converter=_times)
    values: Array = attrs.field(converter=_values)
    name: str = attrs.field(default="", validator=fields.instance(str))
    hold: bool = attrs.field(default=False, validator=fields.flag())

    def __attrs_post_init__(self) -> None:
        if len(self.times) != len(self.values):
            raise InputError(
                f"an input has {len(self.times)} times and {len(self.values)} values. Give one "
                "value for each time."
            )

    @staticmethod
    def of(value: "float | Input") -> "Input":
        """`value` itself, or an input that stays at that number."""
        return value if isinstance(value, Input) else Input([0.0], [value])

    @property
    def stop(self) -> float:
        """The last time at which it is known."""
        return float(self.times[-1])

    @overload
    def __call__(self, time: float) -> float: ...
    @overload
    def __call__(self, time: Array) -> Array: ...
    def __call__(self, time: Any) -> Any:
        """Its value at a time, or at each of several."""
        row = self._row(time, "right")
        before = np.maximum(row - 1, 0)
        value = self.values[before]
        if not self.hold:
            value = value + self._slope(row) * (time - self.times[before])
        return value if value.ndim else float(value)

    @overload
    def rate(self, time: float) -> float: ...
    @overload
    def rate(self, time: Array) -> Array: ...
    def rate(self, time: Any) -> Any:
        """Its slope. At a known time that is the slope just before, which a live run knows too."""
        slope = self._slope(self._row(time, "left")) * (not self.hold)
        return slope if slope.ndim else float(slope)

    def _row(self, time: Any, side: Literal["left", "right"]) -> Any:
        return self.times.searchsorted(time, side)

    def _slope(self, row: Any) -> Any:
        """The slope between each row and the one before it, or 0 beyond the ends."""
        before, after = np.maximum(row - 1, 0), np.minimum(row, len(self.times) - 1)
        span = self.times[after] - self.times[before]
        return (self.values[after] - self.values[before]) / (span + (span == 0))


@attrs.frozen(eq=False)
class LiveInput(Input):
    """An input whose values arrive during the run. Append each before the filter's step to it.

    It remembers at least the last 100,000 values, so an endless run holds no more memory.

    >>> pump = LiveInput([0.0], [1.0])
    >>> pump.append(2.0, 5.0)
    >>> pump(1.0)
    3.0
    """

    _buffer: Array = attrs.field(init=False, repr=False, default=np.empty((2, 0)))
    _earliest: float = attrs.field(init=False, repr=False, default=-math.inf)

    def append(self, time: float, value: float) -> None:
        """Add the value at a time after all earlier ones."""
        if not (self.stop < time < math.inf and math.isfinite(value)):
            raise InputError(
                f"an input that is known until time {self.stop:.12g} takes a finite value at a "
                f"later time, not {value:g} at {time:.12g}."
            )
        count = len(self.times)
        if count >= self._buffer.shape[1]:
            count = min(count, _REMEMBERED)
            buffer = np.empty((2, 2 * count))
            buffer[:, :count] = self.times[-count:], self.values[-count:]
            object.__setattr__(self, "_buffer", buffer)
            if count < len(self.times):
                object.__setattr__(self, "_earliest", buffer[0, 0])
        self._buffer[:, count] = time, value
        object.__setattr__(self, "times", self._buffer[0, : count + 1])
        object.__setattr__(self, "values", self._buffer[1, : count + 1])

    def _row(self, time: Any, side: Literal["left", "right"]) -> Any:
        if self._earliest > -math.inf and np.min(time) < self._earliest:
            raise InputError(
                f"a live input is asked for time {np.min(time):.12g}, but remembers only its "
                f"last {_REMEMBERED:,} values, from time {self._earliest:.12g} on."
            )
        return self.times.searchsorted(time, side)

    def __deepcopy__(self, memo: Any) -> "LiveInput":
        return self

    def __reduce__(self) -> Any:
        raise InputError(
            "a live input cannot be sent to another process, where its new values would not "
            "arrive. Run without workers, or from a file."
        )
