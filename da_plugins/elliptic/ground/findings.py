"""What the verdict should say of an image of the ground."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core import Finding
from da_plugins.elliptic.ground.prior import GroundPrior

if TYPE_CHECKING:
    import xarray as xr

_POOR, _HOPELESS = 0.1, 0.25  # typical misfits, in ln |resistance|
_WIDEST = 1e5  # Hardly any ground has a larger contrast than this.
_LOG_MISFIT = 2.5  # standard deviations, in half of a log's cells
_TIGHT, _IMPOSSIBLE = 0.15, 1.0  # the log evidence that the bounds cost, for each reading
_CHECK = (
    "Check the electrodes' positions and order, and that the readings are what their column says."
)


def findings(result: "xr.Dataset", prior: GroundPrior) -> Iterator[Finding]:
    """A fit that is poor or wild, and statements that the readings contradict."""
    if "weight" not in result:
        return
    weights = result["weight"].values
    errors = np.abs(result["observed"].values - result["predicted"].values)
    fitted = np.flatnonzero(~np.isnan(weights).all(axis=1))
    first = result.isel(time=fitted[0])
    yield from _of_knowledge(first, prior)
    misfits = [1.48 * np.median(errors[row][~np.isnan(weights[row])]) for row in fitted]
    if (worst := max(misfits)) > _POOR:
        time = float(result["time"][fitted[np.argmax(misfits)]])
        yield Finding(
            "wrong" if worst > _HOPELESS else "doubtful",
            f"No ground explains the readings{f' at time {time:.10g}' * (len(fitted) > 1)}: they "
            f"typically miss by {worst:.0%}. {_of_water(prior)}{_CHECK}",
        )
    low, high = np.percentile(first["resistivity"].values, [0.5, 99.5])
    if high > _WIDEST * low:
        text = f"The image spans {low:.2g} to {high:.2g} Ω·m, which little ground does. {_CHECK}"
        yield Finding("doubtful", text)


def _of_water(prior: GroundPrior) -> str:
    water = prior.operator._cells.grid.survey.water
    if water is None or water.resistivity is None:
        return ""
    return (
        f"The water's {water.resistivity:g} Ω·m may not allow them: set prior.water = "
        f"{{ level = {water.level:g} }} to estimate it. "
    )


def _of_knowledge(first: "xr.Dataset", prior: GroundPrior) -> Iterator[Finding]:
    if prior.bounds is not None and (loss := float(first.get("bounds_loss", 0))) > _TIGHT:
        apparent = np.exp(first["observed"].values) * first["geometric_factor"].values
        low, high = np.nanpercentile(apparent, [2, 98])
        yield Finding(
            "wrong" if loss > _IMPOSSIBLE else "doubtful",
            f"The readings contradict the bounds, {prior.bounds[0]:g} to {prior.bounds[1]:g} Ω·m. "
            f"The apparent resistivities span {low:.3g} to {high:.3g} Ω·m, and the ground's span "
            "more. Widen prior.bounds.",
        )
    for log, misfit in zip(prior.logs, np.ravel(first.get("log_misfit", ())), strict=False):
        if misfit > _LOG_MISFIT:
            yield Finding(
                "doubtful",
                f"The readings contradict the log at x = {log.points[0, 0]:g} in {log.path.name}, "
                f"by {misfit:.1f} standard deviations. Check its place and its unit, or give it a "
                "larger error.",
            )
