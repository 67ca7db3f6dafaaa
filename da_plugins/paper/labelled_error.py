"""The paper's error of the state, in which each vortex keeps its label."""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from da_core import Outputs, Recorder

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen
class LabelledError(Recorder):
    """Adds `labelled_rmse`: ‖mean − truth‖ / √n, averaged over the window.

    A run's own `rmse` first reorders the true vortices to fit best, so it is lower whenever two
    estimates have changed places.
    """

    def summarize(self, result: "xr.Dataset") -> Outputs:
        if "truth" not in result:  # The run failed before its first cycle.
            return {}
        start, stop = result.attrs["window"]
        scored = result.sel(time=slice(start - 1e-9, stop + 1e-9))
        errors = np.sqrt(np.mean((scored["mean"].values - scored["truth"].values) ** 2, axis=1))
        return {"labelled_rmse": errors.mean()} if len(errors) else {}
