"""The findings about the run as a whole: how it ended, and how it kept up with the readings."""

import json
import math
from collections.abc import Iterator

import numpy as np

from da_core.interfaces.finding import Finding
from da_core.verdict.chance import mean_square_limit, normal_limit
from da_core.verdict.evidence import Evidence
from da_core.verdict.spread import MORE_SPREAD
from da_core.wording import counted, listed, number, share

_OVERCONFIDENT = 1.5
_CAUTIOUS = 0.4
_LOOSE_FIT = 2.0
_PERSISTENT = 1.25
_BLOCKS = (4, 16, 64)
_SHORTEST_BLOCK = 5


def ending(evidence: Evidence) -> Iterator[Finding]:
    """A run that failed, stopped, or had nothing to assimilate."""
    attributes, cycles = evidence.result.attrs, int(evidence.edges[-1])
    after = f"after {counted(cycles, 'cycle')}" if cycles else "before its first cycle ended"
    if attributes.get("status") == "failed":
        reason = str(attributes.get("reason", "no reason was recorded")).rstrip(".")
        yield Finding("wrong", f"The run failed {after}: {reason}.")
    elif not evidence.used.sum():
        yield Finding("wrong", "No reading was assimilated, so the estimate is the model's alone.")
    if attributes.get("status") == "incomplete":
        yield Finding("doubtful", f"The run is unfinished, {after}. Finish it with --resume.")


def tracking(evidence: Evidence, settled: int) -> Iterator[Finding]:
    """The size of all innovations together, after the period `settled`."""
    count, squares = (
        x[:, ~evidence.withheld].sum(axis=1) for x in (evidence.count, evidence.squares)
    )
    if not count[settled:].any():
        return
    lost = evidence.lost() & (squares > 2 * count)
    lost[:settled] = False
    with_readings = np.flatnonzero(count)
    if lost[with_readings[-1]]:
        found = with_readings[~lost[with_readings]]
        since = found[-1] + 1 if len(found) and found[-1] >= settled else 0
        yield Finding(
            "wrong",
            f"The filter lost track at time {evidence.time(evidence.edges[since])}, and had not "
            f"found it by the end. {MORE_SPREAD}",
        )
        return
    if lost.any():
        first, last = np.flatnonzero(lost)[[0, -1]]
        yield Finding(
            "wrong" if lost.mean() > 0.25 else "doubtful" if lost.mean() > 0.02 else "consistent",
            f"The filter had lost track in {share(lost.mean())} of the run, "
            f"{evidence.span(first, last + 1)}. {MORE_SPREAD}",
        )
    if lost.mean() <= 0.02:
        yield from _size(evidence, settled)


def _size(evidence: Evidence, settled: int) -> Iterator[Finding]:
    # One cycle's innovations may all be one error of the forecast, so a cycle counts as one.
    cycles = evidence.count[settled:, ~evidence.withheld].sum(axis=0).max()
    ratio, limit = evidence.usual_size(settled) ** 2, normal_limit(1)
    size = f"{number(round(ratio**0.5, 2))} times what its spread and the noise explain"
    if ratio > _OVERCONFIDENT * mean_square_limit(cycles, limit):
        sentence = f"The filter is overconfident: its forecasts miss by {size}. {MORE_SPREAD}"
        yield Finding("doubtful", sentence)
    elif ratio < _CAUTIOUS * mean_square_limit(cycles, -limit):
        yield Finding(
            "doubtful",
            f"The filter is too cautious: its forecasts miss by only {size}. Check whether the "
            "noise level, the process noise or the inflation is set too high.",
        )


def persistence(evidence: Evidence, settled: int) -> Iterator[Finding]:
    """Misses that are too small for any one sensor's test, but last.

    Over a block of n cycles, n times the squared mean of independent innovations averages their
    variance. A wrong model leaves a pattern that does not average out, and so gives more.
    """
    used = ~evidence.withheld
    count, total, squares = (
        sums[settled:, used] for sums in (evidence.count, evidence.total, evidence.squares)
    )
    variance = np.maximum(1, squares.sum(axis=0) / count.sum(axis=0).clip(1))
    excesses = []
    for blocks in _BLOCKS:
        starts = np.unique(np.arange(blocks) * len(count) // blocks)
        sizes, totals = np.add.reduceat(count, starts), np.add.reduceat(total, starts)
        if cells := int((full := sizes >= _SHORTEST_BLOCK).sum()):
            ratio = float((totals**2 / sizes.clip(1) / variance)[full].mean())
            freedom = cells * evidence.independence
            limit = _PERSISTENT * mean_square_limit(freedom, normal_limit(len(_BLOCKS)))
            excesses.append((ratio / limit, ratio, int(np.median(sizes[full]))))
    excess, ratio, length = max(excesses, default=(0, 0, 0))
    if excess > 1:
        yield Finding(
            "doubtful",
            f"The forecasts miss in a lasting pattern: averaged over {counted(length, 'cycle')}, "
            f"the misses are {ratio**0.5:.1f} times what chance gives. Check the model's "
            "parameters and the sensors' positions, or add process noise.",
        )


def last_fit(evidence: Evidence) -> Iterator[Finding]:
    """A short run's last estimate, against the readings that made it."""
    result = evidence.result
    if "last_fit" not in result.attrs:
        return
    fit = json.loads(result.attrs["last_fit"])
    size, limit = fit["rest"], normal_limit(fit["readings"])
    allowed = _LOOSE_FIT * math.sqrt(mean_square_limit(fit["readings"], normal_limit(1)))
    if size > allowed:
        yield Finding(
            "wrong" if size > 2.5 * allowed else "doubtful",
            f"The last estimate misses the readings that it used by {number(size)} times their "
            "noise. Check the noise level and the prior, or use a scheme that iterates.",
        )
    elif fit["largest"] > _LOOSE_FIT * limit * max(1, size):
        # Among many readings, one pulls the fit only if it has a good share of the squares.
        yield Finding(
            "doubtful" if fit["largest"] ** 2 > fit["readings"] / 4 else "consistent",
            f"The last estimate misses {evidence.name(fit['sensor'])} by {number(fit['largest'])} "
            "times its noise. Check that reading, or mark it as missing.",
        )


def losses(evidence: Evidence) -> Iterator[Finding]:
    """Readings that were rejected or never came, members that were replaced, and lapses."""
    result, rejected = evidence.result, int(evidence.rejected.sum())
    fraction = rejected / max(1, rejected + evidence.used.sum())
    if fraction > 0.1 and rejected > 3:
        yield Finding(
            "wrong" if fraction > 0.5 else "doubtful",
            f"The filter rejected {share(fraction)} of the readings, too many to be spikes.",
        )
    if "replaced" in result and (replaced := int(result["replaced"].values.sum())):
        yield Finding(
            "doubtful",
            f"A member turned non-finite and was replaced {counted(replaced, 'time')}. "
            "Check the model's time step.",
        )
    if len(starts := np.flatnonzero(np.diff(evidence.lapses.astype(int), prepend=0) > 0)):
        times = listed([evidence.time(cycle) for cycle in starts[:5]], len(starts))
        yield Finding(
            "consistent",
            f"The forecasts missed most sensors at once after time {times}, in "
            f"{share(evidence.lapses.mean())} of the run, and then recovered. The estimate is less "
            "sure there than its spread says. More members or inflation may prevent it.",
        )
    silent = np.flatnonzero(evidence.missing == evidence.edges[-1])
    if len(silent) and evidence.edges[-1] > 1:
        names = listed([evidence.name(sensor) for sensor in silent[:5]], len(silent))
        yield Finding("consistent", f"No reading at all came from {names}.")
