"""A series of fields on a plane mesh: as a film, and as one picture of all its frames."""

import io
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core import Array
from da_plugins.elliptic.figures import aspect, drawable, mark_simulated, paint, panel

if TYPE_CHECKING:
    import xarray as xr

_MOST_FRAMES = 240
_LENGTH, _SHORTEST, _LONGEST = 15_000, 80, 600  # In ms: the whole film, and one frame.


def plot_film(result: "xr.Dataset", frames: int = _MOST_FRAMES) -> Any:
    """The estimate on its mesh, as it changes.

    Returns the animation, or `None` if the result is no series on a plane mesh. A series of more
    than `frames` times is thinned evenly.
    """
    if not drawable(result) or result.sizes["time"] < 2:
        return None
    from matplotlib.animation import FuncAnimation

    from da_core.plots import subplots

    count, times = result.sizes["time"], result["time"].values
    shown = np.unique(np.linspace(0, count - 1, min(frames, count)).round().astype(int))
    series = {"estimate": _means(result)[shown]}
    if "truth" in result:
        series["truth"] = result["truth"].values[shown]
    has_curves, width = "regions" in result, 3.2 if aspect(result) > 0.6 else 5.0
    height = 0.8 + (width - 0.3) * aspect(result)
    size = round(1.0 + width * len(series) + 3.6 * has_curves), round(4 * height) / 4
    figure, grid = subplots(1, len(series) + has_curves, size=size, dpi=96)
    scale = _scale(np.array(list(series.values())))
    images = [
        paint(ax, result, rows[0], **scale) for ax, rows in zip(grid, series.values(), strict=False)
    ]
    for ax, name in zip(grid, series, strict=False):
        ax.set_title(name, loc="left", size="medium", y=1.0)
        _frame_body(ax, result)
    figure.colorbar(images[0], ax=grid[: len(series)], shrink=0.8, label=_label(result))
    clock = grid[0].set_title(" ", loc="right", size="medium", y=1.0)
    if has_curves:
        _curves(grid[-1], result)
        cursor = grid[-1].axvline(times[0], color="black", linewidth=0.8)
    mark_simulated(figure, result)
    dots = [line for ax in grid[: len(series)] for line in ax.lines]
    _freeze(figure, [*images, *dots, clock, *([cursor] if has_curves else [])])

    def draw(frame: int) -> list[Any]:
        for image, rows in zip(images, series.values(), strict=True):
            image.set_array(rows[frame])
        clock.set_text(f"t = {times[shown[frame]]:.6g}")
        if has_curves:
            cursor.set_xdata([times[shown[frame]]])
        return [*images, clock]

    interval = np.clip(_LENGTH / len(shown), _SHORTEST, _LONGEST)
    return FuncAnimation(figure, draw, len(shown), interval=interval)


def plot_frames(result: "xr.Dataset") -> Any:
    """Where the conductivity varies, its strongest frame, and the regions over time.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if not drawable(result) or "regions" not in result:
        return None
    from da_core.plots import SEQUENTIAL, subplots

    means = _means(result)
    frame = int(np.square(means).sum(axis=1).argmax())
    figure, grid = subplots(2, 3, size=(11.5, 3.0 + 3.2 * aspect(result)), height_ratios=[3, 2])
    when, positive = f"at time {float(result['time'][frame]):g}", {"cmap": SEQUENTIAL, "vmin": 0}
    spread = result["smoothed_spread" if "smoothed_spread" in result else "spread"][frame].values
    panel(grid[0], result, means.std(axis=0), "its RMS change over all frames", **positive)
    panel(grid[1], result, means[frame], f"{_label(result)} {when}", **_scale(means[frame]))
    panel(grid[2], result, spread, "its standard deviation then", **positive)
    for ax in grid[:3]:
        _frame_body(ax, result)
    for ax in grid[4:]:
        ax.remove()
    grid[3].set_subplotspec(figure.axes[0].get_gridspec()[1, :])
    _curves(grid[3], result)
    mark_simulated(figure, result)
    return figure


def _freeze(figure: Any, moving: list[Any]) -> None:
    """Turn all but these artists into one image. Text and ticks are most of a frame's cost."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    figure.set_layout_engine(None)  # Even the placeholder costs each frame a second drawing.
    for artist in moving:
        artist.set_visible(False)
    figure.savefig(raw := io.BytesIO(), format="rgba", dpi=figure.dpi)
    for artist in (*figure.texts, *(child for ax in figure.axes for child in ax.get_children())):
        artist.set_visible(False)
    for artist in moving:
        artist.set_visible(True)
    pixels = np.frombuffer(raw.getvalue(), np.uint8).reshape(-1, int(figure.bbox.width), 4)
    backdrop = figure.add_axes((0, 0, 1, 1), zorder=-1)
    backdrop.imshow(pixels, aspect="auto", interpolation="nearest")
    backdrop.set_axis_off()


def _means(result: "xr.Dataset") -> Array:
    return result["smoothed_mean" if "smoothed_mean" in result else "mean"].values


def _is_tomograph(result: "xr.Dataset") -> bool:
    classes = json.loads(result.attrs.get("classes", "{}")).values()
    return any(name.endswith(".Tomograph") for name in classes)


def _label(result: "xr.Dataset") -> str:
    return "ln(σ / reference)" if _is_tomograph(result) else "state"


def _scale(values: Array) -> dict[str, Any]:
    """One colour scale for all frames: about 0 if the field comes near that."""
    from da_core.plots import DIVERGING, SEQUENTIAL

    low, high = np.nanpercentile(values, [0.02, 99.98])
    if max(low, -high) > 0.1 * (high - low):
        return {"cmap": SEQUENTIAL, "vmin": low, "vmax": high}
    limit = max(-low, high, 1e-12)
    return {"cmap": DIVERGING, "vmin": -limit, "vmax": limit}


def _frame_body(ax: Any, result: "xr.Dataset") -> None:
    """A body has its electrodes' numbers in place of axes."""
    if not _is_tomograph(result):
        return
    points, centre = result["electrode_points"].values, result["mesh_nodes"].values.mean(axis=0)
    for index in range(0, len(points), max(len(points) // 4, 1)):
        place = centre + 1.1 * (points[index] - centre)
        ax.text(*place, str(index + 1), ha="center", va="center", size="small", color="#555555")
    ax.margins(0.09)
    ax.set_axis_off()


def _curves(ax: Any, result: "xr.Dataset") -> None:
    from da_core.plots import color, plain

    times = result["time"].values
    means, spreads = (
        result[k].values.reshape(len(times), -1) for k in ("regions", "regions_spread")
    )
    names = result["regions_sensor"].values if "regions_sensor" in result else ["region"]
    for k, (name, mean, spread) in enumerate(zip(names, means.T, spreads.T, strict=True)):
        low, high = mean - 1.645 * spread, mean + 1.645 * spread
        ax.fill_between(times, low, high, color=color(k), alpha=0.22, linewidth=0)
        ax.plot(times, mean, color=color(k), linewidth=1, label=plain(name))
    ax.set(xlabel="time", ylabel="mean, with its 90% band")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small")
