"""The plugin's picture of a result."""

from typing import Any

from da_core import plots


def track(result: Any) -> Any:
    """The path of the buried mass, seen from the side."""
    if "depth" not in result["state"].values.tolist():
        return None
    ax = plots.axes()
    for name, color in (("truth", plots.TRUTH), ("mean", plots.ESTIMATE)):
        if name in result:
            path = result[name]
            ax.plot(path.sel(state="x"), path.sel(state="depth"), ".-", color=color, label=name)
    ax.set(xlabel="x (m)", ylabel="depth (m)")
    ax.invert_yaxis()
    ax.legend()
    return ax
