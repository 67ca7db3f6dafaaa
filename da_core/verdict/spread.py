"""The findings about the spread: that it runs away, or that the truth lies outside it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core.interfaces.finding import Finding
from da_core.interfaces.scheme import AnalysisScheme
from da_core.pieces import scoring_window
from da_core.verdict.chance import FEW_CYCLES, LARGEST
from da_core.verdict.evidence import read
from da_core.wording import listed, name_of, number

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES = 24
_GROWTH = 3.0
_WELL_KNOWN = 0.1
_ROUNDING, _DORMANT = 1e-12, 1e-3
_GROSS = 10.0
_MIXED = 0.5**0.5  # Of the spread: giving the members like labels takes half of their variance.
_SMALL = 0.01  # Of the largest spread.
_FEW_COMPONENTS = 256  # A larger state is taken to be a field, which has one unit.


def more_spread(result: "xr.Dataset") -> str:
    """What to do about forecasts that miss."""
    return f"Check the noise level and the prior. If they are right, {remedy(result)}."


def remedy(result: "xr.Dataset") -> str:
    """What the run's scheme suggests for a filter that goes astray."""
    return str(result.attrs.get("remedy", AnalysisScheme.remedy))


def runaway(result: "xr.Dataset") -> Iterator[Finding]:
    """A spread that has run away by the last reading, or that did so grossly and came back."""
    if "innovation_ratio" not in result or "rms_spread" not in result:
        return
    (read_at,) = np.nonzero(np.isfinite(result.variables["innovation_ratio"].values))
    if not len(read_at):
        return
    end, peak = read_at[-1], read_at[result.variables["rms_spread"].values[read_at].argmax()]
    found = list(_runaway(result, end + 1, _GROWTH))
    yield from found or _runaway(result, peak + 1, _GROWTH * _GROSS)


def _runaway(result: "xr.Dataset", cycles: int, least: float) -> Iterator[Finding]:
    """Components whose spread outgrows both its start and anything that diffusion gives.

    Where no reading holds it, process noise widens a spread like the root of the time. That is
    honest. Inflation or an unstable filter widens it exponentially.
    """
    times = result.variables["time"].values[:cycles]
    if len(times) < FEW_CYCLES or times[-1] == times[0]:
        return
    age = times - times[0] + (times[-1] - times[0]) / (len(times) - 1)
    early = np.geomspace(age[-1] / 20, age[-1] / 2, _SAMPLES)
    rows = np.unique(np.searchsorted(age, early).clip(max=len(age) - 1))
    late = np.unique(np.linspace(0.95 * (len(age) - 1), len(age) - 1, 5).round().astype(int))
    spreads = read(result, "spread", np.concatenate([[0], rows, late]))
    means = np.abs(read(result, "mean", np.array([0, rows[len(rows) // 2], late[-1]])))
    first, sampled, last = spreads[0], spreads[1 : -len(late)], np.median(spreads[-len(late) :], 0)

    # The most that each component could have by diffusion, from the largest spread that it has had.
    widest = np.maximum(first, np.maximum.accumulate(sampled))
    widest[widest <= _ROUNDING * np.maximum(first.max(), means[0])] = np.inf
    allowed = (widest * np.sqrt(age[-1] / age[rows])[:, None]).min(axis=0)
    excess = last / allowed
    # Like particles that mix lose their labels, and then only the swarm as a whole has a spread.
    if (kept := result.attrs.get("relabelled_spread", 1.0)) < _MIXED:
        known = np.isfinite(allowed)
        if kept * np.linalg.norm(last[known]) <= least * np.linalg.norm(allowed[known]):
            return
    # A quantity that grows, such as a population, takes its spread along and stays well known.
    before, after = spreads[[1 + len(rows) // 2, -1]] / means[1:].clip(1 / LARGEST)
    excess[(before < _WELL_KNOWN) & (after < 2 * before)] = 0
    # A part of the state that an input wakes starts from next to nothing, and stays modest.
    excess[(first < _DORMANT * first.max()) & (last < first.max())] = 0
    running = np.flatnonzero(excess > least)
    if not len(running):
        return
    running = running[np.argsort(-excess[running])]
    worst = int(running[0])
    since, low = 0, np.inf
    for row in np.unique(np.linspace(0, len(age) - 1, 100).astype(int)):
        value = read(result, "spread", slice(row, row + 1))[0, worst]
        low = min(low, value)
        if value <= 2 * low or not low:
            since, low = row, low or value
    names = listed([name_of(result, "state", int(k)) for k in running[:3]], len(running))
    yield Finding(
        "wrong" if excess[worst] > _GROWTH * _GROSS else "doubtful",
        f"The spread runs away from time {times[since]:.10g} on, in {names}: it grows from "
        f"{number(low)} to {number(spreads[-1, worst])}. Use less inflation "
        "or another scheme, or add a sensor that reads this part of the state.",
    )


def against_truth(result: "xr.Dataset") -> Iterator[Finding]:
    """An error that the spread does not own up to, in the scoring window or any later quarter.

    The error may be one lasting draw, so the limits are those of a single normal number.
    """
    if "error" not in result or not (cycles := result.sizes["time"]):
        return
    error, spread, times = (
        result.variables[name].values for name in ("error", "rms_spread", "time")
    )
    parts = [slice(cycles * k // 4, cycles * (k + 1) // 4) for k in (1, 2, 3)]
    parts += [scoring_window(result)] if "window" in result.attrs else []
    sizes = [(error[p].mean(), spread[p].mean(), p) for p in parts if p.stop > p.start]
    missed, claimed, part = max(sizes, key=lambda size: size[0] / max(size[1], 1 / LARGEST))
    if missed > 3.3 * claimed:
        yield Finding(
            "wrong" if missed > 5 * claimed else "doubtful",
            f"The filter is overconfident: from time {times[part.start]:.10g} to "
            f"{times[part.stop - 1]:.10g} its error against the truth is {number(missed)}, and its "
            f"spread only {number(claimed)}. {more_spread(result)}",
        )
    elif result.sizes["state"] <= _FEW_COMPONENTS:
        yield from _small_components(result)


def _small_components(result: "xr.Dataset") -> Iterator[Finding]:
    """The same for components in units so small that the error of the whole state hides them."""
    last = result.sizes["time"] - 1
    rows = np.unique(np.linspace(last / 2, last, _SAMPLES).round().astype(int))
    claimed = read(result, "spread", rows).mean(axis=0)
    if not (is_small := claimed < _SMALL * claimed.max()).any():
        return
    truth = read(result, "truth", rows)
    if "nearest_truth" in result:
        nearest = read(result, "nearest_truth", rows)
        truth = np.where(np.isnan(nearest), truth, nearest)
    missed = np.abs(read(result, "mean", rows) - truth).mean(axis=0)
    least = np.maximum(claimed, _ROUNDING * np.abs(truth).max(axis=0)).clip(1 / LARGEST)
    excess = is_small * missed / least
    if excess[worst := int(excess.argmax())] > 5:
        yield Finding(
            "doubtful",
            f"The filter is overconfident in {name_of(result, 'state', worst)}: in the second half "
            f"of the run its error against the truth is {number(missed[worst])}, and its spread "
            f"only {number(claimed[worst])}. {more_spread(result)}",
        )
