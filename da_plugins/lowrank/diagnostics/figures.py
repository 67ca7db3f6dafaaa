"""Figures of what the diagnostics recorded. Each returns `None` if the result lacks its data."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core import Array
from da_plugins.lowrank.diagnostics.spectra import SPACES, cumulative_energy, spectral_gaps

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vP"
_SMALLEST = 1e-12  # Of the largest eigenvalue. Rounding errors lie not far below.


def plot_spectra(result: "xr.Dataset") -> "Figure | None":
    """The Gramians' eigenvalues, cumulative energy and spectral gaps, over the run.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    from da_core import plots

    if (rows := _recorded(result, "state_spectrum")) is None:
        return None
    figure, axes = plots.subplots(3, 2, (7.5, 7.5), sharex="col")
    for column, space in enumerate(SPACES):
        values = rows[f"{space}_spectrum"].values
        top, middle, bottom = axes[column::2]
        _quantile_lines(middle, cumulative_energy(values), "cumulative energy")
        for ax, series, label in (
            (top, values, "eigenvalue"),
            (bottom, spectral_gaps(values), "spectral gap"),
        ):
            _quantile_lines(ax, series, label)
            if (series > 0).any():
                largest = np.nanmax(series)
                smallest = max(series[series > 0].min(), _SMALLEST * largest)
                ax.set(yscale="log", ylim=(smallest / 2, 2 * largest))
        top.set_title(f"{space.capitalize()} Gramian")
        bottom.set(xlabel="mode", xscale="log")
        bottom.xaxis.set_major_formatter("{x:g}")
        bottom.tick_params(axis="x", which="minor", labelbottom=False)
    axes[2].legend(frameon=False, loc="lower right")
    return figure  # type: ignore[no-any-return]


def plot_modes(
    result: "xr.Dataset",
    times: Sequence[float] | None = None,
    modes: Sequence[int] | None = None,
    positions: Array | None = None,
) -> "Figure | None":
    """The leading modes of the sensor Gramian: the patterns of readings that inform the state.

    By default it draws the first three `modes` (counted from 1), at three of the recorded `times`,
    against the sensors' numbers in place of their `positions`.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    from da_core import plots

    if (rows := _recorded(result, "sensor_modes")) is None:
        return None
    recorded = rows["time"].values
    wanted = np.linspace(recorded[0], recorded[-1], 3) if times is None else times
    chosen = list(dict.fromkeys(int(abs(recorded - time).argmin()) for time in wanted))
    modes = modes or range(1, min(rows.sizes["mode"], 3) + 1)
    size = 1 + 2.6 * len(chosen), 0.8 + 1.6 * len(modes)
    figure, axes = plots.subplots(len(modes), len(chosen), size, sharex=True, sharey=True)
    x = np.arange(rows.sizes["sensor"]) if positions is None else positions
    for index, ax in enumerate(axes):
        mode, row = modes[index // len(chosen)], chosen[index % len(chosen)]
        ax.axhline(0, color=plots.READING, linewidth=0.8)
        ax.plot(x, rows["sensor_modes"].values[row, mode - 1], ".-", color=plots.ESTIMATE)
        ax.set(xlabel="sensor" if positions is None else "sensor position", ylabel=f"mode {mode}")
        if index < len(chosen):
            ax.set_title(f"t = {recorded[row]:g}")
        ax.label_outer()
    return figure  # type: ignore[no-any-return]


def plot_ranks(result: "xr.Dataset") -> "Figure | None":
    """The number of informative directions of the state and of the readings, against time.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    from da_core import plots

    rows = _recorded(result, "state_rank")
    if rows is None:
        return None
    figure, axes = plots.subplots(2, 1, (7.0, 4.5), sharex=True)
    for ax, space, kept in zip(axes, SPACES, ("rank_x", "rank_y"), strict=True):
        if kept in result:
            ax.plot(result["time"], result[kept], ".", color="black", label="kept by the scheme")
        for index, ranks in enumerate(rows[f"{space}_rank"].values.T):
            label = f"{100 * rows['energy'].values[index]:g}%" if "energy" in rows else None
            ax.plot(rows["time"], ranks, ".-", drawstyle="steps-mid", label=label)
        ax.set(ylabel=f"{space} rank", ylim=(0, None))
        ax.locator_params(axis="y", integer=True)
    axes[1].set_xlabel("time")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure  # type: ignore[no-any-return]


