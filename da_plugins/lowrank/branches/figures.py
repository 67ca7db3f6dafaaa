"""The picture of a mixture's branches, for any model."""

from typing import TYPE_CHECKING

import numpy as np

from da_plugins.lowrank.branches.findings import RIVAL, last_branches

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_BRANCHES, _COMPONENTS, _TIMES = 5, 12, 1000


def plot_branches(result: "xr.Dataset") -> "Figure | None":
    """The rival explanations at the last time, side by side, and their weights over the run.

    It draws the components in which they differ most, each with its 90% band.
    """
    from da_core import plots

    if (
        not {"branch_weight", "branch_mean", "branch_spread"} <= set(result)
        or not result["time"].size
    ):
        return None
    weights, (names, means, spreads) = result["branch_weight"][-1].values, last_branches(result)
    count = int(np.count_nonzero(weights[:_BRANCHES] >= RIVAL))
    apart = np.ptp(means[:count], axis=0) / np.where(spreads[0] > 0, spreads[0], np.inf)
    shown = np.sort(np.argsort(-apart, kind="stable")[: _COMPONENTS * (count > 1)])
    rows, history = -(-len(shown) // 3), result.sizes["time"] > 1
    if not rows + history:
        return None
    height = (0.6 + 0.22 * count) * rows + 2.2 * history + 0.3
    figure: Figure = plots.subplots(1, 1, (7.5, height))[0]
    figure.clear()
    heights = [0.2 + 0.22 * count] * rows + [1.5] * history
    columns = max(min(len(shown), 3), 1)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    labels = [f"weight {weight:.2f}" for weight in weights[:count]]
    for place, i in enumerate(shown):
        ax = figure.add_subplot(grid[divmod(place, columns)])
        for k in range(count):
            ax.errorbar(means[k, i], k, xerr=1.645 * spreads[k, i], fmt="o", color=plots.color(k))
        ax.set_title(plots.plain(names[i], 24), size=9)
        ax.set_yticks(range(count), [""] * count if place % columns else labels)
        ax.set_ylim(count - 0.5, -0.5)
    if history:
        ax, every = figure.add_subplot(grid[-1, :]), -(-result.sizes["time"] // _TIMES)
        series = result["branch_weight"][::every, :_BRANCHES]
        series = series[:, (series >= RIVAL / 10).any("time").values]
        colours = [plots.color(k) for k in range(_BRANCHES)]
        ranks = ["likeliest", "second", "third", "fourth", "fifth"]
        ax.stackplot(series["time"], series.values.T, colors=colours, labels=ranks, step="mid")
        ax.set(xlabel="time", ylabel="weight", ylim=(0, 1), xlim=series["time"].values[[0, -1]])
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small")
    return figure
