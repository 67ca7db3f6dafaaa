"""Pictures of a field on a mesh. Each takes a result, and gives `None` if it does not apply."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core import Array

if TYPE_CHECKING:
    import xarray as xr

_WATER, _RESISTIVE, _CONDUCTIVE = "#F2F2F2", "#2166AC", "#B2182B"
_FRAMES = 12


def plot_tank(result: "xr.Dataset") -> Any:
    """The tank's conductivity, its uncertainty, and the objects that were found.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if "segmentation" not in result or not drawable(result):
        return None
    from da_core.plots import subplots

    count = 3 + ("probability" in result)  # The results of earlier releases have none.
    figure, grid = subplots(1, count, size=(0.7 + 3.6 * count, 3.6), sharex=True, sharey=True)
    _estimate(grid[0], grid[1], result, "log(conductivity / the water's)")
    if "probability" in result:
        _chances(grid[2], result)
    _segmentation(grid[-1], result)
    mark_simulated(figure, result)
    return figure


def plot_plume(result: "xr.Dataset") -> Any:
    """The change of log conductivity in the section, over time.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if "plume_centre" not in result or not drawable(result):
        return None
    from da_core.plots import DIVERGING, subplots

    count = result.sizes["time"]
    first = int(count > 1 and np.isnan(result["plume_centre"].values[0, 0]))
    frames = np.unique(np.linspace(first, count - 1, _FRAMES).round().astype(int))
    across = min(3, len(frames))
    down = math.ceil(len(frames) / across)
    size = (1.2 + 3.4 * across, 0.9 + down * (0.3 + 3.2 * aspect(result)))
    figure, grid = subplots(down, across, size=size, sharex=True, sharey=True)
    means, centres = result["mean"][frames].values, result["plume_centre"].values
    limit = max(float(np.percentile(np.abs(means), 99.8)), 1e-3)
    for ax, frame, mean in zip(grid, frames, means, strict=False):
        image = paint(ax, result, mean, cmap=DIVERGING, vmin=-limit, vmax=limit)
        ax.plot(*centres[: frame + 1].T, color="black", linewidth=0.8, marker="+", markevery=[-1])
        ax.set_title(f"frame {float(result['time'][frame]):g}", loc="left", size="medium")
    for unused in grid[len(frames) :]:
        unused.set_visible(False)
    label = "log(σ / σ at frame 0)"
    figure.colorbar(image, ax=grid, label=label, shrink=0.9, aspect=10 * down, extend="both")
    figure.supxlabel("x; the line is the track of the plume's centre", size="medium")
    figure.supylabel("z", size="medium")
    mark_simulated(figure, result)
    return figure


def plot_field(result: "xr.Dataset") -> Any:
    """The last estimate of the field on its mesh, and its uncertainty.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if not drawable(result):
        return None
    from da_core.plots import subplots

    count = 3 if "truth" in result else 2
    size = (4.0 * count, 1.0 + 2.9 * aspect(result))
    figure, grid = subplots(1, count, size=size, sharex=True, sharey=True)
    scale = _estimate(grid[0], grid[1], result, "estimate")
    if "truth" in result:
        panel(grid[2], result, result["truth"][-1].values, "truth", **scale)
    mark_simulated(figure, result)
    return figure


def drawable(result: "xr.Dataset") -> bool:
    return "mesh_nodes" in result and result.sizes["mesh_axis"] == 2 and result.sizes["time"] > 0


def aspect(result: "xr.Dataset") -> float:
    width, height = np.ptp(result["mesh_nodes"].values, axis=0)
    return float(np.clip(height / width, 0.2, 1.5))


