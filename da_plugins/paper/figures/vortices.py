"""The figures of single runs of the second example."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from da_core import Array, plots
from da_plugins.lowrank import plot_modes
from da_plugins.paper.claims.vortices import relative_covariances
from da_plugins.paper.studies import COVARIANCE_TIME

if TYPE_CHECKING:
    import xarray as xr

_MARKERS = "osv^P"
_MODE_TIMES = (0.1, 7.0, 10.0)


def tracks(result: "xr.Dataset") -> Any:
    figure, (top, bottom) = plots.subplots(2, 1, (9, 7), sharex=True, height_ratios=(1, 1.2))
    truth, bands = result["truth"].values, result["quantiles"].values
    dots = [0, *range(29, len(truth), 30)]
    for vortex, marker in enumerate(_MARKERS):
        colour, x, y = plots.color(vortex), 3 * vortex, 3 * vortex + 1
        look: dict[str, Any] = {"color": colour, "marker": marker, "markevery": dots, "ms": 5}
        top.plot(truth[:, x], truth[:, y], label=f"vortex {vortex + 1}", **look)
        top.plot(truth[:, x], -truth[:, y], "--", alpha=0.35, **look)
        bottom.plot(bands[:, 1, x], bands[:, 1, y], linewidth=1.2, **look)
        bottom.plot(truth[:, x], truth[:, y], ":", color=plots.TRUTH, linewidth=1)
        _band(bottom, bands[:, :, x], bands[:, :, y], colour)
    _sensors(top, result)
    _sensors(bottom, result)
    top.plot([], [], "--", color=plots.READING, label="images")
    bottom.plot([], [], color=plots.READING, label="median")
    bottom.fill([], [], color=plots.READING, alpha=0.3, label="5% to 95%")
    bottom.plot([], [], ":", color=plots.TRUTH, label="truth")
    top.set(title="(a) True tracks, marked every 3 time units", ylabel="y")
    title = f"(b) LREnKF 99%, {result.sizes['member']} members"
    bottom.set(title=title, xlabel="x", ylabel="y")
    for ax in (top, bottom):
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def modes(result: "xr.Dataset") -> Any:
    sensors = result["flow_sensors"].values[:, 0]
    figure: Any = plot_modes(result, _MODE_TIMES, (1, 2, 3, 8), sensors)
    for index, ax in enumerate(figure.axes):
        x = result["mean"].sel(time=_MODE_TIMES[index % 3]).values[0::3].mean()
        line = ax.axvline(x, linestyle="--", color=plots.READING, label="mean x of the vortices")
    figure.legend(handles=[line], loc="outside upper center", frameon=False)
    return figure


def covariances(result: "xr.Dataset") -> Any:
    figure, axes = plots.subplots(2, 2, (9, 7))
    distances, sizes = relative_covariances(result)
    mean = result["mean"].sel(time=COVARIANCE_TIME).values.reshape(-1, 3)
    sensors = result["flow_sensors"].values[:, 0]
    for vortex, marker in enumerate(_MARKERS):
        look: dict[str, Any] = {"color": plots.color(vortex), "marker": marker}
        downstream = sensors >= mean[vortex, 0]
        for part, ax in enumerate(axes[:3]):
            distance, size = distances[3 * vortex + part], sizes[3 * vortex + part]
            ax.loglog(distance[downstream], size[downstream], ms=3, linewidth=1, **look)
            ax.loglog(distance[~downstream], size[~downstream], ms=3, linestyle="", **look)
        axes[3].plot(*mean[vortex, :2], linestyle="", label=f"vortex {vortex + 1}", **look)
    far = np.array([2.0, 18.0])
    for ax, title in zip(axes[:3], ("(a) x", "(b) y", "(c) Circulation"), strict=True):
        (decay,) = ax.loglog(far, 4 / far**2, "-.", color=plots.TRUTH, label="distance⁻²")
        ax.set(title=f"{title} with pressure", xlabel="distance from vortex to sensor")
        ax.set(ylabel="|covariance| ÷ its largest", xticks=[0.5, 1, 2, 5, 10, 20])
        ax.xaxis.set_major_formatter("{x:g}")
    _sensors(axes[3], result)
    axes[3].set(title=f"(d) Mean positions at t = {COVARIANCE_TIME:g}", xlabel="x", ylabel="y")
    axes[3].set_xlim(-2.2, 2.2)
    handles = [*axes[3].get_legend_handles_labels()[0], decay]
    figure.legend(handles=handles, loc="outside upper center", ncols=7, frameon=False)
    return figure


def _sensors(ax: Axes, result: "xr.Dataset") -> None:
    ax.plot(*result["flow_sensors"].values.T, "D", color=plots.READING, ms=3, label="sensors")


def _band(ax: Axes, x: Array, y: Array, colour: str) -> None:
    """The region that the box between the outer quantiles of x and y sweeps along a track."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path
    from scipy.spatial import ConvexHull

    corners = np.stack([x[:, [0, 0, 2, 2]], y[:, [0, 2, 2, 0]]], axis=-1)
    steps = np.concatenate([corners[:-1], corners[1:]], axis=1)
    hulls = [p[ConvexHull(p, qhull_options="QJ").vertices] for p in steps if np.isfinite(p).all()]
    outlines = [Path(np.vstack([hull, hull[:1]]), closed=True) for hull in hulls]
    ax.add_patch(PathPatch(Path.make_compound_path(*outlines), color=colour, alpha=0.3, lw=0))
