"""What the diagnostics share: the cycles that they record, and the sensors that count."""

import warnings
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import Array, Cycle, EllidaWarning, Ensemble, InputError, Observation, Recorder, fields

if TYPE_CHECKING:
    import xarray as xr

_SAME_TIME = 1e-9  # Relative: a written time and a multiple of a step differ by rounding.


def _times(value: Any) -> Array | None:
    return None if value is None else fields.array(value, "times", "count")


@attrs.frozen(eq=False)
class Scheduled(Recorder):
    """A recorder that looks at some of the cycles."""

    every: int = attrs.field(default=1, validator=fields.count(at_least=1), kw_only=True)
    times: Array | None = attrs.field(default=None, converter=_times, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.times is not None and self.every != 1:
            raise InputError(f"{type(self).__name__} takes either every or times, and not both.")

    def _due(self, cycle: Cycle) -> bool:
        if self.times is None:
            chosen = (cycle.index + 1) % self.every == 0
        else:
            chosen = bool((abs(self.times - cycle.time) <= _SAME_TIME * abs(cycle.time)).any())
        return chosen and not np.isnan(cycle.observation.values).all()

    def _warn_of_gaps(self, result: "xr.Dataset") -> None:
        cycles, problem = result["time"].values, ""
        if self.times is not None:
            missed = [t for t in self.times if not (abs(cycles - t) <= _SAME_TIME * abs(t)).any()]
            if missed:
                problem = f"no observation is at time {missed[0]:g}. Choose from the run's times"
        elif self.every > len(cycles):
            problem = f"the run has only {len(cycles)} cycles. Lower `every` from {self.every}"
        if problem:
            warnings.warn(f"{type(self).__name__}: {problem}.", EllidaWarning, stacklevel=2)


def checked(ensemble: ArrayLike) -> Ensemble:
    """An ensemble that has a spread."""
    members = fields.array(ensemble, "the ensemble", "members", "state").copy()
    if len(members) < 2:
        raise InputError("the ensemble has 1 member, and a diagnostic needs at least 2.")
    return members


def present(observation: Observation) -> Observation:
    """The observation without its missing readings."""
    kept = np.flatnonzero(~np.isnan(observation.values))
    if not len(kept):
        raise InputError(
            f"every reading at time {observation.time:g} is missing. A diagnostic does not use the "
            "values, so give zeros for the sensors that should count."
        )
    return observation if len(kept) == len(observation.values) else observation.select(kept)
