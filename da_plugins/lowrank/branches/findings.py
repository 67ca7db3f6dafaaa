"""What a mixture's result adds to the verdict."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core import Finding

if TYPE_CHECKING:
    import xarray as xr

RIVAL = 0.01
"""The least weight of a branch that counts as a rival."""

_APART = 2.0  # The spreads of the best branch by which a rival differs from it in some component.
_BENT = 0.3  # The curvature from which one Gaussian describes a branch badly.
_LOOSE = 0.1  # The expected discrepancy at which one of a fifth is within two standard deviations.


def findings(result: "xr.Dataset") -> Iterator[Finding]:
    """Rivals at the last time, a best branch that is too wide to be one answer, and restarts."""
    if "branch_weight" not in result:
        return
    weights, means = result["branch_weight"][-1].values, result["branch_mean"][-1].values
    spread = result["spread"][-1].values
    apart = np.abs(means - means[0]) / np.where(spread > 0, spread, np.inf)
    rivals = np.flatnonzero((weights >= RIVAL) & (result["branch_distance"][-1].values > _APART))
    if len(rivals):
        first = rivals[0]
        where = int(np.argmax(apart[first]))
        name = result["state"].values[where]
        name = name if isinstance(name, str) else f"component {where}"
        difference = f"puts {name} at {means[first, where]:.3g} in place of {means[0, where]:.3g}"
        if apart[first, where] <= _APART:
            difference = "differs in the unknown parameters"
        yield Finding(
            "doubtful",
            f"The readings allow {len(rivals) + 1} rival explanations. The estimate is the "
            f"likeliest, with the weight {weights[0]:.2f}. The next has {weights[first]:.2f}, and "
            f"{difference}. The report shows them side by side. More readings or other sensors "
            "may decide.",
        )
    if result["curvature"][-1] > _BENT:
        yield Finding(
            "doubtful",
            "The readings pin the estimate down only loosely: the sensors are far from linear "
            "across its spread, so the error may be larger than the spread says. More readings or "
            "other sensors would help.",
        )
    if "expected_discrepancy" in result and (size := result["expected_discrepancy"][-1]) > _LOOSE:
        yield Finding(
            "doubtful",
            "The readings leave the answer loose: states that fit them as well as the estimate "
            f"differ from it by about {float(size):.0%} in what they describe, and the truth may "
            "differ by twice that. More readings, less noise or nearer sensors would help.",
        )
    if len(times := result["time"].values[result["restarted"].values == 1]):
        when = f"at time {times[0]:.6g}"
        if len(times) > 1:
            when = f"{len(times)} times, first {when} and last at {times[-1]:.6g}"
        yield Finding(
            "doubtful",
            f"The mixture lost track and searched again {when}. Distrust the estimates before "
            "that. If it happens often, check the model and the noise level.",
        )
