"""The findings about all readings together: their joint innovations, and the estimates' residuals.

These hold however wide the forecasts are. An exact analysis leaves residuals whose mean square is
the readings' redundancy, and its joint innovation statistic is χ².
"""

import json
import math
from collections.abc import Iterator

import numpy as np

from da_core.interfaces.finding import Finding
from da_core.verdict.chance import (
    EXACT_UPDATE,
    FEW_CYCLES,
    ROUGH_FIT,
    mean_square_limit,
    normal_limit,
)
from da_core.verdict.evidence import Evidence, read
from da_core.verdict.spread import more_spread
from da_core.wording import number

_LOOSE_FIT = 2.0  # Times the noise, for any scheme.
_TOO_LARGE = 2.0  # Times the expected mean square.
_GROSS = 2.5  # Times the size that is allowed.
_BY_CHANCE = 2.0  # Deviations, for a statistic that only has to confirm another.
_NO_INFORMATION = 1e-13
_AS_LARGE = 0.9


def blind(evidence: Evidence) -> Iterator[Finding]:
    """Readings that no change within the spread would have moved, in any cycle."""
    sums, result = evidence.joint, evidence.result
    readings = sums.readings.sum()
    if readings and sums.redundancy.sum() > readings * (1 - _NO_INFORMATION):
        cause = "The predicted readings do not depend on the state, as far as it is uncertain"
        remedy = (
            "Check that the operator uses the state that it is given, as a program does not if it "
            "reads a stale file. If its slope is zero only at the prior's mean, start elsewhere."
        )
        if not (result["spread"][-1] > 0).any():
            cause, remedy = "The state has no spread", "Widen the prior, or add process noise."
        yield Finding("wrong", f"{cause}, so the readings have told nothing of it. {remedy}")


