"""The elements' paths through the plane."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from da_core import Array, plots
from da_plugins.vortex.figures import scene
from da_plugins.vortex.flow import stored_flow

_MOST_TRACKS = 12


def tracks(result: xr.Dataset, ax: Axes | None = None) -> Axes | None:
    """The estimated tracks of the vortices, and the true ones where they are known.

    Recorded `quantiles` add bands. More than a dozen elements are shown as a few snapshots, with
    the track of their centroid.

    Returns the axes, or `None` if the result lacks what it draws.
    """
    if (flow := stored_flow(result)) is None:
        return None
    shown = scene.thinned(result, 600)
    mean = scene.elements(shown, "mean")
    truth = scene.elements(shown, "truth") if "truth" in shown else None
    low, high = scene.limits(flow, mean, mean if truth is None else truth)
    ax = plots.axes(ax, scene.size_for(low, high))
    if flow.size <= _MOST_TRACKS:
        _draw_tracks(ax, mean, truth)
        _draw_bands(ax, result)
    else:
        _draw_tracks(ax, _centroid(mean), None if truth is None else _centroid(truth), " centroid")
        _draw_snapshots(ax, scene.thinned(result, 5))
    scene.draw_setting(ax, result, flow, low, high)
    scene.legend(ax)
    return ax


def _draw_tracks(ax: Axes, mean: Array, truth: Array | None, what: str = "") -> None:
    for k in range(mean.shape[1]):
        colour, hidden = plots.color(k), "_" if k else ""
        ax.plot(*mean[:, k, :2].T, color=colour, linewidth=2, label=f"{hidden}estimated{what}")
        if truth is not None:
            ax.plot(*truth[:, k, :2].T, "k--", linewidth=0.8, label=f"{hidden}true{what}")
        if not what:
            ax.plot(*mean[-1, k, :2], "o", color=colour, markersize=5, label=f"{hidden}at the end")


def _draw_bands(ax: Axes, result: xr.Dataset) -> None:
    """Tracks may loop, so a band is the union of an ellipse for each time."""
    if (band := scene.band(result, 600)) is None:
        return
    _, low, high, label = band
    centres, radii = (high + low)[..., :2] / 2, (high - low)[..., :2] / 2
    for k in range(centres.shape[1]):
        ellipses = [
            Path.unit_circle().transformed(Affine2D().scale(*radius).translate(*centre))
            for centre, radius in zip(centres[:, k], radii[:, k], strict=True)
        ]
        colour = plots.color(k)
        union = PathPatch(Path.make_compound_path(*ellipses), color=colour, alpha=0.25, linewidth=0)
        union.set_label("_" if k else label)
        ax.add_artist(union)


def _draw_snapshots(ax: Axes, snapshots: xr.Dataset) -> None:
    mean = scene.elements(snapshots, "mean")
    x, y = mean[..., 0].ravel(), mean[..., 1].ravel()
    ax.plot(x, y, "o", color=plots.color(1), markersize=2.5, label="estimated elements")
    for time, state in zip(snapshots["time"].values, mean, strict=True):
        top = np.median(state[:, 0]), state[:, 1].max()
        ax.annotate(f"t = {time:.3g}", top, (0, 5), textcoords="offset points", ha="center", size=8)


def _centroid(states: Array) -> Array:
    weights = abs(states[..., 2:]) + np.finfo(float).tiny
    return np.asarray((weights * states).sum(1, keepdims=True) / weights.sum(1, keepdims=True))
