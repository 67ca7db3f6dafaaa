"""What the pictures share: states read from a result, the boundary and the sensors."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from da_core import Array
from da_plugins.vortex.flow import Flow

SOLID = "0.82"


def thinned(result: xr.Dataset, rows: int) -> xr.Dataset:
    """At most `rows` evenly spaced cycles, with the first and the last."""
    count = result.sizes["time"]
    return result.isel(time=np.linspace(0, count - 1, min(rows, count)).round().astype(int))


def elements(result: xr.Dataset, name: str) -> Array:
    """A variable over (time, state) as (time, element, 3)."""
    return np.reshape(result[name].values, (result.sizes["time"], -1, 3))


def band(result: xr.Dataset, rows: int) -> tuple[Array, Array, Array, str] | None:
    """The times, the lowest and highest recorded quantiles as elements, and a label for them."""
    if "quantiles" not in result or result.sizes["quantile"] < 2:
        return None
    recorded = np.flatnonzero(np.isfinite(result["quantiles"][:, 0, 0].values))
    chosen = thinned(result[["quantiles"]].isel(time=recorded), rows).sortby("quantile")
    low, high = (elements(chosen.isel(quantile=end), "quantiles") for end in (0, -1))
    levels = 100 * chosen["quantile"].values
    return chosen["time"].values, low, high, f"{levels[0]:g}–{levels[-1]:g}% of the members"


def limits(flow: Flow, *states: Array) -> tuple[Array, Array]:
    """The lower left and upper right corners of a view of these elements and their boundary."""
    points = np.concatenate([state[..., :2].reshape(-1, 2) for state in states])
    points = points[np.isfinite(points).all(axis=1)]
    if flow.boundary == "cylinder":
        points = np.vstack([points, [[-1, -1], [1, 1]]])
    low, high = points.min(axis=0), points.max(axis=0)
    if flow.boundary == "wall":
        low[1] = 0.0
    margin = 0.04 * (high - low).max() + 0.2
    return low - [margin, 0.4 * margin if flow.boundary == "wall" else margin], high + margin


def size_for(low: Array, high: Array) -> tuple[float, float]:
    """The size in inches of a figure that shows this view to scale."""
    width, height = high - low
    return 8.0, float(np.clip(7.2 * height / width, 1.0, 5.0)) + 1.2


def draw_setting(ax: Axes, result: xr.Dataset, flow: Flow, low: Array, high: Array) -> None:
    """Draw the boundary and the sensors, and set the view."""
    if flow.boundary == "wall":
        ax.axhspan(low[1], 0, color=SOLID, linewidth=0, zorder=2)
    elif flow.boundary == "cylinder":
        ax.add_patch(Circle((0, 0), 1, color=SOLID, linewidth=0, zorder=2))
    # A stack of operators numbers the names that they share.
    if groups := [result[name].values for name in result if str(name).startswith("flow_sensors")]:
        x, y = np.concatenate(groups).T
        ax.plot(x, y, "s", color="0.3", markersize=3, label="sensor", zorder=3)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x", ylabel="y", aspect="equal")
    ax.grid(False)


def legend(ax: Axes) -> None:
    """A legend in one row above the axes, where it hides nothing."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small")
