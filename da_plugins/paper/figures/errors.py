"""The figures of the sweeps: the error against the ensemble size, and against localization."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from da_core import Array, plots
from da_plugins.paper.findings import Findings
from da_plugins.paper.plan import EXACT, FREE, LRENKF, PATCH, SENKF
from da_plugins.paper.scores import Scores
from da_plugins.paper.viscous.error_study import SENSORS

_LOOKS: dict[Any, dict[str, Any]] = {
    SENKF: {"color": plots.color(0), "marker": "o"},
    EXACT: {"color": plots.color(5), "marker": "P"},
    LRENKF[85]: {"color": plots.color(4), "marker": "s"},
    LRENKF[95]: {"color": plots.color(3), "marker": "^"},
    LRENKF[99]: {"color": plots.color(2), "marker": "D"},
    FREE: {"color": plots.TRUTH, "linestyle": "--"},
}
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def against_members(findings: Findings) -> Any:
    scores, example = findings.scores, findings.scores.example
    figure, (left, upper, spare, lower) = plots.subplots(2, 2, (10, 5.8), width_ratios=(1.5, 1))
    spare.remove()
    left.set_subplotspec(figure.axes[0].get_gridspec()[:, 0])
    top = _error_axis(left, scores)
    for method, look in _LOOKS.items():
        members = scores.members(method)
        levels = [[scores.quantile(level, method, count) for count in members] for level in _LEVELS]
        _curve(left, members, np.array(levels), top, method.label, look, bands=method != FREE)
    left.set_title(f"(a) {_basis(scores).capitalize()}", pad=10)
    left.set_xlabel("members")
    _ticks(left, scores.members(SENKF))
    _keys(left, scores)
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=5)

    sizes = dict(findings.diagnostics.sizes)
    if example is PATCH:  # Its sweeps have more sensors than its single runs.
        sizes["sensor"] = len(SENSORS)
    panels = (upper, "rank_x", "state", "(b) State"), (lower, "rank_y", "sensor", "(c) Observation")
    for ax, name, dimension, title in panels:
        for method in LRENKF.values():
            ax.plot(*scores.rank_history(method, name), ms=3, **_LOOKS[method])
        ax.set(title=f"{title} rank, {example.rank_members} members", xlabel="time")
        ax.set(ylabel=f"median rank (of {sizes[dimension]})", ylim=(0, 1.08 * ax.get_ylim()[1]))
        ax.locator_params(axis="y", integer=True)
    return figure


def against_half_width(examples: Sequence[Scores]) -> Any:
    figure, axes = plots.subplots(1, len(examples), (10, 5))
    for ax, scores in zip(axes, examples, strict=True):
        top = _error_axis(ax, scores)
        sizes = [count for count in scores.members(SENKF) if scores.half_widths(SENKF, count)]
        widths = scores.half_widths(SENKF, sizes[0])
        places = [*widths, 3 * widths[-1]]
        for index, members in enumerate(reversed(sizes)):
            cases = [(SENKF, members, width) for width in (*widths, None)]
            levels = np.array([[scores.quantile(q, *case) for case in cases] for q in _LEVELS])
            look = {"color": plots.color(index), "marker": "os"[index]}
            _curve(ax, places, levels, top, f"{SENKF.label}, {members} members", look)
        ax.axhline(scores.median(FREE, sizes[-1]), label=FREE.label, **_LOOKS[FREE])
        _ticks(ax, places)
        ax.set_xticklabels([*(f"{width:g}" for width in widths), "none"])
        ax.set_title(f"Example {scores.example.number}: {_basis(scores)}", pad=10)
        ax.set_xlabel("half-width of the Gaspari-Cohn taper")
    _keys(axes[0], examples[0])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _error_axis(ax: Axes, scores: Scores) -> float:
    """Set the axis from the best runs to well above no assimilation, and return its top."""
    top = 8 * max(scores.median(FREE, members) for members in scores.members(FREE))
    bottom = 0.7 * min(scores.quantile(0.05, *case) for case in scores.cases())
    ax.set(xscale="log", yscale="log", ylim=(bottom, top), ylabel=scores.example.error_label)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="y", which="minor", labelleft=False)
    return top


def _curve(
    ax: Axes,
    x: Sequence[float],
    levels: Array,
    top: float,
    label: str,
    look: dict[str, Any],
    bands: bool = True,
) -> None:
    """Quantiles (level, x) of the error. Those that are off the scale stay at its top."""
    shown, beyond = np.minimum(levels, top), levels[2] >= top
    ax.plot(x, shown[2], label=label, ms=5, markevery=list(~beyond), zorder=3, **look)
    crosses = {"color": look["color"], "ms": 8, "clip_on": False, "in_layout": False}
    ax.plot(np.array(x)[beyond], shown[2, beyond], "x", **crosses)
    if bands:
        ax.fill_between(x, shown[1], shown[3], color=look["color"], alpha=0.18, linewidth=0)
        ax.plot(x, shown[[0, 4]].T, ":", color=look["color"], linewidth=0.8)


def _keys(ax: Axes, scores: Scores) -> None:
    if _seeds(scores) > 1:
        ax.fill([], [], color=plots.READING, alpha=0.3, label="25% to 75%")
        ax.plot([], [], ":", color=plots.READING, label="5% and 95%")
    ax.plot([], [], "x", color=plots.READING, label="fails, or off the scale")


def _ticks(ax: Axes, places: Sequence[float]) -> None:
    ax.set_xticks(places, [f"{place:g}" for place in places])
    ax.set_xticks([], minor=True)


def _seeds(scores: Scores) -> int:
    return len(scores.errors(*scores.cases()[0]))


def _basis(scores: Scores) -> str:
    return f"median of {count} seeds" if (count := _seeds(scores)) > 1 else "one seed"
