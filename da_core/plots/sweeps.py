"""The plot of a sweep: a score against a swept key."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib.axes import Axes

from da_core.errors import InputError, suggestion
from da_core.files.sweep_rows import (
    Row,
    direction,
    failed,
    grouped,
    main_metric,
    metrics,
    number,
    quantile,
)
from da_core.plots import drawing
from da_core.plots.look import PALETTE, TRUTH, axes, color, plain
from da_core.plots.series import drawable

_MARKERS = "osD^vP*h"


class Runs(Protocol):
    """What is needed of a sweep."""

    @property
    def keys(self) -> Sequence[str]: ...

    @property
    def rows(self) -> Sequence[Row]: ...


class SweepMetric(NamedTuple):
    """A metric over the seeds of one setting. A failed run counts as infinitely bad."""

    lower_quartile: float
    median: float
    upper_quartile: float
    failed: int
    runs: int


def score(rows: Sequence[Row], metric: str) -> SweepMetric:
    """The quartiles of `metric` over these runs."""
    low, median, high = (quantile(rows, metric, level) for level in (0.25, 0.5, 0.75))
    return SweepMetric(low, median, high, sum(map(failed, rows)), len(rows))


def sweep_error(
    sweep: Runs, ax: Axes | None = None, key: str | None = None, metric: str | None = None
) -> Axes:
    """The median of a metric over seeds, with its quartiles, against a swept key.

    `key` is by default the first whose values are numbers, and `metric` the error. Each setting of
    the other keys is a curve; of more than eight, the eight best are drawn. A failed run counts
    as infinitely bad, and a cross at the top marks each setting that has one.

    Returns the axes: `ax`, or else those of a new figure.
    """
    key, metric = _key(sweep, key), _metric(sweep, metric)
    if not sweep.rows:
        return drawing.note(ax, "The sweep has no finished runs")
    others = [other for other in sweep.keys if other != key]
    curves = grouped(sweep.rows, others)
    hidden = len(curves) - len(PALETTE)
    if hidden > 0:
        medians_of = {
            c: direction(metric) * score(rows, metric).median for c, rows in curves.items()
        }
        best = sorted(curves, key=lambda c: np.nan_to_num(medians_of[c], nan=1e308))
        curves = {name: curves[name] for name in best[: len(PALETTE)]}
    ax = axes(ax, size=(7.0, 3.8 + 0.2 * len(curves)))
    numeric = _is_numeric(sweep, key)
    places = {
        name: number(rows[0][key]) if numeric else float(index)
        for index, (name, rows) in enumerate(grouped(sweep.rows, [key]).items())
    }
    medians = []
    for index, (setting, rows) in enumerate(curves.items()):
        shift = 0 if numeric else (index - (len(curves) - 1) / 2) * 0.5 / len(curves)
        points = sorted(
            (places[name] + shift, *score(runs, metric))
            for name, runs in grouped(rows, [key]).items()
        )
        label = ", ".join(f"{k} = {value}" for k, value in zip(others, setting, strict=True))
        _draw(ax, np.array(points), index, plain(label, 90) or "median", numeric)
        medians += [point[2] for point in points]
    _label(ax, places, key, numeric)
    if min((x for x in medians if not math.isnan(x)), default=0) > 0:
        drawing.log_scale(ax, drawable([x for x in medians if math.isfinite(x)]))
    ax.set_ylabel(f"{plain(metric)}: median and quartiles")
    if any(map(failed, sweep.rows)):
        ax.plot([], [], "x", color=TRUTH, label="some runs failed")
    if hidden > 0:
        ax.plot([], [], " ", label=f"({hidden} worse curves are not drawn)")
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    drawing.legend(ax, columns=1 if longest > 40 else 2 if longest > 20 else 4)
    return ax


def _is_numeric(sweep: Runs, key: str) -> bool:
    return all(math.isfinite(number(row.get(key))) for row in sweep.rows)


def _key(sweep: Runs, key: str | None) -> str:
    if not hasattr(sweep, "rows"):
        raise InputError("sweep_error takes a sweep. Open one with load_sweep.")
    keys = [*sweep.keys, "seed"]
    if key is None:
        return next((name for name in sweep.keys if _is_numeric(sweep, name)), keys[0])
    if key not in keys:
        raise InputError(f'The sweep has no key "{key}". {suggestion(key, keys)}')
    return key


def _metric(sweep: Runs, metric: str | None) -> str:
    main, present = main_metric(sweep.rows, sweep.keys), metrics(sweep.rows, sweep.keys)
    if metric not in (None, main, *present):
        raise InputError(f'The sweep has no metric "{metric}". {suggestion(str(metric), present)}')
    return metric or main


def _draw(ax: Axes, points: Any, index: int, label: str, joined: bool) -> None:
    x, low, median, high, failures, _ = np.where(np.isinf(points), np.nan, drawable(points)).T
    style: dict[str, Any] = {"marker": _MARKERS[index], "linestyle": "-" if joined else ""}
    ax.plot(x, median, color=color(index), markersize=5, linewidth=1.3, label=label, **style)
    ax.vlines(x, low, np.fmax(high, median), color(index), linewidth=3, alpha=0.35)
    if failures.any():
        at = x[failures > 0]
        top = np.full(len(at), 0.97 - 0.04 * index)
        ax.plot(at, top, "x", color=color(index), mew=2, transform=ax.get_xaxis_transform())


def _label(ax: Axes, places: dict[tuple[str, ...], float], key: str, numeric: bool) -> None:
    values = list(places.values())
    if numeric and 0 < 20 * min(values) <= max(values):
        ax.set_xscale("log")
    if not numeric:
        names = [plain(name, 60).replace("(", "\n(", 1) for (name,) in places]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(names) > 4 else {}
        ax.set_xticks(values, names, size="small", **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif len(values) <= 10 and np.diff(np.sort(_scaled(ax, values))).min(initial=1) > 0.05:
        ax.set_xticks(values, [f"{value:g}" for value in values])
        ax.set_xticks([], minor=True)
    ax.set_xlabel(plain(key))


def _scaled(ax: Axes, values: list[float]) -> Any:
    """Positions as shares of the axis, to see whether their labels would collide."""
    places = np.log(values) if ax.get_xscale() == "log" else np.array(values)
    return places / (np.ptp(places) or 1)
