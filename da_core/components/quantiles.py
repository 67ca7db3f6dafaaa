"""A recorder for the ensemble's quantiles."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array, Outputs
from da_core.errors import InputError
from da_core.interfaces.recorder import Cycle, Recorder

if TYPE_CHECKING:
    import xarray as xr


def _levels(value: ArrayLike) -> Array:
    levels = fields.array(value, "levels", "count")
    if ((levels < 0) | (levels > 1)).any():
        raise InputError(f"Quantiles: levels must lie between 0 and 1, not {levels.tolist()}.")
    return levels


@attrs.frozen(eq=False)
class Quantiles(Recorder):
    """Records `quantiles` of the analysis, over (time, quantile, state).

    Args:
        levels: Between 0 and 1.
        every: Record after this many cycles. Those between hold NaN.
    """

    levels: Array = attrs.field(default=(0.05, 0.5, 0.95), converter=_levels)
    every: int = attrs.field(default=1, validator=fields.count(at_least=1))

    def record(self, cycle: Cycle) -> Outputs:
        if (cycle.index + 1) % self.every:
            return {}
        quantiles = np.quantile(cycle.ensemble, self.levels, axis=0)
        return {"quantiles": (("quantile", "state"), quantiles)}

    def summarize(self, result: "xr.Dataset") -> Outputs:
        return {"quantile": ("quantile", self.levels)}
