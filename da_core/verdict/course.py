"""The findings about the run as a whole: how it ended, and how it kept up with the readings."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from da_core.interfaces.finding import Finding
from da_core.verdict.chance import mean_square_limit, normal_limit
from da_core.verdict.evidence import Evidence
from da_core.verdict.spread import more_spread, remedy
from da_core.wording import counted, listed, number, share

_OVERCONFIDENT = 1.5
_CAUTIOUS = 0.4
_PERSISTENT = 1.25
_BLOCKS = (4, 16, 64)
_SHORTEST_BLOCK = 5
_START, _END, _TRIES = 0.25, 0.1, 3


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
            f"found it by the end. {more_spread(evidence.result)}",
        )
        return
    if lost.any():
        first, last = np.flatnonzero(lost)[[0, -1]]
        yield Finding(
            "wrong" if lost.mean() > 0.25 else "doubtful" if lost.mean() > 0.02 else "consistent",
            f"The filter had lost track in {share(lost.mean())} of the run, "
            f"{evidence.span(first, last + 1)}. {more_spread(evidence.result)}",
        )
    if lost.mean() <= 0.02:
        yield from _size(evidence, settled)


def _size(evidence: Evidence, settled: int) -> Iterator[Finding]:
    # One cycle's innovations may all be one error of the forecast, so a cycle counts as one.
    cycles = evidence.count[settled:, ~evidence.withheld].sum(axis=0).max()
    ratio, limit = evidence.usual_size(settled) ** 2, normal_limit(1)
    size = f"{number(round(ratio**0.5, 2))} times what its spread and the noise explain"
    advice = more_spread(evidence.result)
    if ratio > _OVERCONFIDENT * mean_square_limit(cycles, limit):
        sentence = f"The filter is overconfident: its forecasts miss by {size}. {advice}"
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


def setbacks(evidence: Evidence) -> Iterator[Finding]:
    """What a scheme says of itself, in the diagnostics `converged` and `reopened`."""
    result, cycles = evidence.result, int(evidence.edges[-1])
    if "converged" in result and len(at := np.flatnonzero(result["converged"].values == 0)):
        is_last = result["converged"].ndim != 1 or at[-1] == cycles - 1
        yield Finding(
            "doubtful",
            f"The fit stopped before it had converged{_times(evidence, at, 'converged')}, so the "
            f"{'estimate' if is_last else 'estimate there'} may be many spreads off. Lift any "
            "limit on its iterations or runs, or start from a narrower prior.",
        )
    if "reopened" in result and len(at := np.flatnonzero(result["reopened"].values > 0)):
        # From a wide prior, a filter may need several tries to find the state.
        is_early, is_late = at[-1] < cycles * _START, at[-1] >= cycles * (1 - _END)
        outcome = "It has kept track since."
        if not is_early:
            outcome = f"Distrust the estimates around then. {more_spread(result)}"
        yield Finding(
            "consistent" if is_early else "wrong" if is_late and len(at) > _TRIES else "doubtful",
            f"The filter lost track and widened its spread to find it again"
            f"{_times(evidence, at, 'reopened')}. {outcome}",
        )


def _times(evidence: Evidence, cycles: NDArray[np.intp], variable: str) -> str:
    if evidence.edges[-1] == 1 or evidence.result[variable].dims != ("time",):
        return ""
    first, last = evidence.time(cycles[0]), evidence.time(cycles[-1])
    if len(cycles) == 1:
        return f" at time {first}"
    return f" in {counted(len(cycles), 'cycle')} from time {first} to {last}"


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
            "Check that the model runs from every state that the prior allows. If it does, "
            f"{remedy(result)}.",
        )
    if len(starts := np.flatnonzero(np.diff(evidence.lapses.astype(int), prepend=0) > 0)):
        times = listed([evidence.time(cycle) for cycle in starts[:5]], len(starts))
        yield Finding(
            "consistent",
            f"The forecasts missed most sensors at once after time {times}, in "
            f"{share(evidence.lapses.mean())} of the run, and then recovered. The estimate is less "
            f"sure there than its spread says. To prevent it, {remedy(result)}.",
        )
    silent = np.flatnonzero(evidence.missing == evidence.edges[-1])
    if len(silent) and evidence.edges[-1] > 1:
        names = listed([evidence.name(sensor) for sensor in silent[:5]], len(silent))
        yield Finding("consistent", f"No reading at all came from {names}.")
