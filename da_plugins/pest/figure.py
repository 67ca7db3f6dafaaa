"""The picture of a calibration."""

from typing import Any

import numpy as np

from da_core import plots

_SHOWN = 25


def calibration(result: Any) -> Any:
    """The parameters within their bounds, and each weighted observation's misfit."""
    if "observation_weight" not in result or "lower_bound" not in result:
        return None
    last = result.isel(time=-1)
    figure, (left, right) = plots.subplots(1, 2, (10.0, 3.5 + 1.5 * (last.sizes["state"] > 12)))
    _parameters(left, last)
    weights = last["observation_weight"].values
    misfits = (weights * (last["observed"] - last["predicted"]).values)[weights > 0]
    right.axhspan(-1.645, 1.645, color=plots.READING, alpha=0.15, label="90% of the noise")
    right.plot(misfits, "o", color=plots.READING, markersize=4)
    if len(misfits) <= _SHOWN:
        names = [plots.plain(name, 16) for name in last["sensor"].values[weights > 0]]
        right.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
    right.set(xlabel="weighted observation", ylabel="weight × (observed − simulated)")
    right.set_title(f"phi = {np.nansum(misfits**2):.4g} for {len(misfits):,} observations")
    right.margins(y=0.2)
    right.legend(loc="upper right", frameon=False)
    return figure


def _parameters(ax: Any, last: Any) -> None:
    lower, width = last["lower_bound"].values, (last["upper_bound"] - last["lower_bound"]).values
    mean, spread = (last["mean"].values - lower) / width, last["spread"].values / width
    ax.set_xticks([0, 1], ["lower bound", "upper bound"])
    ax.set_xlim(-0.02, 1.02)
    if "directions" in last:  # An ensemble moves single parameters by chance, so none is named.
        ax.hist(mean, np.linspace(0, 1, 41), color=plots.ESTIMATE)
        ax.set(ylabel="parameters", title=f"Where the {len(mean):,} estimates lie")
        return
    shown = np.sort(np.argsort(spread, kind="stable")[:_SHOWN])
    low, high = np.clip(mean[shown] + np.outer([-1.645, 1.645], spread[shown]), 0, 1)
    rows = np.arange(len(shown))
    ax.hlines(rows, low, high, color=plots.ESTIMATE, alpha=0.5, linewidth=6)
    ax.plot(mean[shown], rows, "o", color=plots.ESTIMATE, markersize=4)
    names, values = last["state"].values[shown], last["value"].values[shown]
    labels = [f"{plots.plain(name, 28)} = {x:.4g}" for name, x in zip(names, values, strict=True)]
    ax.set_yticks(rows, labels, fontsize="small")
    which = f"The {len(shown)} narrowest of {len(mean):,}" if len(mean) > _SHOWN else "Parameters"
    ax.set(ylim=(len(shown) - 0.5, -0.5), title=f"{which}, with 90% bands")
