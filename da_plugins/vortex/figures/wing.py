"""A wing with its vortices, the pressure along its chord, and the force on it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from da_core import Array, plots
from da_plugins.vortex.figures import scene
from da_plugins.vortex.wing import layout

_BAND = 1.645  # Standard deviations on either side of a 90% band.
_MOST_TIMES = 2000
_Draw = Callable[[xr.Dataset], None]


def wing_figure(result: xr.Dataset, time: float | None = None) -> Figure | None:
    """The wing's vortices and pressure at one time, and the normal force with its 90% band.

    By default the time is that of the largest force.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if not _has_a_wing(result):
        return None
    distance = -abs(result["normal_force"]) if time is None else abs(result["time"] - time)
    moment = result.isel(time=[int(np.argmin(np.nan_to_num(distance.values, nan=np.inf)))])
    figure, draw = _panels(result, moment)
    draw(moment.isel(time=0))
    return figure


def wing_animation(result: xr.Dataset, frames: int = 60) -> FuncAnimation | None:
    """The wing's vortices and pressure in motion, above the normal force.

    Returns the animation, or `None` if the result lacks what it draws.
    """
    if not _has_a_wing(result):
        return None
    shown = scene.thinned(result, frames)
    figure, draw = _panels(result, shown)
    draw(shown.isel(time=0))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")

    def frame(index: int) -> list[Any]:
        draw(shown.isel(time=index))
        return []

    return FuncAnimation(figure, frame, shown.sizes["time"], interval=120)


def _has_a_wing(result: xr.Dataset) -> bool:
    return {"wing_pivot", "wing_incidence", "pressure_jump", "station"} <= set(result.variables)


def _panels(result: xr.Dataset, shown: xr.Dataset) -> tuple[Figure, _Draw]:
    """The figure, with limits that suit all of `shown`, and a function that draws one time."""
    figure, (flow, pressure, force, spare) = plots.subplots(2, 2, size=(9.5, 6.2))
    spare.remove()
    force.set_subplotspec(figure.axes[0].get_gridspec()[1, :])
    parts = _flow(flow, shown), _pressure(pressure, shown), _force(force, result)

    def draw(now: xr.Dataset) -> None:
        for part in parts:
            part(now)

    return figure, draw


def _flow(ax: Axes, shown: xr.Dataset) -> _Draw:
    pivot, count = float(shown["wing_pivot"]), 2 * int(shown["wing_vortices"])
    (plate,) = ax.plot([], [], color="black", linewidth=3, solid_capstyle="round")
    signs = {"clockwise": (1, plots.color(1)), "anticlockwise": (-1, plots.color(0))}
    dots = {
        sign: ax.scatter([], [], color=color, alpha=0.6, linewidths=0, label=label)
        for label, (sign, color) in signs.items()
    }
    ax.set(xlim=(-pivot - 0.4, 3.1 - pivot), ylim=(-1.15, 1.15), aspect="equal")
    ax.set(xlabel="chords downstream", ylabel="chords up")
    ax.legend(title="area ∝ circulation", loc="upper left", ncols=2, frameon=False, fontsize=8)

    def draw(now: xr.Dataset) -> None:
        incidence = float(now["wing_incidence"])
        ends = np.array([-pivot, 1 - pivot]) * np.exp(-1j * np.radians(incidence))
        plate.set_data(ends.real, ends.imag)
        vortices = now["mean"].values[layout.VORTICES :][: 3 * count].reshape(-1, 3)
        for sign, scatter in dots.items():
            chosen = vortices[sign * vortices[:, 2] > 0]
            scatter.set_offsets(chosen[:, :2])
            scatter.set_sizes(700 * np.abs(chosen[:, 2]))
        ax.set_title(f"time {float(now['time']):.4g}, incidence {incidence:.1f}°", fontsize=10)

    return draw


def _pressure(ax: Axes, shown: xr.Dataset) -> _Draw:
    order = np.argsort(shown["station"].values)
    x = shown["station"].values[order]
    band = ax.fill_between(x, 0, 0, color=plots.ESTIMATE, alpha=0.25, linewidth=0)
    (line,) = ax.plot([], [], color=plots.ESTIMATE, label="estimate, 90% band")
    marks, values = [], [shown["pressure_jump"].values.ravel(), np.zeros(1)]
    if "tap_position" in shown:
        withheld = np.zeros(shown.sizes["sensor"], bool) | np.asarray(shown.get("withheld", False))
        for label, chosen, face in (("used", ~withheld, "black"), ("withheld", withheld, "none")):
            if chosen.any():
                style: Any = {"markersize": 5, "markerfacecolor": face, "label": f"{label} taps"}
                marks.append((ax.plot([], [], "ko", **style)[0], chosen))
        values.append(shown["observed"].values.ravel())
    low, high = np.nanmin(np.concatenate(values)), np.nanmax(np.concatenate(values))
    ax.set(xlim=(-0.02, 1.02), ylim=(low - 0.3, 1.15 * high + 0.3))
    ax.set(xlabel="chords from the nose", ylabel="jump in Cp, lower less upper")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=8)

    def draw(now: xr.Dataset) -> None:
        below, mean, above = (part[order] for part in _band(now, "pressure_jump"))
        line.set_data(x, mean)
        band.set_verts([np.column_stack([np.r_[x, x[::-1]], np.r_[below, above[::-1]]])])
        for mark, chosen in marks:
            mark.set_data(now["tap_position"].values[chosen], now["observed"].values[chosen])

    return draw


def _force(ax: Axes, result: xr.Dataset) -> _Draw:
    result = scene.thinned(result, _MOST_TIMES)
    times, (below, mean, above) = result["time"].values, _band(result, "normal_force")
    ax.fill_between(times, below, above, color=plots.ESTIMATE, alpha=0.25, linewidth=0)
    ax.plot(times, mean, color=plots.ESTIMATE, label="estimate, 90% band")
    if "normal_force_measured" in result:
        label = "true" if result.attrs.get("readings") == "simulated" else "measured"
        ax.plot(times, result["normal_force_measured"], color=plots.TRUTH, lw=0.8, label=label)
    marker = ax.axvline(times[0], color=plots.READING, linestyle=":")
    ax.set(xlabel="time", ylabel="normal force coefficient")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=8)
    return lambda now: marker.set_xdata([float(now["time"])])


def _band(result: xr.Dataset, name: str) -> tuple[Array, Array, Array]:
    mean, half = result[name].values, _BAND * result[f"{name}_spread"].values
    return mean - half, mean, mean + half
