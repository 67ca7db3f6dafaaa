"""The flows that a mixture's branches stand for."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from da_core import plots
from da_plugins.vortex.figures import scene
from da_plugins.vortex.flow import stored_flow

_MOST_PANELS = 4
_LEAST_WEIGHT = 0.01


def rivals(result: xr.Dataset) -> Figure | None:
    """The rival flows at the last time, side by side, with each element's strength.

    The streamlines leave out the freestream. It is drawn if a mixture ends with several branches.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    flow = stored_flow(result)
    if flow is None or not {"branch_weight", "branch_mean"} <= set(result):
        return None
    weights = result["branch_weight"][-1].values[:_MOST_PANELS]
    count = int(np.count_nonzero(weights >= _LEAST_WEIGHT))
    if count < 2:
        return None
    states = result["branch_mean"][-1].values[:count]
    elements = states.reshape(count, -1, 3)
    truth = result["truth"][-1].values.reshape(-1, 3) if "truth" in result else elements[0, :0]
    low, high = scene.limits(flow, elements, truth)
    low[0], high = low[0] - 0.3, high + 0.3
    x, y = (np.linspace(low[axis], high[axis], 60) for axis in (0, 1))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    induced = flow.velocity(states, points) - flow.velocity(
        states * np.tile([1, 1, 0], flow.size), points
    )
    rows, height = (count + 1) // 2, np.clip(3.6 * np.ptp(y) / np.ptp(x), 1.0, 3.6) + 0.8
    figure, axes = plots.subplots(rows, 2, (8.0, rows * height))
    for ax, weight, own, velocity in zip(axes, weights, elements, induced, strict=False):
        u, v = np.nan_to_num(velocity).T.reshape(2, len(y), len(x))
        ax.streamplot(x, y, u, v, density=0.7, color="0.7", linewidth=0.6, arrowsize=0.6)
        ax.scatter(own[:, 0], own[:, 1], c=[plots.color(int(s > 0)) for s in own[:, 2]], zorder=4)
        for element in own if flow.size <= 12 else ():
            ax.annotate(
                f"{element[2]:+.2g}", element[:2], (5, 4), textcoords="offset points", size=8
            )
        ax.plot(*truth[:, :2].T, "k+", zorder=5)
        ax.set_title(f"weight {weight:.2f}" + " (+ marks the truth)" * bool(len(truth)), size=9)
        scene.draw_setting(ax, result, flow, low, high)
    for ax in axes[count:]:
        ax.remove()
    return figure  # type: ignore[no-any-return]
