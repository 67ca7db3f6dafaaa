"""A column of a recording, as an input of a model or an operator."""

import math
import re
from collections.abc import Sequence
from numbers import Real

import attrs

from da_core import fields
from da_core.errors import InputError, suggestion
from da_core.files.names import normal_name, quoted, split_unit
from da_core.interfaces.inputs import Input
from da_core.interfaces.recording import Reading, Recording

_GAP_MARK = re.compile(r"-9{3,}(\.9+|\.25)?|9{4,}(\.9+)?|-32768|[-+]?(1|9\.9\d*)e\+3\d")


@attrs.frozen
class Column:
    """A column of the recording that is not a sensor but a known input, such as a pumping rate.

    In an experiment it is `core.column`, and the component that takes it receives an `Input`.

    Args:
        name: The column's name. Letter case, spaces and a unit in brackets need not agree.
        scale: A factor on its values, such as 0.01745 from degrees to radians.
        hold: Keep each value until the next row, in place of the straight line to it.
        fill: Let an empty cell repeat the value above it. Otherwise it is an error.
        default: A number or an `Input` that stands in if the experiment has no recording, as a
            twin has none.
        optional: Let `default` stand in too if the recording has no such column.

    >>> import numpy as np
    >>> from da_core import Reading, Recording
    >>> rows = [Reading(0.0, np.array([7.0, 1.0])), Reading(2.0, np.array([7.5, 3.0]))]
    >>> Column("pump").read(Recording(rows, names=["level", "pump"]))(1.0)
    2.0
    """

    name: str = attrs.field(validator=fields.instance(str))
    scale: float = attrs.field(default=1.0, validator=fields.number())
    hold: bool = attrs.field(default=False, validator=fields.flag())
    fill: bool = attrs.field(default=False, validator=fields.flag())
    default: float | Input | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.instance(Real, Input))
    )
    optional: bool = attrs.field(default=False, validator=fields.flag())

    def __attrs_post_init__(self) -> None:
        if self.optional and self.default is None:
            raise InputError(f"the optional column {quoted(self.name)} needs a default. Give one.")

    def read(self, recording: Recording) -> Input:
        """This column's values at the times of the recording's rows."""
        if (default := self._stand_in(recording)) is not None:
            return default
        index, times, values = self._index(recording.names), list[float](), list[float]()
        for number, row in enumerate(recording.rows, 1):
            value = self._value(row, number, index, (times[-1], values[-1]) if times else None)
            if not times or row.time > times[-1]:
                times.append(row.time)
                values.append(value)
        return Input(times, values, self.name, self.hold)

    def _stand_in(self, recording: Recording | None) -> Input | None:
        absent = recording is None or (self.optional and not self._matches(recording.names or ()))
        return Input.of(self.default) if absent and self.default is not None else None

    def _matches(self, names: Sequence[str]) -> list[int]:
        spellings = map(normal_name, (self.name, split_unit(self.name)[0]))
        return [i for x in spellings for i, name in enumerate(names) if normal_name(name) == x]

    def _index(self, names: Sequence[str] | None) -> int:
        if names is None:
            raise InputError(
                f"the recording's columns have no names, so none is {quoted(self.name)}. Give the "
                "file a header, or set observations.names."
            )
        if matches := self._matches(names):
            return matches[0]
        raise InputError(
            f"the recording has no column {quoted(self.name)}. {suggestion(self.name, names)}"
        )

    def _value(self, row: Reading, number: int, index: int, last: Sequence[float] | None) -> float:
        """The value in a row, given the time and the value of the one before it."""
        value = self.scale * float(row.values[index])
        said = f"{row.place or f'row {number}'}: the input {quoted(self.name)}"
        if math.isnan(value) and self.fill and last is not None:
            return last[1]
        if not math.isfinite(value):
            can_fill = math.isnan(value) and last is not None
            raise InputError(
                f"{said} has {'a gap' if math.isnan(value) else 'an infinite value'} at time "
                f"{row.time:.12g}, and an input must be known in every row. Give its value there"
                + (", or set fill = true to repeat the value above." if can_fill else ".")
            )
        raw = float(row.values[index])
        if _GAP_MARK.fullmatch(f"{raw:g}") and not (last and abs(last[1] - value) < abs(value) / 2):
            raise InputError(
                f"{said} is {raw:g} at time {row.time:.12g}, which is a logger's mark for a gap. "
                f"Give its value there, or set observations.missing = [{raw:g}] and, for this "
                "column, fill = true. If the value is true, change its last digit."
            )
        if last is not None and row.time == last[0] and value != last[1]:
            raise InputError(
                f"{said} is both {last[1]:g} and {value:g} at time {row.time:.12g}. Keep one. For "
                "an input that jumps, set hold = true."
            )
        return value
