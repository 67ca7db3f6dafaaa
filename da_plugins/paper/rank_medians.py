"""A rank history that is short enough for a row of a sweep."""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from da_core import Outputs, Recorder, fields

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen
class RankMedians(Recorder):
    """Adds the LREnKF's median ranks in each part of the run: `rank_x_00`, `rank_y_00`, and so on.

    They are single numbers, so a sweep keeps them without keeping whole results.

    Args:
        parts: Divide the cycles into this many equal parts.
    """

    parts: int = attrs.field(default=24, validator=fields.count(at_least=1))

    def summarize(self, result: "xr.Dataset") -> Outputs:
        return {
            f"{name}_{index:02}": np.nanmedian(part)
            for name in ("rank_x", "rank_y")
            if name in result
            for index, part in enumerate(np.array_split(result[name].values, self.parts))
            if not np.isnan(part).all()
        }
