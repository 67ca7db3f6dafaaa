"""What a tracker's run has to tell: which readings it set aside, and whether it was linear."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from da_core import Finding

if TYPE_CHECKING:
    import xarray as xr

_LOW_WEIGHT, _OFTEN, _FEWEST_FRAMES = 0.1, 0.1, 3
_MANY, _NAMED = 0.1, 12
_MOST_NONLINEAR = 0.5


def distrusted(result: "xr.Dataset") -> list[str]:
    """The sensors that had a low weight in many frames, the worst first."""
    if "weight" not in result:
        return []
    weights = result["weight"].values
    low, used = (weights < _LOW_WEIGHT).sum(axis=0), np.isfinite(weights).sum(axis=0)
    often = low >= np.maximum(_OFTEN * used, _FEWEST_FRAMES)
    return [str(result["sensor"].values[i]) for i in np.argsort(-low, kind="stable") if often[i]]


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)


def findings(result: "xr.Dataset") -> Iterator[Finding]:
    if names := distrusted(result):
        yield Finding(
            "doubtful" if len(names) > _MANY * result.sizes["sensor"] else "consistent",
            f"The other sensors often contradict {listed(names)}, which lost weight. Look for a "
            "loose contact or a reading at its limit; the result's weight says when.",
        )
    if "nonlinearity" in result:
        share = float(np.nanmedian(result["nonlinearity"].values))
        if share > _MOST_NONLINEAR:
            yield Finding(
                "doubtful",
                f"The operator is far from linear over these changes: its curvature alters the "
                f"estimate by {min(share, 9.99):.0%}, which the spread leaves out. Trust where a "
                "change lies more than its size, or fit single frames with inverse.invert.",
            )
