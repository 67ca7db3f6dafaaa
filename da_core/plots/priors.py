"""Plots of estimated parameters and noise levels, against their priors."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from da_core.arrays import Array
from da_core.pieces import NORMAL_95
from da_core.plots import drawing
from da_core.plots.look import ESTIMATE, READING, TRUTH, plain, subplots
from da_core.plots.series import drawable
from da_core.unknowns.bounds import Bounds

if TYPE_CHECKING:
    import xarray as xr

MOST_DRAWN = 12
_PRIOR: dict[str, Any] = {"color": READING, "alpha": 0.18, "linewidth": 0, "label": "prior, 90%"}


def priors_of(result: "xr.Dataset") -> dict[str, dict[str, Any]]:
    """What was declared of each unknown that has an estimate."""
    declared = json.loads(result.attrs.get("unknowns", "{}"))
    return {name: prior for name, prior in declared.items() if f"{name}_mean" in result}


def prior_interval(prior: dict[str, Any]) -> tuple[Array, Array]:
    """The 5% and 95% quantiles of each of an unknown's numbers."""
    mean, (low, high) = np.ravel(prior["mean"]), _bounds(prior)
    if "log_std" in prior:
        factor = math.exp(NORMAL_95 * prior["log_std"])
        return (mean / factor).clip(low, high), (mean * factor).clip(low, high)
    bounds = Bounds(slice(None), low, high)
    centre, width = bounds.gaussian(mean, np.ravel(prior["std"]))
    ends = [bounds.values(centre + side * NORMAL_95 * width) for side in (-1, 1)]
    return np.minimum(*ends), np.maximum(*ends)


def unknowns(result: "xr.Dataset") -> Axes:
    """Each unknown with its 90% band, against its prior and any true value.

    A single number is drawn over time, and an array, such as the sensors' offsets, at the last
    time. Each gets a panel of a new figure, and the first is returned.
    """
    priors = list(priors_of(result).items())[:MOST_DRAWN]
    if not priors:
        return drawing.note(None, "The run has no estimates of unknowns")
    across = min(len(priors), 2)
    down = math.ceil(len(priors) / across)
    figure, grid = subplots(down, across, size=(9.0, 0.6 + 2.3 * down))
    entries: dict[str, Any] = {}
    for ax, (name, prior) in zip(grid, priors, strict=False):
        (_over_time if result[f"{name}_mean"].ndim == 1 else _at_the_end)(ax, result, name, prior)
        ax.set_title(f"{plain(name, 20)}: {plain(prior['key'], 30)}", loc="left", size="medium")
        handles, labels = ax.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True)) | entries
    for unused in grid[len(priors) :]:
        unused.remove()
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=5, frameon=False)
    return grid[0]


def _over_time(ax: Axes, result: "xr.Dataset", name: str, prior: dict[str, Any]) -> None:
    time = drawable(result["time"].values)
    mean, spread = (drawable(result[f"{name}_{word}"].values) for word in ("mean", "spread"))
    ax.axhspan(*(end.item() for end in prior_interval(prior)), **_PRIOR)
    drawing.curve(ax, time, mean, color=ESTIMATE, label="estimate")
    drawing.band(ax, time, *_interval(mean, spread, prior), color=ESTIMATE, label="90% band")
    if "truth" in prior:
        ax.axhline(prior["truth"], color=TRUTH, linestyle="--", linewidth=0.9, label="truth")
    if "log_std" in prior:
        ax.set_yscale("log")
    drawing.time_axis(ax, result)


def _at_the_end(ax: Axes, result: "xr.Dataset", name: str, prior: dict[str, Any]) -> None:
    mean, spread = (
        drawable(result.variables[f"{name}_{word}"][-1].values).ravel()
        for word in ("mean", "spread")
    )
    low, high = prior_interval(prior)
    ax.stairs(high, np.arange(len(high) + 1) - 0.5, baseline=low, fill=True, **_PRIOR)
    x, size = np.arange(len(mean)), float(np.clip(20 / len(mean) ** 0.5, 1, 5))
    ax.vlines(x, *_interval(mean, spread, prior), ESTIMATE, linewidth=size, alpha=0.3)
    ax.plot(x, mean, "o", color=ESTIMATE, markersize=size)
    if "truth" in prior:
        ax.plot(np.ravel(prior["truth"]), "x", color=TRUTH, markersize=size, label="true entries")
    if "sensor" in result[f"{name}_mean"].dims:
        drawing.label_positions(ax.xaxis, result, "sensor", most=6)
    else:
        ax.locator_params("x", integer=True)
        ax.set_xlabel("entry")
    if "log_std" in prior and (mean > 0).all():
        ax.set_yscale("log")
    ax.use_sticky_edges = False
    ax.set_ylabel(f"at time {result['time'].values[-1]:.6g}")


def _interval(mean: Array, spread: Array, prior: dict[str, Any]) -> tuple[Array, Array]:
    half, bounds = NORMAL_95 * spread, _bounds(prior)
    low = mean**2 / np.maximum(mean + half, 1e-300) if "log_std" in prior else mean - half
    return low.clip(*bounds), (mean + half).clip(*bounds)


def _bounds(prior: dict[str, Any]) -> tuple[float, float]:
    low, high = prior["bounds"]
    return -math.inf if low is None else low, math.inf if high is None else high
