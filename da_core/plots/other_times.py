"""Plots of what goes beyond the filtered estimate: smoothing, forecasts and derived outputs."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from da_core.arrays import Array
from da_core.errors import InputError, suggestion
from da_core.pieces import NORMAL_95, scored_truth
from da_core.plots import drawing
from da_core.plots.look import ESTIMATE, PALETTE, READING, TRUTH, plain
from da_core.plots.series import Choice, chosen, drawable, require

if TYPE_CHECKING:
    import xarray as xr

_SMOOTHED, _AHEAD, _FUTURE = PALETTE[2], PALETTE[1], PALETTE[3]


class _Series(NamedTuple):
    """The names of a mean and its spread, over times that are `lead` after their coordinate."""

    label: str
    color: str
    mean: str
    spread: str
    lead: float = 0.0


def smoothed(result: "xr.Dataset", ax: Axes | None = None, components: Choice = None) -> Axes:
    """The smoothed beside the filtered estimate, with 90% bands, and the truth if there is one.

    Without `ax`, each component gets a panel of a new figure, and the first is returned.
    """
    require(result, "smoothed_mean", "smoothed_spread", why="Set smooth in the experiment.")
    both = (
        _Series("filtered", ESTIMATE, "mean", "spread"),
        _Series("smoothed", _SMOOTHED, "smoothed_mean", "smoothed_spread"),
    )
    return _of_the_state(result, ax, components, list(both))


def forecasts(
    result: "xr.Dataset", ax: Axes | None = None, components: Choice = None, name: str | None = None
) -> Axes:
    """The forecasts of the state, with 90% bands, each at the time that it is for.

    `name` is a `Forecaster`'s, and by default the first. Without `ax`, each component gets a panel
    of a new figure, and the first is returned.
    """
    name, lead = _recorded(result, "forecast", name)
    ahead = _ahead(lead, f"{name}_mean", f"{name}_spread", f"{name}_future", "_mean")
    series = [_Series("estimate", ESTIMATE, "mean", "spread"), *ahead]
    return _of_the_state(result, ax, components, series)


def derived(
    result: "xr.Dataset", ax: Axes | None = None, readings: Choice = None, name: str | None = None
) -> Axes:
    """A derived output with its 90% band, its forecasts, and the values that it is scored against.

    `name` is a `DerivedOutput`'s, and by default the first. Without `ax`, each of its readings gets
    a panel of a new figure, and the first is returned.
    """
    name, lead = _recorded(result, "derived", name)
    require(result, name)
    dims = [str(dim) for dim in result[name].dims[1:]]
    positions = chosen(result, dims[0], readings, 1 if ax else drawing.PANELS) if dims else [0]
    if not positions:
        return drawing.note(ax, "No readings are chosen")
    grid = drawing.panels(ax, len(positions))
    ahead = _ahead(lead, f"{name}_forecast", f"{name}_forecast_spread", f"{name}_future", "")
    series = [_Series("estimate", ESTIMATE, name, f"{name}_spread"), *ahead]
    for panel, position in zip(grid, positions, strict=True):
        _draw(panel, result, series, position)
        if f"{name}_measured" in result:
            time, values = result["time"].values, _column(result, f"{name}_measured", position)
            dots = {"color": READING, "linestyle": "", "marker": ".", "zorder": 1.5}
            drawing.curve(panel, drawable(time), values, label="measured", **dots)
    if dims:
        drawing.finish(grid, result, dims[0], positions)
    else:
        drawing.time_axis(grid[0], result)
        drawing.legend(grid[0])
    for panel in grid:
        panel.set_ylabel(plain(name, 20))
    return grid[0]


def leads(result: "xr.Dataset", kind: str) -> dict[str, float | None]:
    """The lead of each of a result's outputs of this kind, by name."""
    listed: dict[str, Any] = json.loads(result.attrs.get("outputs", "{}"))
    return {name: entry["lead"] for name, entry in listed.items() if entry["kind"] == kind}


def _recorded(result: "xr.Dataset", kind: str, name: str | None) -> tuple[str, float]:
    require(result)
    if not (found := leads(result, kind)):
        use = "core.forecast" if kind == "forecast" else "core.output"
        raise InputError(f"The result has no such output to draw. Add a recorder that uses {use}.")
    name = next(iter(found)) if name is None else name
    if name not in found:
        raise InputError(f'The result has no output "{name}". {suggestion(name, found)}')
    return name, found[name] or 0.0


def _ahead(lead: float, mean: str, spread: str, future: str, suffix: str) -> Iterator[_Series]:
    if lead:
        yield _Series(f"forecast {lead:g} earlier", _AHEAD, mean, spread, lead)
    yield _Series("after the last reading", _FUTURE, future + suffix, f"{future}_spread")


def _of_the_state(
    result: "xr.Dataset", ax: Axes | None, components: Choice, series: list[_Series]
) -> Axes:
    if not (positions := chosen(result, "state", components, 1 if ax else drawing.PANELS)):
        return drawing.note(ax, "No components are chosen")
    grid = drawing.panels(ax, len(positions))
    for panel, position in zip(grid, positions, strict=True):
        _draw(panel, result, series, position)
        if "truth" in result:
            time, truth = result["time"].values, scored_truth(result, np.s_[:, position])
            dashed = {"color": TRUTH, "linestyle": "--", "linewidth": 0.9, "marker": ""}
            drawing.curve(panel, drawable(time), drawable(truth), label="truth", **dashed)
    return drawing.finish(grid, result, "state", positions)


def _draw(ax: Axes, result: "xr.Dataset", series: list[_Series], position: int) -> None:
    for label, color, name, spread_name, lead in series:
        if name not in result or spread_name not in result:
            continue
        mean, spread = (_column(result, x, position) for x in (name, spread_name))
        made = ~np.isnan(spread)  # Unlike a cycle that was skipped, a breakdown leaves a gap.
        time = drawable(result[result[name].dims[0]].values)[made] + lead
        mean, half = mean[made], NORMAL_95 * spread[made]
        drawing.curve(ax, time, mean, color=color, label=label)
        drawing.band(ax, time, mean - half, mean + half, color=color)


def _column(result: "xr.Dataset", name: str, position: int) -> Array:
    variable = result.variables[name]
    return drawable((variable[:, position] if variable.ndim > 1 else variable).values)
