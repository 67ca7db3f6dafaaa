"""The outlook of a filter's state."""

import itertools
import warnings
from typing import Any

import attrs
import numpy as np

from da_core import shapes
from da_core.arrays import Array, as_floats, brief
from da_core.errors import EllidaWarning, FilterError, InputError
from da_core.interfaces.belief import Belief
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.outlook import Outlook
from da_core.interfaces.scheme import AnalysisScheme
from da_core.loop.repairs import Repairs

_MOST_STEPS = 100_000
_ANY_NOISE = GaussianNoise(std=1.0)
_BROKEN = (
    "a forecast or a derived output is not finite at some times. There its mean is NaN and its "
    "spread infinite, and the filter goes on. Try a shorter lead, or constrain the state."
)


@attrs.define(eq=False)
class BeliefOutlook(Outlook):
    """It keeps what it has worked out, so recorders share the work. `lost` marks a breakdown."""

    model: StateSpaceModel
    scheme: AnalysisScheme
    belief: Belief
    time: float
    intervals: list[float]  # The latest gaps between readings.
    lost: bool = False
    _known: dict[Any, Any] = attrs.field(factory=dict, init=False)

    @property
    def interval(self) -> float | None:  # type: ignore[override]
        return sorted(self.intervals)[len(self.intervals) // 2] if self.intervals else None

    def state(self) -> tuple[Array, Array]:
        if self.lost:
            return _unknown(self.belief.members.shape[1])
        mean, spread = self.belief.moments()[0]
        return mean, spread

    def read(self, operator: ObservationOperator) -> tuple[Array, Array]:
        if id(operator) not in self._known:
            self._known[id(operator)] = operator, self._read(operator)
        found: tuple[Array, Array] = self._known[id(operator)][1]
        return found

    def ahead(self, lead: float, step: float | None = None) -> Outlook:
        if (lead, step) not in self._known:
            self._known[lead, step] = self._ahead(lead, step)
        found: Outlook = self._known[lead, step]
        return found

    def _read(self, operator: ObservationOperator) -> tuple[Array, Array]:
        if not isinstance(operator, ObservationOperator):
            raise InputError(
                f"an outlook is read by an ObservationOperator, not {brief(operator)}."
            )
        belief, name = self.belief, type(operator).__name__
        shapes.check_state_size(belief.members, operator)
        centre = belief.moments()[0][:1]
        values = as_floats(operator.observe(centre, self.time), name)
        if values.ndim != 2 or len(values) != 1:
            raise InputError(
                f"{name}.observe returned the shape {values.shape} for one member. It must return "
                "(members, sensors)."
            )
        if self.lost:
            return _unknown(values.shape[1])
        try:
            probe = Observation(self.time, values[0], operator, _ANY_NOISE)
            expected = self.scheme.expect(belief, probe)
        except FilterError:
            mean, spread = _unknown(values.shape[1])
        else:
            rows = expected.deviations
            mean, spread = expected.mean, np.sqrt(np.einsum("ij,ij->j", rows, rows))
        if (sound := np.isfinite(mean + spread)).all():
            return mean, spread
        warnings.warn(_BROKEN, EllidaWarning, stacklevel=1)
        return np.where(sound, mean, np.nan), np.where(sound, spread, np.inf)

    def _ahead(self, lead: float, step: float | None) -> Outlook:
        step = self.interval if step is None else step
        if not 0 <= lead < np.inf or not (step is None or step > 0):
            raise InputError(
                f"a forecast takes a finite lead and a step above 0, not {lead, step}."
            )
        count = max(1, round(lead / step)) if step else 1
        if count > _MOST_STEPS:
            raise InputError(
                f"a forecast over a time of {lead:g} would call the model {count:,} times, once "
                f"for each {step:g}. Shorten it, or give it a longer `step`."
            )
        later = attrs.evolve(self, time=self.time + lead)
        if self.lost or later.time == self.time:
            return later
        belief = attrs.evolve(self.belief, members=self.belief.members.copy(), notes=None)
        # Seeded by the time, it leaves the filter's draws alone and needs no checkpoint.
        rng = np.random.default_rng(list(float(self.time).hex().encode()))
        times = [*(self.time + lead * k / count for k in range(count)), later.time]
        try:
            for start, stop in itertools.pairwise(times):
                belief = self.scheme.propagate(belief, self.model, start, stop, rng)
                repairs = Repairs(self.model, self.belief.members.shape, rng)
                belief = repairs.valid(belief, self.model, "forecast")
        except FilterError:
            warnings.warn(_BROKEN, EllidaWarning, stacklevel=1)
            later.lost = True
        else:
            later.belief = belief
        return later


def _unknown(size: int) -> tuple[Array, Array]:
    return np.full(size, np.nan), np.full(size, np.inf)
