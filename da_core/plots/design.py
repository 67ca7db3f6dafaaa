"""The expected error against the number of sensors."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from da_core.arrays import brief
from da_core.errors import InputError
from da_core.placement.outcome import Design
from da_core.plots.look import ALERT, ESTIMATE, READING, axes


def design_error(design: Design, ax: Axes | None = None) -> Axes:
    """Draw a design's expected error against the number of sensors, and return the axes."""
    if not isinstance(design, Design):
        raise InputError(f"design_error takes what `design` returns, not {brief(design)}.")
    ax, count = axes(ax), len(design.chosen)
    counts, errors = list(design.errors), list(design.errors.values())
    ax.plot(counts, errors, color=ESTIMATE, marker="." if len(counts) <= 60 else None)
    ax.plot(count, design.expected_error, "o", color=ALERT, label=f"the {count:,} chosen")
    label = f"all {design.sensors:,}"
    ax.axhline(design.error_with_all, color=READING, linestyle="--", linewidth=1, label=label)
    if max(errors) > 10 * design.error_with_all > 0:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Sensors", ylabel="Expected error (RMS)")
    ax.legend(frameon=False)
    return ax
