"""Plots of the estimated state."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from da_core.pieces import NORMAL_95, scored_truth
from da_core.plots import drawing
from da_core.plots.look import ESTIMATE, TRUTH, axes, color, plain
from da_core.plots.series import Choice, chosen, columns, drawable, require
from da_core.wording import name_of

if TYPE_CHECKING:
    import xarray as xr

_BAND = "90% band"


def estimates(result: "xr.Dataset", ax: Axes | None = None, components: Choice = None) -> Axes:
    """The estimate over time with its 90% band, and the truth if there is one.

    The band is the mean ± 1.645 spreads. Without `ax`, each component gets a panel of a new
    figure, and the first is returned. By default a few components from all along the state are
    drawn, and a result with one cycle is drawn by `final_state`.
    """
    require(result, "mean", "spread")
    if result.sizes["time"] == 0 or (result.sizes["time"] == 1 and components is None):
        return final_state(result, ax)
    positions = chosen(result, "state", components, drawing.OVERLAID if ax else drawing.PANELS)
    if not positions:
        return drawing.note(ax, "No components are chosen")
    grid = drawing.panels(ax, len(positions))
    overlaid = ax is not None and len(positions) > 1
    time = drawable(result["time"].values)
    mean, spread = columns(result, "mean", positions), columns(result, "spread", positions)
    for i, panel in enumerate(grid):
        tint = color(i) if overlaid else ESTIMATE
        name = plain(name_of(result, "state", positions[i]), 20) if overlaid else "estimate"
        shared = not overlaid or i == len(grid) - 1
        half = NORMAL_95 * spread[:, i]
        drawing.curve(panel, time, mean[:, i], color=tint, label=name)
        low, high = mean[:, i] - half, mean[:, i] + half
        drawing.band(panel, time, low, high, color=tint, label=_BAND * shared)
        if "truth" in result:
            truth = drawable(scored_truth(result, np.s_[:, positions[i]]))
            dashed = {"color": TRUTH, "linestyle": "--", "linewidth": 0.9}
            drawing.curve(panel, time, truth, label="truth" * shared, **dashed)
    return drawing.finish(grid, result, "state", positions)


def final_state(result: "xr.Dataset", ax: Axes | None = None) -> Axes:
    """Every component at the last time with its 90% band, and the truth if there is one.

    Returns the axes: `ax`, or else those of a new figure.
    """
    require(result, "mean", "spread")
    if not result.sizes["time"]:
        return drawing.note(ax, "The run has no cycles")
    ax = axes(ax)
    mean, spread = (drawable(result.variables[name][-1].values) for name in ("mean", "spread"))
    x, half = np.arange(len(mean), dtype=np.float64), NORMAL_95 * spread
    few = len(x) <= 400
    size = float(np.clip(30 / len(x) ** 0.5, 1.5, 5))
    if few:
        ax.plot(x, mean, "o", color=ESTIMATE, markersize=size, label="estimate")
        ax.vlines(x, mean - half, mean + half, ESTIMATE, linewidth=size, alpha=0.3, label=_BAND)
    else:
        drawing.curve(ax, x, mean, color=ESTIMATE, linewidth=0.8, label="estimate")
        drawing.band(ax, x, mean - half, mean + half, color=ESTIMATE, label=_BAND)
    if "truth" in result:
        style = {"marker": "x", "linestyle": "", "markersize": size} if few else {"linestyle": "--"}
        truth = drawable(scored_truth(result, -1))
        drawing.curve(ax, x, truth, color=TRUTH, linewidth=0.8, label="truth", **style)
    drawing.label_positions(ax.xaxis, result, "state", most=8)
    ax.set_ylabel(f"value at time {result['time'].values[-1]:.6g}")
    drawing.legend(ax)
    return ax
