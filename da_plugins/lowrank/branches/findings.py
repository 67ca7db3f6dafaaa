"""What a mixture's result adds to the verdict."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core import Array, Finding

if TYPE_CHECKING:
    import xarray as xr

RIVAL = 0.01
"""The least weight of a branch that counts as a rival."""

_APART = 2.0  # The spreads of the best branch by which a rival differs from it in some component.
_BENT = 0.3  # The curvature from which one Gaussian describes a branch badly.
_LOOSE = 0.08  # The expected discrepancy from which one of a fifth has a chance of 1% or more.


def last_branches(result: "xr.Dataset") -> tuple[list[str], Array, Array]:
    """The names of the state's components and of single unknowns, and each branch's moments."""
    names = [x if isinstance(x, str) else f"component {x}" for x in result["state"].values.tolist()]
    found = (re.fullmatch("branch_(.+)_mean", str(name)) for name in result)
    unknowns = [x[1] for x in found if x and result[x[0]].dims == ("time", "branch")]
    prefixes = ["branch", *(f"branch_{name}" for name in unknowns)]
    means, spreads = (
        np.column_stack([result[f"{prefix}_{word}"][-1].values for prefix in prefixes])
        for word in ("mean", "spread")
    )
    return names + unknowns, means, spreads


def findings(result: "xr.Dataset") -> Iterator[Finding]:
    """Rivals at the last time, a best branch that is too wide to be one answer, and restarts."""
    if "branch_weight" not in result:
        return
    weights = result["branch_weight"][-1].values
    rivals = np.flatnonzero((weights >= RIVAL) & (result["branch_distance"][-1].values > _APART))
    if len(rivals):
        first, (names, means, spreads) = rivals[0], last_branches(result)
        apart = np.abs(means[first] - means[0]) / np.where(spreads[0] > 0, spreads[0], np.inf)
        where = int(np.argmax(apart))
        theirs, ours = _told_apart(means[first, where], means[0, where])
        difference = f"puts {names[where]} at {theirs} in place of {ours}"
        if apart[where] <= _APART:
            difference = "differs in the unknown parameters"
        yield Finding(
            "doubtful",
            f"The readings allow {len(rivals) + 1} rival explanations. The estimate is the "
            f"likeliest, with the weight {weights[0]:.2f}. The next that differs clearly has "
            f"{weights[first]:.2f}, and {difference}. The report shows them side by side. More "
            "readings or other sensors may decide.",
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


def _told_apart(one: float, other: float) -> tuple[str, str]:
    """Two numbers, with enough digits to differ."""
    pairs = [(f"{one:.{digits}g}", f"{other:.{digits}g}") for digits in (3, 6, 9, 12)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[-1])