def _estimate(left: Any, right: Any, result: "xr.Dataset", title: str) -> dict[str, Any]:
    """Draw the last mean and spread, and return the mean's colour scale."""
    from da_core.plots import DIVERGING, SEQUENTIAL

    shown = [result[name][-1].values for name in ("mean", "truth") if name in result]
    limit = max(float(np.abs(shown).max()), 1e-12)
    scale = {"cmap": DIVERGING, "vmin": -limit, "vmax": limit}
    low, high = float(np.min(shown)), float(np.max(shown))
    if 0 < high - low < 0.75 * limit:  # Far from 0, a scale about 0 would show one colour.
        scale = {"cmap": SEQUENTIAL, "vmin": low, "vmax": high}
    panel(left, result, shown[0], title, **scale)
    spread = result["spread"][-1].values
    panel(right, result, spread, "its standard deviation", cmap=SEQUENTIAL, vmin=0)
    return scale


def panel(ax: Any, result: "xr.Dataset", values: Array, title: str, **scale: Any) -> None:
    ax.figure.colorbar(paint(ax, result, values, **scale), ax=ax, shrink=0.8)
    ax.set_title(title, loc="left", size="medium")


def paint(ax: Any, result: "xr.Dataset", values: Array, **scale: Any) -> Any:
    nodes, cells = result["mesh_nodes"].values, result["mesh_cells"].values
    if cells.shape[1] == 4:
        cells = np.concatenate([cells[:, :3], cells[:, [2, 3, 0]]])
    image = ax.tripcolor(*nodes.T, cells, values, shading="gouraud", rasterized=True, **scale)
    _sensors(ax, result)
    ax.margins(0.02)
    return image


def _sensors(ax: Any, result: "xr.Dataset") -> None:
    for name in ("electrode_points", "sensor_points"):
        if name in result:
            points = result[name].values
            size = 1.5 if len(points) > 50 else 4
            ax.plot(*points.T, ".", color="#555555", markersize=size, clip_on=False)
    ax.set_aspect("equal")
    ax.grid(False)


def _chances(ax: Any, result: "xr.Dataset") -> None:
    from da_core.plots import DIVERGING

    _, resistive, conductive = result["probability"][-1].values
    (left, right), (bottom, top) = np.sort(result["mesh_nodes"].values, axis=0)[[0, -1]].T
    chances = np.where(resistive > conductive, -resistive, conductive)
    image = ax.imshow(chances, DIVERGING, vmin=-1, vmax=1, extent=(left, right, bottom, top))
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.8, label="resistive          conductive")
    bar.set_ticks([-1, -0.5, 0, 0.5, 1], labels=["1", "0.5", "0", "0.5", "1"])
    _sensors(ax, result)
    ax.set_title("the chance of an object", loc="left", size="medium")


def _segmentation(ax: Any, result: "xr.Dataset") -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    nodes = result["mesh_nodes"].values
    (left, bottom), (right, top) = nodes.min(axis=0), nodes.max(axis=0)
    frame = {"extent": (left, right, bottom, top), "origin": "upper"}
    water = ListedColormap([_WATER])
    ax.tripcolor(
        *nodes.T, result["mesh_cells"].values, 0 * nodes[:, 0], cmap=water, rasterized=True
    )
    image = np.ma.masked_equal(result["segmentation"].values, 0)
    colours = ListedColormap([_RESISTIVE, _CONDUCTIVE])
    ax.imshow(image, cmap=colours, vmin=1, vmax=2, interpolation="nearest", zorder=1.5, **frame)
    keys: list[Any] = [
        Patch(color=_RESISTIVE, label="resistive"),
        Patch(color=_CONDUCTIVE, label="conductive"),
    ]
    title = "objects"
    if "true_segmentation" in result:
        if (truth := result["true_segmentation"].values > 0).any():
            ax.contour(truth, [0.5], colors="black", linewidths=1, **frame)
        keys.append(Line2D([], [], color="black", linewidth=1, label="truth"))
        title += f" (score {float(result['score']):.2f})"
    _sensors(ax, result)
    ax.set_title(title, loc="left", size="medium")
    ax.legend(
        handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )


def mark_simulated(figure: Any, result: "xr.Dataset") -> None:
    if result.attrs.get("readings") == "simulated":
        figure.suptitle("simulated readings", size="medium", color="#555555")