def plot_subspace_error(result: "xr.Dataset") -> "Figure | None":
    """The error of a small group's leading subspaces and its Davis-Kahan bound: medians.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    from da_core import plots

    rows = _recorded(result, "state_subspace_error")
    if rows is None or "group_size" not in rows:
        return None
    figure, axes = plots.subplots(1, 2, (8.0, 4.0), sharey=True)
    ranks = rows["subspace_rank"].values
    for ax, space in zip(axes, SPACES, strict=True):
        errors, bounds = (rows[f"{space}_subspace_{kind}"].values for kind in ("error", "bound"))
        for index, size in enumerate(rows["group_size"].values):
            look: dict[str, Any] = {"color": plots.color(index), "marker": _MARKERS[index % 6]}
            error, bound = (_quietly(np.nanmedian, x[:, index]) for x in (errors, bounds))
            ax.plot(ranks, error, label=f"{size} members, measured", **look)
            ax.plot(ranks, bound, "--", label=f"{size} members, bound", fillstyle="none", **look)
        ax.set(title=f"{space.capitalize()} Gramian", xlabel="rank", yscale="log")
        ax.locator_params(axis="x", integer=True)
    axes[0].set_ylabel("subspace error")
    columns = min(rows.sizes["group_size"], 3)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    return figure  # type: ignore[no-any-return]


def plot_cross_covariance(result: "xr.Dataset") -> "Figure | None":
    """Each state component's covariance with the readings, at the last recorded time.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    from da_core import plots

    if (rows := _recorded(result, "cross_covariance")) is None:
        return None
    last = rows.isel(time=-1)
    size = abs(last["cross_covariance"].values)
    largest = np.nanmax(size, axis=1, keepdims=True)
    relative = size / np.where(largest > 0, largest, np.nan)
    figure, (ax,) = plots.subplots()
    label = "|covariance| ÷ the component's largest"
    if "cross_distance" in last:
        ax.plot(last["cross_distance"].values.ravel(), relative.ravel(), ".", rasterized=True)
        ax.set(xlabel="distance from the component to the sensor", ylabel=label, yscale="log")
    else:
        figure.colorbar(ax.imshow(relative, aspect="auto", cmap=plots.SEQUENTIAL), label=label)
        ax.set(xlabel="sensor", ylabel="state component")
        ax.locator_params(integer=True)
        ax.grid(False)
    ax.set_title(f"t = {float(last['time']):g}")
    return figure  # type: ignore[no-any-return]


def _recorded(result: "xr.Dataset", name: str) -> "xr.Dataset | None":
    """The cycles at which `name` was recorded."""
    if name not in result or not result.sizes["time"]:
        return None
    filled = ~np.isnan(result[name].values).reshape(result.sizes["time"], -1).all(axis=1)
    return result.isel(time=filled) if filled.any() else None


def _quantile_lines(ax: "Axes", series: Array, label: str) -> None:
    from da_core import plots

    modes = np.arange(1, series.shape[1] + 1)
    if len(modes):
        levels = _quietly(np.nanquantile, series, [0.05, 0.25, 0.5, 0.75, 0.95])
        ax.plot(modes, levels[2], "o-", markersize=3, color=plots.ESTIMATE, label="median")
        for pair, dashes, name in (([1, 3], "--", "25% and 75%"), ([0, 4], ":", "5% and 95%")):
            lines = ax.plot(modes, levels[pair].T, dashes, linewidth=1, color=plots.ESTIMATE)
            lines[0].set_label(name)
    ax.set_ylabel(label)


def _quietly(statistic: Any, series: Array, *arguments: Any) -> Array:
    """A statistic over time, without NumPy's warning about a column that holds only NaN."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(statistic(series, *arguments, axis=0))
