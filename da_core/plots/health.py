"""Plots that show whether the filter can be trusted."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from da_core.arrays import Array
from da_core.plots import drawing
from da_core.plots.look import ALERT, ESTIMATE, READING, TRUTH, axes, color, plain
from da_core.plots.series import drawable, require

if TYPE_CHECKING:
    import xarray as xr

_RANKS = {"rank_x": "state rank", "rank_y": "observation rank"}


def error_and_spread(result: "xr.Dataset", ax: Axes | None = None) -> Axes:
    """The root-mean-square spread over time, and the error if there is a truth.

    Returns the axes: `ax`, or else those of a new figure.
    """
    require(result, "rms_spread")
    ax = axes(ax)
    time, spread = drawable(result["time"].values), drawable(result["rms_spread"].values)
    error = drawable(result["error"].values) if "error" in result else spread[:0]
    if "error" in result:
        drawing.curve(ax, time, error, color=ALERT, label="error")
    drawing.curve(ax, time, spread, color=ESTIMATE, linestyle="--", label="spread")
    if "smooth" in result.attrs and "smoothed_error" in result:
        later = drawable(result["smoothed_error"].values)
        drawing.curve(ax, time, later, color=color(2), label="error after smoothing")
    drawing.log_scale(ax, np.concatenate([error, spread]))
    return _over_time(ax, result, "root mean square")


def innovation_ratio(result: "xr.Dataset", ax: Axes | None = None) -> Axes:
    """Each cycle's mean squared innovation, which is 1 if spread and noise explain the misses.

    Returns the axes: `ax`, or else those of a new figure.
    """
    require(result, "innovation_ratio")
    ax = axes(ax)
    time, ratio = drawable(result["time"].values), drawable(result["innovation_ratio"].values)
    if len(time) < 60:
        drawing.curve(ax, time, ratio, color=ESTIMATE, label="each cycle")
    else:
        drawing.curve(ax, time, ratio, color=READING, alpha=0.4, linewidth=0.6, label="each cycle")
        width = max(10, len(time) // 100)
        means = _block_means(time, width), _block_means(ratio, width)
        drawing.curve(ax, *means, color=ESTIMATE, marker="", label=f"mean of {width:,} cycles")
    ax.axhline(1, color=TRUTH, linestyle="--", linewidth=0.9, label="expected")
    drawing.log_scale(ax, np.append(ratio, 1))
    if ax.get_yscale() == "log" and ax.get_ylim()[0] < 1e-2 < np.nanmedian(ratio):
        ax.set_ylim(bottom=1e-2)  # with few sensors, some cycles come near 0 by chance
    return _over_time(ax, result, "mean squared innovation")


def _block_means(values: Array, width: int) -> Array:
    starts = np.arange(0, len(values) - width + 1, width)
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
    sums = np.add.reduceat(np.nan_to_num(values), starts)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def rank_names(result: "xr.Dataset") -> list[str]:
    """The variables that hold a rank for each cycle."""
    over_time = (str(name) for name, value in result.data_vars.items() if value.dims == ("time",))
    return [name for name in over_time if name == "rank" or name.startswith("rank_")]


def ranks(result: "xr.Dataset", ax: Axes | None = None) -> Axes:
    """The ranks that a low-rank scheme kept at each cycle.

    Returns the axes: `ax`, or else those of a new figure.
    """
    require(result)
    if not (names := rank_names(result)):
        require(result, "rank_x", why="Only a low-rank scheme records ranks.")
    ax = axes(ax)
    time = drawable(result["time"].values)
    for index, name in enumerate(names):
        style = {"color": color(index), "linestyle": ("-", "--", ":")[index % 3]}
        values, label = drawable(result[name].values), plain(_RANKS.get(name, name))
        drawing.curve(ax, time, values, drawstyle="steps-mid", label=label, **style)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(0, ax.get_ylim()[1] + 0.5)
    return _over_time(ax, result, "rank")


def rank_histogram(result: "xr.Dataset", ax: Axes | None = None) -> Axes:
    """How often the truth had each place among the members. It is flat if the spread is right.

    Returns the axes: `ax`, or else those of a new figure.
    """
    require(result, "rank_histogram", why="It needs a truth, as in a twin experiment.")
    ax = axes(ax)
    counts = drawable(result["rank_histogram"].values)
    edges = np.unique(np.linspace(0, len(counts), min(len(counts), 60) + 1).round().astype(int))
    share = np.add.reduceat(counts, edges[:-1]) / np.diff(edges) / max(counts.sum(), 1)
    ax.stairs(share, edges - 0.5, fill=True, color=ESTIMATE, alpha=0.75, label="measured")
    ax.axhline(1 / len(counts), color=TRUTH, linestyle="--", linewidth=0.9, label="expected")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="members below the truth", ylabel="share of cases")
    drawing.legend(ax)
    return ax


def _over_time(ax: Axes, result: "xr.Dataset", label: str) -> Axes:
    drawing.shade_lost(ax, result)
    drawing.time_axis(ax, result)
    ax.set_ylabel(label)
    drawing.legend(ax)
    return ax
