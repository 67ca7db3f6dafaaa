"""The pieces that several plots share: panels, curves, bands, legends and labels."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from da_core.arrays import Array
from da_core.plots.look import ALERT, axes, plain, subplots
from da_core.plots.series import drawable, envelope, evenly, extremes, unit_of
from da_core.wording import name_of

if TYPE_CHECKING:
    import xarray as xr

PANELS = 8
OVERLAID = 4


def panels(ax: Axes | None, count: int) -> list[Axes]:
    """Axes for `count` curves: `ax` for all of them, or a new figure with a panel for each."""
    if ax is not None or count < 2:
        return [axes(ax)] * max(count, 1)
    across = 1 if count < 4 else 2
    down = math.ceil(count / across)
    grid = subplots(down, across, size=(9.0, 0.9 + 1.45 * down), sharex=True)[1]
    for unused in grid[count:]:
        unused.remove()
        grid[count - across].tick_params(labelbottom=True)
    return grid[:count]


def finish(grid: list[Axes], result: "xr.Dataset", dimension: str, positions: list[int]) -> Axes:
    """Name the panels, label time, add the legend, and return the first."""
    separate = len(set(grid)) == len(grid)
    units = [unit_of(result, dimension, position) for position in positions]
    for panel, position, unit in zip(grid, positions, units, strict=True):
        if separate:
            panel.set_title(plain(name_of(result, dimension, position)), loc="left", size="medium")
        shared = separate or len(set(units)) == 1
        panel.set_ylabel(plain(unit, 20) if unit and shared else "value")
    for panel in grid[-1 if len(grid) < 4 else -2 :]:
        time_axis(panel, result)
    if separate and len(grid) > 1:
        entries: dict[str, Any] = {}
        for panel in grid:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        place: dict[str, Any] = {"loc": "outside upper right", "ncols": 5, "frameon": False}
        grid[0].figure.legend(list(entries.values()), list(entries), **place)
    else:
        legend(grid[0])
    return grid[0]


def legend(ax: Axes, *entries: Any, columns: int = 4) -> None:
    """A legend above the axes, where it hides nothing."""
    if entries or ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {
            "loc": "lower right",
            "bbox_to_anchor": (1, 1),
            "borderaxespad": 0.1,
        }
        ax.legend(*entries, ncols=columns, frameon=False, fontsize="small", **place)


def note(ax: Axes | None, text: str) -> Axes:
    """Axes that say why they are empty."""
    ax = axes(ax)
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def curve(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """A line of any length. Short ones get markers, so that a lone point shows."""
    kept = extremes(y)
    defaults: dict[str, Any] = {
        "linewidth": 1.2,
        "markersize": 3,
        "marker": "o" if len(x) < 30 else "",
    }
    ax.plot(x[kept], y[kept], **(defaults | style))


def band(ax: Axes, x: Array, low: Array, high: Array, **style: Any) -> None:
    """A shaded band of any length, or a bar if it has only one point."""
    if len(x) == 1:
        ax.vlines(x, low, high, linewidth=8, alpha=0.25, **style)
    else:
        ax.fill_between(*envelope(x, low, high), linewidth=0, alpha=0.22, **style)


def time_axis(ax: Axes, result: "xr.Dataset") -> None:
    """Label the horizontal axis as time."""
    origin = result.attrs.get("time_origin")
    ax.set_xlabel(f"time since {plain(origin)}" if origin else "time")


def label_positions(axis: Any, result: "xr.Dataset", dimension: str, most: int = 12) -> None:
    """Mark an axis of positions with the names of some components or sensors."""
    names = result[dimension].values
    if names.dtype.kind in "iu" or len(names) > 200:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        shown = range(0, len(names), math.ceil(len(names) / most))
        axis.set_ticks(shown, [plain(names[i], 16) for i in shown], size="small")
    axis.set_label_text("component" if dimension == "state" else dimension)


def shade_lost(ax: Axes, result: "xr.Dataset") -> None:
    """Shade the times at which the filter had lost track."""
    if "lost_track" in result and (lost := result["lost_track"].values.astype(bool)).any():
        starts = evenly(len(lost), 2000)
        ax.fill_between(
            drawable(result["time"].values)[starts],
            0,
            np.logical_or.reduceat(lost, starts),
            step="mid",
            transform=ax.get_xaxis_transform(),
            color=ALERT,
            alpha=0.15,
            linewidth=0,
            label="lost track",
        )


def log_scale(ax: Axes, values: Array) -> None:
    """Use a logarithmic axis if the values span more than a factor of 30, else start at 0."""
    positive = values[np.isfinite(values) & (values > 0)]
    if len(positive) and positive.max() / 30 > positive.min():
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.set_ylim(bottom=0)
