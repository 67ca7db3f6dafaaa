"""Plots of the readings: against predictions, as innovations, and where they were not used."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.pieces import pieces
from da_core.plots import drawing
from da_core.plots.look import ALERT, DIVERGING, ESTIMATE, READING, TRUTH, axes, color, plain
from da_core.plots.series import (
    Choice,
    chosen,
    columns,
    drawable,
    evenly,
    extremes,
    require,
)
from da_core.wording import name_of

if TYPE_CHECKING:
    import xarray as xr

_MAP_TIMES, _MAP_SENSORS = 400, 150
_SIDE_BY_SIDE = 100
_NOTHING = "The run has no readings"


def readings(result: "xr.Dataset", ax: Axes | None = None, sensors: Choice = None) -> Axes:
    """The readings, and what the sensors would read at the estimate. Rejected ones stand out.

    Without `ax`, each sensor gets a panel of a new figure, and the first is returned. By default
    a few sensors are drawn over time, or all of them if there is one cycle.
    """
    require(result, "observed", "predicted")
    positions = chosen(result, "sensor", sensors, drawing.OVERLAID if ax else drawing.PANELS)
    if not result["observed"].size or not positions:
        return drawing.note(ax, _NOTHING)
    if result.sizes["time"] == 1 and sensors is None:
        return _one_cycle(result, axes(ax))
    grid = drawing.panels(ax, len(positions))
    overlaid = ax is not None and len(positions) > 1
    time = drawable(result["time"].values)
    observed, predicted = (columns(result, name, positions) for name in ("observed", "predicted"))
    rejected = np.zeros(observed.shape, bool)
    if "rejected" in result:
        rejected = columns(result, "rejected", positions) > 0
    for i, panel in enumerate(grid):
        name = plain(name_of(result, "sensor", positions[i]), 20)
        style = (color(i), color(i), name) if overlaid else (READING, ESTIMATE, "prediction")
        _compare(panel, time, observed[:, i], predicted[:, i], rejected[:, i], *style)
    return drawing.finish(grid, result, "sensor", positions)


def _one_cycle(result: "xr.Dataset", ax: Axes) -> Axes:
    observed, predicted = (drawable(result[name].values[0]) for name in ("observed", "predicted"))
    rejected = result["rejected"].values[0] > 0 if "rejected" in result else observed != observed
    x = np.arange(len(observed), dtype=np.float64)
    rejected &= ~np.isnan(observed)
    if len(x) > _SIDE_BY_SIDE:
        return _parity(ax, observed, predicted, rejected)
    _compare(ax, x, observed, predicted, rejected, READING, ESTIMATE, "prediction")
    drawing.label_positions(ax.xaxis, result, "sensor", most=8)
    ax.set_ylabel("value")
    drawing.legend(ax)
    return ax


def _parity(ax: Axes, observed: Array, predicted: Array, rejected: NDArray[np.bool_]) -> Axes:
    """Readings against predictions. Of very many, those that stray furthest are kept."""
    order = np.argsort(predicted)
    order = order[extremes((observed - predicted)[order])]
    for hit, label, tint, marker in [
        (order[~rejected[order]], "reading", ESTIMATE, "."),
        (order[rejected[order]], "rejected", ALERT, "x"),
    ]:
        if len(hit):
            ax.plot(predicted[hit], observed[hit], marker, color=tint, markersize=4, label=label)
    ax.plot(predicted[order], predicted[order], "--", color=TRUTH, linewidth=0.8, label="equal")
    ax.set(xlabel="prediction", ylabel="reading")
    drawing.legend(ax)
    return ax


def _compare(
    ax: Axes,
    x: Array,
    observed: Array,
    predicted: Array,
    rejected: NDArray[np.bool_],
    dots: str,
    line: str,
    name: str,
) -> None:
    named = ax.get_legend_handles_labels()[1]

    def mark(at: Array, values: Array, label: str, **style: Any) -> None:
        if len(at):
            drawing.curve(ax, at, values, linestyle="", label=label * (label not in named), **style)

    kept = np.where(rejected, np.nan, observed)
    size = 4 if len(x) < 100 else 2.5 if len(x) < 1500 else 1.5
    mark(x, kept, "reading", color=dots, marker="o", markersize=size, alpha=0.7, markeredgewidth=0)
    shown = _within_scale(observed, np.concatenate([kept, predicted]))
    for hit, label, marker in [
        (rejected & (shown == observed), "rejected", "x"),
        (rejected & (shown != observed), "rejected, off the scale", "d"),
    ]:
        mark(x[hit], shown[hit], label, color=ALERT, marker=marker, markersize=5)
    drawing.curve(ax, x, predicted, color=line, label=name)


def _within_scale(values: Array, others: Array) -> Array:
    """`values`, moved near enough to `others` that a spike does not flatten their curve."""
    others = others[~np.isnan(others)]
    if not len(others) or not (margin := 0.3 * np.ptp(others)):
        return values
    return np.clip(values, others.min() - margin, others.max() + margin)


def innovations(result: "xr.Dataset", ax: Axes | None = None) -> Axes:
    """Each reading less its forecast, in standard deviations, over time and sensors.

    It should look like noise. A long or wide run is sampled, not averaged, to keep that look.

    Returns the axes: `ax`, or else those of a new figure.
    """
    require(result, "innovation")
    if not result["innovation"].size:
        return drawing.note(ax, _NOTHING)
    ax = axes(ax)
    if result.sizes["time"] == 1:
        values = drawable(result["innovation"].values[0])
        x = np.arange(len(values), dtype=np.float64)
        ax.axhspan(-2, 2, color=READING, alpha=0.15, linewidth=0, label="95% should lie here")
        drawing.curve(ax, x, values, color=ESTIMATE, linestyle="", marker="o", label="innovation")
        drawing.label_positions(ax.xaxis, result, "sensor", most=8)
        ax.set_ylabel("standard deviations")
        drawing.legend(ax)
        return ax
    rows = evenly(result.sizes["time"], _MAP_TIMES)
    shown = evenly(result.sizes["sensor"], _MAP_SENSORS)
    values = np.array([result.variables["innovation"][row].values[shown] for row in rows])
    colors = colormaps[DIVERGING].with_extremes(bad="#BBBBBB")
    mesh = _map(ax, result, rows, shown, drawable(values), cmap=colors, vmin=-4, vmax=4)
    ax.figure.colorbar(mesh, ax=ax, label="standard deviations", extend="both", pad=0.02)
    if np.isnan(values).any():
        drawing.legend(ax, [Patch(color="#BBBBBB")], ["no reading"])
    return ax


def gaps(result: "xr.Dataset", ax: Axes | None = None) -> Axes:
    """Where readings were missing or rejected. In a long run, one is enough to mark its cell.

    Returns the axes: `ax`, or else those of a new figure.
    """
    require(result, "observed")
    if not result["observed"].size:
        return drawing.note(ax, _NOTHING)
    times, count = result["observed"].shape
    rows = np.arange(0, times, -(-times // _MAP_TIMES))
    shown = np.arange(0, count, -(-count // _MAP_SENSORS))
    marks = np.zeros((len(rows), len(shown)))
    for mark, name in enumerate(("observed", "rejected"), start=1):
        first = 0
        for piece in pieces(result, name) if name in result else ():
            hit = np.logical_or.reduceat(np.isnan(piece) if mark == 1 else piece > 0, shown, axis=1)
            at, sensors = np.nonzero(hit)
            marks[np.searchsorted(rows, first + at, side="right") - 1, sensors] = mark
            first += len(piece)
    if not marks.any():
        return drawing.note(ax, "No reading was missing or rejected")
    ax = axes(ax)
    colors = ListedColormap(["#F4F4F4", "#444444", ALERT])
    _map(ax, result, rows, shown, marks, cmap=colors, vmin=-0.5, vmax=2.5)
    drawing.legend(ax, [Patch(color=colors(1)), Patch(color=colors(2))], ["missing", "rejected"])
    return ax


def _map(
    ax: Axes,
    result: "xr.Dataset",
    rows: NDArray[np.intp],
    sensors: NDArray[np.intp],
    values: Array,
    **style: Any,
) -> Any:
    """Draw `values`, whose cells start at these rows and sensors."""
    time = drawable(result["time"].values)
    half_step = np.median(np.diff(time)) / 2 if time[-1] > time[0] else 0.5
    middles = (time[rows[1:]] + time[rows[1:] - 1]) / 2
    x = np.concatenate([[time[0] - half_step], middles, [time[-1] + half_step]])
    y = np.append(sensors, result.sizes["sensor"]) - 0.5
    ax.grid(False)
    mesh = ax.pcolormesh(x, y, values.T, rasterized=True, **style)
    ax.set_ylim(y[-1], y[0])
    drawing.label_positions(ax.yaxis, result, "sensor")
    drawing.time_axis(ax, result)
    return mesh
