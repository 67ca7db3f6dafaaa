"""Quantities against time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from da_core import plots
from da_plugins.vortex.figures import scene
from da_plugins.vortex.flow import stored_flow


def strengths(result: xr.Dataset, ax: Axes | None = None) -> Axes | None:
    """The estimated strength of each element, and the true one where it is known.

    Recorded `quantiles` add bands. It is drawn for as many elements as there are colours.

    Returns the axes, or `None` if the result lacks what it draws.
    """
    flow = stored_flow(result)
    if flow is None or flow.size > len(plots.PALETTE):
        return None
    ax, shown, band = plots.axes(ax), scene.thinned(result, 600), scene.band(result, 600)
    for k, colour in enumerate(plots.PALETTE[: flow.size]):
        times, hidden = shown["time"].values, "_" if k else ""
        ax.plot(times, shown["mean"][:, 3 * k + 2], color=colour, label=f"{hidden}estimated")
        if "truth" in shown:
            true = shown.get("nearest_truth", shown["truth"]).fillna(shown["truth"])[:, 3 * k + 2]
            ax.plot(times, true, "--", color=colour, linewidth=0.9, label=f"{hidden}true")
        if band is not None:
            times, low, high, label = band
            edges = low[:, k, 2], high[:, k, 2]
            ax.fill_between(times, *edges, color=colour, alpha=0.25, lw=0, label=hidden + label)
    kinds = ["circulation"] * (flow.vortices > 0) + ["flux"] * (flow.sources > 0)
    ax.set(xlabel="time", ylabel=" or ".join(kinds))
    scene.legend(ax)
    return ax


def wall_pressure(result: xr.Dataset, ax: Axes | None = None) -> Axes | None:
    """The ensemble's median pressure along the wall, against time.

    Returns the axes, or `None` if the result lacks what it draws.
    """
    if "wall_pressure" not in result:
        return None
    recorded = np.flatnonzero(np.isfinite(result["wall_pressure"][:, 0].values))
    pressure = scene.thinned(result[["wall_pressure"]].isel(time=recorded), 400).sortby("wall_x")
    values = pressure["wall_pressure"].values
    ax, top = plots.axes(ax), abs(values).max(initial=0)
    mesh = ax.pcolormesh(
        pressure["wall_x"], pressure["time"], values, cmap=plots.DIVERGING, vmin=-top, vmax=top
    )
    mesh.set_rasterized(True)
    ax.figure.colorbar(mesh, ax=ax, label="pressure")
    ax.set(xlabel="x", ylabel="time")
    return ax