def noise_too_low(evidence: Evidence, settled: int, spared: int) -> Iterator[Finding]:
    """Residuals that are too large in most of the run, or of its last quarter.

    That must hold even without the `spared` worst sensors, 0 or 1. The joint innovations must be
    too large as well, or else the update has only stopped short.
    """
    used, periods = ~evidence.withheld, len(evidence.count)
    for first in dict.fromkeys((settled, max(settled, 3 * periods // 4))):
        sums = evidence.joint.since(first)
        if not (read_in := sums.readings > 0).any():
            continue
        expected = sums.redundancy + ROUGH_FIT * (sums.readings - sums.redundancy)
        readings, freedom, squares = sums.readings.sum(), expected.sum(), sums.residual.sum()
        allowed = max(_TOO_LARGE, mean_square_limit(freedom, normal_limit(0.5)))
        worst = (evidence.squares - evidence.count)[first:, used].sum(axis=0).max()
        is_widespread = squares - worst > freedom * mean_square_limit(freedom, _BY_CHANCE)
        if (
            squares > allowed * freedom
            and np.median(sums.residual[read_in] / expected[read_in]) > _TOO_LARGE**0.5
            and sums.innovation.sum() > readings * mean_square_limit(readings, _BY_CHANCE)
            and (is_widespread or not spared)
        ):
            ratio = squares / max(sums.redundancy.sum(), ROUGH_FIT * freedom)
            yield Finding(
                "wrong"
                if is_widespread and squares > _GROSS**2 * allowed * freedom
                else "doubtful",
                f"The readings disagree by {number(round(ratio**0.5, 1))} times what their noise "
                f"allows, {evidence.span(0 if first == settled else first, periods)}: no estimate "
                "fits them all, so the spread is too small. Raise the noise level by that factor, "
                'or estimate "observations.noise_std" as an unknown. If it is right, check the '
                "sensors and the operator.",
            )
            return


def is_white(evidence: Evidence, settled: int) -> bool:
    """Are most sensors' misses too large even from one cycle to the next, unlike a lasting one?"""
    steps, pairs = (
        x[settled:, ~evidence.withheld].sum(0) for x in (evidence.steps, evidence.pairs)
    )
    return bool((steps > 2 * _TOO_LARGE * pairs).sum() > 0.75 * np.count_nonzero(pairs))


def overconfident(evidence: Evidence, settled: int) -> Iterator[Finding]:
    """Innovations that are too large together, though each is within its own spread.

    If most of that is left in the residuals, it is the readings that disagree.
    """
    sums = evidence.joint.since(settled)
    readings, squares = sums.linear_readings, sums.linear_innovation
    if not readings.any() or readings.sum() < sums.readings.sum() / 2:
        return
    if (sums.residual - sums.redundancy).sum() > (sums.innovation - sums.readings).sum() / 2:
        return
    ratio = float(np.median(squares[readings > 0] / readings[readings > 0]))
    # The excess may be that of one direction, and so one draw for each cycle.
    cycles = evidence.edges[-1] - evidence.edges[settled]
    limit = normal_limit(1)
    allowed = _TOO_LARGE * mean_square_limit(readings.sum(), limit)
    if ratio > max(allowed, mean_square_limit(cycles, limit) ** 0.5):
        yield Finding(
            "wrong" if ratio > _GROSS**2 * allowed else "doubtful",
            f"The filter is overconfident: taken together, its forecasts miss by "
            f"{number(round(ratio**0.5, 1))} times what its covariance and the noise explain. "
            f"{more_spread(evidence.result)}",
        )


def stops_short(evidence: Evidence, settled: int) -> bool:
    """Do the updates leave residuals that the joint innovations do not account for?

    Those of an exact update are never the larger of the two.
    """
    sums = evidence.joint.since(settled)
    readings, residual, joint = sums.readings.sum(), sums.residual.sum(), sums.innovation.sum()
    return bool(residual > (1 + EXACT_UPDATE) * joint and residual - joint > joint - readings)


def loose_fit(evidence: Evidence, settled: int) -> Iterator[Finding]:
    """The same as `last_fit`'s first test, for most of a long run or of its last quarter."""
    periods = len(evidence.count)
    for first in (settled, 3 * periods // 4) if evidence.edges[-1] >= FEW_CYCLES else ():
        sums = evidence.joint.since(first)
        if not (read_in := sums.readings > 0).any():
            continue
        size = math.sqrt(np.median(sums.residual[read_in] / sums.readings[read_in]))
        allowed = _LOOSE_FIT * math.sqrt(mean_square_limit(sums.readings.sum(), normal_limit(1)))
        if size > allowed:
            yield Finding(
                "wrong" if size > _GROSS * allowed else "doubtful",
                f"The estimates miss the readings that they used by {number(size)} times their "
                f"noise, {evidence.span(0 if first == settled else first, periods)}. Check the "
                "noise level, or use a scheme that iterates, as the default one does.",
            )
            return


def last_fit(evidence: Evidence, names: bool) -> Iterator[Finding]:
    """A short run's last estimate, against the readings that made it.

    Without `names`, no single reading is blamed.
    """
    result = evidence.result
    if "last_fit" not in result.attrs:
        return
    fit = json.loads(result.attrs["last_fit"])
    size, limit, sensors = fit["rest"], normal_limit(fit["readings"]), [fit["sensor"]]
    allowed = _LOOSE_FIT * math.sqrt(mean_square_limit(fit["readings"], normal_limit(1)))
    largest = fit["largest"]
    for row in np.flatnonzero(evidence.joint.readings)[-1:]:
        # The estimate follows a wrong reading, and so misses sound ones, some of them by more.
        sizes = np.nan_to_num(np.abs(read(result, "analysis_residual", slice(row, row + 1))[0]))
        sizes[evidence.withheld] = 0
        largest, order = float(sizes.max()), np.argsort(-sizes)
        sensors = order[sizes[order] >= _AS_LARGE * largest].tolist()
        if evidence.joint.linear_readings[row]:
            others = max(0.0, evidence.joint.innovation[row] - largest**2)
            size = min(size, math.sqrt(others / fit["readings"]))
    if size > allowed:
        yield Finding(
            "wrong" if size > _GROSS * allowed else "doubtful",
            f"The last estimate misses the readings that it used by {number(size)} times their "
            "noise. Check the noise level and the prior, or use a scheme that iterates, as the "
            "default one does.",
        )
    elif names and largest > _LOOSE_FIT * limit * max(1, size):
        # Among many readings, one pulls the fit only if it has a good share of the squares.
        yield Finding(
            "doubtful" if largest**2 > fit["readings"] / 4 else "consistent",
            f"The last estimate misses {evidence.name(sensors[0])} by {number(largest)} standard "
            f"deviations. Check that reading, or mark it as missing.{evidence.alike(sensors[1:])}",
        )
