"""The figures on which a run is judged, taken from its result in pieces."""

import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.plots.series import pieces

if TYPE_CHECKING:
    import xarray as xr

SPIKE = 5.0
"""An innovation of more standard deviations than this is a spike."""


@attrs.frozen(eq=False)
class Evidence:
    """Counts for each sensor over the whole run, and its innovations in the scoring window.

    Args:
        missing: Readings that the recording lacks.
        rejected: Readings that were set aside as outliers.
        withheld: Whether the sensor was kept from the filter.
        used: Readings that the filter was given.
        scored: Innovations in the window, without the rejected ones.
        spikes: Those of them beyond `SPIKE`.
        bias: Their mean, each cut off at `SPIKE`.
        squares: Their mean square, each cut off likewise.
        ratio: The mean square over all sensors that were not withheld, without the spikes, unless
            these are so many that they are the rule.
    """

    missing: NDArray[np.int64]
    rejected: NDArray[np.int64]
    withheld: NDArray[np.bool_]
    used: NDArray[np.int64]
    scored: NDArray[np.int64]
    spikes: NDArray[np.int64]
    bias: Array
    squares: Array
    ratio: float


def scalar(result: "xr.Dataset", name: str) -> float:
    """One of a result's summary figures, or NaN if it has none of this name."""
    return float(result[name].values) if name in result and not result[name].ndim else math.nan


def window(result: "xr.Dataset") -> slice:
    """The cycles in the scoring window, or all of them if the run did not reach it."""
    times = result["time"].values
    first, last = result.attrs.get("window", (-math.inf, math.inf))
    inside = np.flatnonzero(
        (times >= first - 1e-12 * abs(first)) & (times <= last + 1e-12 * abs(last))
    )
    return slice(int(inside[0]), int(inside[-1]) + 1) if len(inside) else slice(0, len(times))


def gather(result: "xr.Dataset") -> Evidence:
    """Go through the readings once."""
    none = np.zeros(result.sizes["sensor"], dtype=np.int64)
    missing = sum((np.isnan(piece).sum(axis=0) for piece in pieces(result, "observed")), none)
    rejected, withheld = none, none > 0
    if "rejected" in result:
        rejected = sum(((piece > 0).sum(axis=0) for piece in pieces(result, "rejected")), none)
    if "withheld" in result:
        withheld = result["withheld"].values > 0
    used = np.where(withheld, 0, result.sizes["time"] - missing - rejected)

    scored, spikes, total, cut_squares, all_squares = _innovation_sums(result)
    count, spiked = scored[~withheld].sum(), spikes[~withheld].sum()
    if spiked > 0.05 * count:
        ratio = all_squares[~withheld].sum() / count
    else:
        ordinary = cut_squares[~withheld].sum() - spiked * SPIKE**2
        ratio = ordinary / (count - spiked) if count else math.nan
    divisor = np.where(scored > 0, scored, np.nan)
    return Evidence(
        *(missing, rejected, withheld, used, scored.astype(np.int64), spikes.astype(np.int64)),
        *(total / divisor, cut_squares / divisor, float(ratio)),
    )


def _innovation_sums(result: "xr.Dataset") -> Any:
    sums, rows = np.zeros((5, result.sizes["sensor"])), window(result)
    rejections = pieces(result, "rejected", rows) if "rejected" in result else None
    for piece in pieces(result, "innovation", rows) if "innovation" in result else ():
        kept = ~np.isnan(piece)
        if rejections is not None:
            kept &= ~(next(rejections) > 0)
        values = np.where(kept, np.clip(piece, -1e100, 1e100), 0.0)
        cut = np.clip(values, -SPIKE, SPIKE)
        sums += [
            part.sum(axis=0) for part in (kept, np.abs(values) > SPIKE, cut, cut**2, values**2)
        ]
    return sums
