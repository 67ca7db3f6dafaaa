"""What the recorders that look ahead share."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from attrs.validators import optional

from da_core import fields
from da_core.arrays import Array, brief
from da_core.errors import InputError
from da_core.interfaces.outlook import Outlook
from da_core.interfaces.recorder import Cycle, Recorder

_MOST_ROWS = 500  # Beyond the last reading.
_POSITIVE: fields.Validator = optional(fields.number(above=0))


def check_name(owner: object, field: "attrs.Attribute[Any]", value: Any) -> None:
    if not isinstance(value, str) or not value.strip() or "/" in value:
        raise InputError(
            f"{type(owner).__name__}: {field.name} must be a word with no slash, not "
            f"{brief(value)}."
        )


@attrs.frozen(eq=False)
class LookingAhead(Recorder):
    """A recorder that forecasts a `lead` ahead of each analysis, and a `horizon` past the last."""

    lead: float | None = attrs.field(default=None, validator=_POSITIVE, kw_only=True)
    horizon: float | None = attrs.field(default=None, validator=_POSITIVE, kw_only=True)
    every: int = attrs.field(default=1, validator=fields.count(at_least=1), kw_only=True)
    step: float | None = attrs.field(default=None, validator=_POSITIVE, kw_only=True)

    def _later(self, cycle: Cycle) -> Outlook | None:
        """There is none from a reading at the very start, where nothing says how long a step is."""
        outlook = outlook_of(cycle)
        if self.lead is None or (cycle.index + 1) % self.every:
            return None
        return outlook.ahead(self.lead, self.step) if self.step or outlook.interval else None

    def _future(
        self, last: Outlook, look: Callable[[Outlook], tuple[Array, Array]]
    ) -> tuple[Array, Array, Array]:
        """The times after the last reading, and the means and the spreads that `look` finds."""
        rows = [(outlook.time, *look(outlook)) for outlook in self._following(last)]
        times, means, spreads = map(np.array, zip(*rows, strict=True))
        return times, means, spreads

    def _following(self, last: Outlook) -> Iterator[Outlook]:
        assert self.horizon is not None
        steps = max(1, round(self.horizon / (self.step or last.interval or self.horizon)))
        step, stride, start = self.horizon / steps, math.ceil(steps / _MOST_ROWS), last.time
        for taken in (*range(stride, steps, stride), steps):
            last = last.ahead(start + self.horizon * taken / steps - last.time, step)
            yield last


def outlook_of(cycle: Cycle) -> Outlook:
    if cycle.outlook is None:
        raise InputError("this cycle has no outlook. Take one that `Filter.step` returned.")
    return cycle.outlook
