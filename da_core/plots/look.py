"""Colours and axes that give every Ellida figure one look."""

from typing import Any

from matplotlib.axes import Axes

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Colours that survive colour blindness (Okabe and Ito), with grey in place of their yellow."""

ESTIMATE = PALETTE[0]
TRUTH = "#000000"
READING = "#777777"
ALERT = PALETTE[1]
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"


def color(index: int) -> str:
    """The palette's colour number `index`, starting again after the last."""
    return PALETTE[index % len(PALETTE)]


def plain(text: object, width: int = 40) -> str:
    """A name as a label: on one line, at most `width` long, and never read as a formula."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if len(line) > width:
        line = line[: width - 1] + "…"
    # A legend leaves out a label that starts with an underscore.
    return (" " + line if line.startswith("_") else line).replace("$", r"\$")


def style(ax: Axes) -> Axes:
    """Give `ax` the palette, a faint grid and an open frame. No global setting changes."""
    if not ax.has_data():
        ax.set_prop_cycle(color=PALETTE)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def axes(ax: Axes | None = None, size: tuple[float, float] = (7.0, 3.6)) -> Axes:
    """`ax` in Ellida's style, or if it is `None`, the axes of a new figure of `size` inches."""
    if ax is None:
        return subplots(size=size)[1][0]
    return style(ax)


def subplots(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 3.6), **options: Any
) -> tuple[Any, list[Axes]]:
    """A new pyplot figure of `size` inches, and its styled axes in reading order."""
    import matplotlib.pyplot as plt

    figure, grid = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    return figure, [style(ax) for ax in grid.flat]
