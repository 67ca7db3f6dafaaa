"""The figures of single runs of the third example."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from da_core import Array, plots
from da_plugins.paper.plan import Method
from da_plugins.paper.studies import TIMES
from da_plugins.paper.viscous.history import SNAPSHOT_TIMES, PatchHistory

if TYPE_CHECKING:
    import xarray as xr

_VIEW = 2.0  # Half the side of a snapshot.
_AREA_PER_CIRCULATION = 90


def vorticity(truth: PatchHistory, runs: Mapping[Method, "xr.Dataset"]) -> Any:
    figure, axes = plots.subplots(1 + len(runs), 4, (10, 7.6), sharex="col", sharey=True)
    limit = abs(truth.vorticity).max()
    y = np.concatenate([-truth.y[::-1], truth.y])
    for column, (time, field) in enumerate(zip(SNAPSHOT_TIMES, truth.vorticity, strict=True)):
        top, *others = axes[column::4]
        mirrored = np.concatenate([-field[:, ::-1], field], axis=1).T
        image = _map(top, truth.x, y, mirrored, plots.DIVERGING, Normalize(-limit, limit))
        top.set(title=f"t = {time:g}", ylabel="Navier-Stokes\ny")
        centre = max(np.interp(time, truth.time, truth.centroid[:, 0]), truth.x[0] + _VIEW)
        for ax, (method, result) in zip(others, runs.items(), strict=True):
            _blobs(ax, result["mean"].sel(time=time).values.reshape(-1, 3), centre)
            ax.set(xlabel="x", ylabel=f"{method.label}, {result.sizes['member']} members\ny")
        for ax in axes[column::4]:
            sensors = result["flow_sensors"].values.T
            ax.plot(*sensors, "D", color=plots.READING, ms=3, label="sensors")
            ax.set(xlim=(centre - _VIEW, centre + _VIEW), ylim=(-_VIEW, _VIEW), aspect="equal")
            ax.label_outer()
    figure.colorbar(image, ax=axes[:4], label="vorticity", shrink=0.9)
    figure.legend(*axes[4].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def pressure(truth: PatchHistory, runs: Mapping[Method, "xr.Dataset"]) -> Any:
    figure, axes = plots.subplots(2, 3, (10, 6), sharex=True, sharey=True)
    x, true = truth.wall_x[::10], truth.pressure[2::2, ::10]
    levels = Normalize(-abs(true).max(), abs(true).max())
    maps = [result["wall_pressure"].values for result in runs.values()]
    errors = Normalize(0, np.nanquantile(abs(np.array(maps) - true), 0.995))
    image = _map(axes[0], x, TIMES, true, plots.DIVERGING, levels)
    axes[0].set_title("(a) Navier-Stokes")
    for index, (method, result) in enumerate(runs.items()):
        _map(axes[1 + index], x, TIMES, maps[index], plots.DIVERGING, levels)
        error = _map(axes[4 + index], x, TIMES, abs(maps[index] - true), plots.SEQUENTIAL, errors)
        members = result.sizes["member"]
        axes[1 + index].set_title(f"({'bc'[index]}) {method.label}, {members} members")
        axes[4 + index].set(title=f"({'de'[index]}) Error of the {method.label}", xlabel="x")
    for ax in (axes[0], axes[4]):
        ax.set(xlabel="x", ylabel="time")
        ax.tick_params(labelbottom=True, labelleft=True)
    axes[3].set_axis_off()
    figure.colorbar(image, ax=axes[:3], label="wall pressure")
    figure.colorbar(error, ax=axes[3:], label="|error|", extend="max")
    return figure


def _map(ax: Axes, x: Array, y: Array, values: Array, colours: str, levels: Normalize) -> Any:
    ax.grid(False)
    return ax.pcolormesh(x, y, values, cmap=colours, norm=levels, rasterized=True)


def _blobs(ax: Axes, blobs: Array, centre: float) -> None:
    x, y, circulation = blobs.T
    areas = _AREA_PER_CIRCULATION * abs(circulation)
    look: dict[str, Any] = {"s": areas, "alpha": 0.7, "linewidths": 0}
    ax.scatter(x, y, color=plots.ALERT, label="mean blobs (area ∝ circulation)", **look)
    ax.scatter(x, -y, color=plots.ESTIMATE, label="their images", **look)
    beyond = np.count_nonzero((abs(x - centre) > _VIEW) | (y > _VIEW))
    note = "the run has failed" if np.isnan(x).any() else f"{beyond} out of view" if beyond else ""
    ax.text(0.03, 0.03, note, transform=ax.transAxes, fontsize=8)
