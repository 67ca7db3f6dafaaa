"""A known quantity that changes with time, such as an angle of attack or a pumping rate."""

from typing import Any, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array
from da_core.errors import InputError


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
        name: The name by which live values reach it, and under which a result records it.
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
        row = self.times.searchsorted(time, "right")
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
        slope = self._slope(self.times.searchsorted(time, "left")) * (not self.hold)
        return slope if slope.ndim else float(slope)

    def _slope(self, row: Any) -> Any:
        """The slope between each row and the one before it, or 0 beyond the ends."""
        before, after = np.maximum(row - 1, 0), np.minimum(row, len(self.times) - 1)
        span = self.times[after] - self.times[before]
        return (self.values[after] - self.values[before]) / (span + (span == 0))
