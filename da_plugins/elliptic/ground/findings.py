"""What the verdict should say of an inversion."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core import Finding

if TYPE_CHECKING:
    import xarray as xr

_LISTED = 8
_POOR, _HOPELESS = 0.1, 0.25  # typical misfits, in ln |resistance|
_WIDEST = 1e5  # Hardly any ground has a larger contrast than this.
_CHECK = (
    "Check the electrodes' positions and order, and that the readings are what their column says."
)


def findings(result: "xr.Dataset") -> Iterator[Finding]:
    """A fit that is poor, unfinished or wild, and the readings that lost weight."""
    if "weight" not in result:
        return
    weights = result["weight"].values
    errors = np.abs(result["observed"].values - result["predicted"].values)
    fitted = np.flatnonzero(~np.isnan(weights).all(axis=1))
    misfits = [1.48 * np.median(errors[row][~np.isnan(weights[row])]) for row in fitted]
    if (worst := max(misfits)) > _POOR:
        time = float(result["time"][fitted[np.argmax(misfits)]])
        yield Finding(
            "wrong" if worst > _HOPELESS else "doubtful",
            f"No ground explains the readings{f' at time {time:.10g}' * (len(fitted) > 1)}: they "
            f"typically miss by {worst:.0%}. {_CHECK}",
        )
    if (result["settled"].values == 0).any():
        yield Finding("doubtful", "The fit was still improving. Raise scheme.iterations.")
    low, high = np.percentile(result["resistivity"].values[fitted[0]], [0.5, 99.5])
    if high > _WIDEST * low:
        text = f"The image spans {low:.2g} to {high:.2g} Ω·m, which little ground does. {_CHECK}"
        yield Finding("doubtful", text)
    if (bad := weights < 0.5).any():
        sizes = np.where(bad, errors, -1.0).max(axis=0)
        order = np.argsort(-sizes)[: min(_LISTED, int(bad.any(axis=0).sum()))]
        names = ", ".join(f"{result['sensor'].values[i]} (row {i + 1})" for i in order)
        share = bad.sum() / (~np.isnan(weights)).sum()
        yield Finding(
            "doubtful" if share > 0.15 else "consistent",
            f"Readings that the others contradict lost weight: {bad.sum():,} ({share:.1%}), of "
            f"which the worst are {names}. The variable `weight` has them all.",
        )
