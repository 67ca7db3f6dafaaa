"""The figures of the first example."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from da_core import Array, plots
from da_plugins.paper.multipole import Complex, Multipole

_SHOWN = (1, 2, 3, 4, 6, 8)


def set_up(example: Multipole) -> Any:
    figure, (ax,) = plots.subplots(size=(8, 3))
    close_up = ax.inset_axes((0.72, 0.12, 0.2, 0.55))
    for view, size in ((ax, 1.5), (close_up, 4)):
        sources = example.sources
        view.plot(sources.real, sources.imag, "o", color=plots.ALERT, ms=size, label="sources")
        view.plot(0, 0, "s", color=plots.ESTIMATE, ms=size, label="their centroid")
    targets = example.targets
    ax.plot(targets.real, targets.imag, "D", color=plots.READING, ms=3, label="evaluation points")
    close_up.set(xlim=(-0.4, 0.4), ylim=(-0.4, 0.4), aspect="equal")
    close_up.tick_params(labelsize=7)
    ax.set(xlabel="x", ylabel="y", ylim=(-1.5, 5), aspect="equal")
    ax.legend(loc="lower left", frameon=False, markerscale=2)
    return figure


def modes(example: Multipole) -> Any:
    figure, axes = plots.subplots(4, 3, (9, 8.5), sharey="row")
    numbers = np.arange(1.0, len(example.sources) + 1)
    for ax, mode in zip(axes[:6], _SHOWN, strict=True):
        _compare(ax, numbers, example.state_modes[:, mode - 1], example.source_basis[:, mode - 1])
        ax.set(title=f"State mode {mode}", xlabel="source", xticks=[1, 4, 8, 12, 16])
    for ax, mode in zip(axes[6:], _SHOWN, strict=True):
        x = example.targets.real
        _compare(ax, x, example.sensor_modes[:, mode - 1], example.target_basis[:, mode - 1])
        ax.set(title=f"Observation mode {mode}", xlabel="x of the evaluation point")
    for ax in axes[::3]:
        ax.set_ylabel("entry")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _compare(ax: Axes, x: Array, singular: Complex, multipole: Complex) -> None:
    for part, name, light, dark in ((np.real, "real", 5, 0), (np.imag, "imaginary", 4, 1)):
        ax.plot(x, part(singular), color=plots.color(light), linewidth=3, label=f"SVD, {name}")
        ax.plot(x, part(multipole), "--", color=plots.color(dark), label=f"multipole, {name}")
