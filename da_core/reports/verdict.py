"""Whether a run worked, in a sentence. docs/reports.md lists these rules."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from da_core.plots.series import name_of
from da_core.reports.content import Verdict, counted, number, share
from da_core.reports.evidence import SPIKE, Evidence, scalar, window

if TYPE_CHECKING:
    import xarray as xr

LOST = 0.25
"""A run that had lost track in more than this share of its scored cycles is not to be trusted."""

_FEW_CYCLES = 10
_MORE_SPREAD = "Check the noise level and the prior, or add members, process noise or inflation."


def judge(result: "xr.Dataset", evidence: Evidence) -> Verdict:
    """The verdict on a run. The worst finding makes the sentence."""
    cycles, status = result.sizes["time"], result.attrs.get("status", "done")
    after = f"after {counted(cycles, 'cycle')}" if cycles else "before its first cycle ended"
    if status == "failed":
        reason = str(result.attrs.get("reason", "no reason was recorded")).rstrip(".")
        verdict = Verdict("bad", f"The run failed {after}: {reason}.")
    elif not evidence.used.sum():
        verdict = Verdict(
            "bad", "No reading was assimilated, so the estimate is the model's alone."
        )
    else:
        verdict = (
            _lost(result, evidence) or _against_truth(result) or _by_readings(result, evidence)
        )
    faults = list(_faults(result, evidence))
    if verdict.tone == "good" and faults:
        sentence = f"{verdict.sentence[:-1]}, but see the {'note' + 's' * (len(faults) > 1)} below."
        verdict = Verdict("doubtful", sentence, verdict.notes)
    if status == "incomplete":
        so_far = verdict.sentence[0].lower() + verdict.sentence[1:]
        verdict = Verdict(
            "bad" if verdict.tone == "bad" else "doubtful",
            f"The run is unfinished, {after}; so far {so_far}",
            [*verdict.notes, "Run it again with --resume to finish it."],
        )
    return attrs.evolve(verdict, notes=[*faults, *verdict.notes, *_remarks(result, evidence)])


def _lost(result: "xr.Dataset", evidence: Evidence) -> Verdict | None:
    offered = evidence.used.sum() + evidence.rejected.sum()
    if (rejected := evidence.rejected.sum() / offered) > 0.5:
        sentence = (
            f"The filter does not follow the readings: it rejected {share(rejected)} of them."
        )
        return Verdict("bad", sentence, [_MORE_SPREAD])
    lost = result["lost_track"].values > 0 if "lost_track" in result else np.zeros(1, bool)
    if lost[-1]:
        since = result["time"].values[len(lost) - np.append(lost[::-1], False).argmin()]
        sentence = f"The filter lost track at time {since:.6g}, and had not found it by the end."
        return Verdict("bad", sentence, [_MORE_SPREAD])
    if "lost_track" in result and (fraction := lost[window(result)].mean()) > LOST:
        sentence = f"The filter had lost track in {share(fraction)} of the scored cycles."
        return Verdict("bad", sentence, [_MORE_SPREAD])
    return None


def _against_truth(result: "xr.Dataset") -> Verdict | None:
    """A finding that only the truth shows: an error that the spread does not own up to."""
    error, spread = _error_and_spread(result)
    if not error > 2 * spread:
        return None
    size = f"its error of {number(error)} is far beyond its spread of {number(spread)}"
    if error > 5 * spread:
        return Verdict("bad", f"The filter's bands miss the truth: {size}.", [_MORE_SPREAD])
    size = f"its error of {number(error)} is {number(error / spread)} times its spread"
    return Verdict("doubtful", f"The filter is overconfident: {size}.", [_MORE_SPREAD])


def _error_and_spread(result: "xr.Dataset") -> tuple[float, float]:
    if "error" not in result:
        return math.nan, math.nan
    error, spread = (result[name].values[window(result)].mean() for name in ("error", "rms_spread"))
    return float(error), float(spread)


def _by_readings(result: "xr.Dataset", evidence: Evidence) -> Verdict:
    cycles, (error, spread) = result.sizes["time"], _error_and_spread(result)
    twin = f"its error is {number(error)} and its spread {number(spread)}"
    size = f"{number(round(math.sqrt(evidence.ratio), 2))} times what spread and noise explain"
    if cycles < _FEW_CYCLES or math.isnan(evidence.ratio):
        misfit = scalar(result, "residual_rmse")
        fit = f"the estimate misses the readings by {number(misfit)} (root mean square)"
        facts = twin if "error" in result else "" if math.isnan(misfit) else fit
        why = "too few to judge its tracking" if cycles < _FEW_CYCLES else "none of them scored"
        sentence = f"The filter ran {counted(cycles, 'cycle')} with readings, {why}"
        return Verdict("neutral", f"{sentence}; {facts}." if facts else f"{sentence}.")
    if evidence.ratio > 2:
        sentence = f"The filter is overconfident: its forecasts miss by {size}."
        return Verdict("doubtful", sentence, [_MORE_SPREAD])
    if evidence.ratio < 0.4:
        sentence = f"The filter is too cautious: its forecasts miss by only {size}."
        return Verdict("doubtful", sentence, ["Check whether the noise level is set too high."])
    if "error" not in result:
        return Verdict("good", f"The filter follows the readings: its forecasts miss by {size}.")
    if spread > 3 * error:
        return Verdict("doubtful", f"The filter's bands are wider than they need be: {twin}.")
    return Verdict("good", f"The filter tracks the truth about as well as it expects: {twin}.")


def _faults(result: "xr.Dataset", evidence: Evidence) -> Iterator[str]:
    """Findings that keep a run from being called good."""
    offered = ~evidence.withheld
    spikes = int(evidence.spikes[offered].sum())
    # Heavy tails give a stray one in a long run.
    if spikes > 0.001 * evidence.scored[offered].sum() and result.sizes["time"] >= _FEW_CYCLES:
        yield (
            f"The filter used {counted(spikes, 'reading')} more than {SPIKE:g} standard "
            "deviations from the forecast. If these are spikes, set observations.reject = 5."
        )
    if suspects := suspect_sensors(evidence):
        names = ", ".join(name_of(result, "sensor", i) for i in suspects[:5])
        more = f" and {len(suspects) - 5:,} more" * (len(suspects) > 5)
        yield (
            f"Out of line with the other sensors: {names}{more}. "
            "Check the position, calibration and noise level of each."
        )
    rejected = evidence.rejected.sum()
    if 0.1 < (fraction := rejected / max(1, rejected + evidence.used.sum())) <= 0.5:
        yield f"The filter rejected {share(fraction)} of the readings, too many to be spikes."
    if "lost_track" in result and result.sizes["time"]:
        lost = result["lost_track"].values > 0
        if not lost[-1] and 0.02 < (fraction := lost[window(result)].mean()) <= LOST:
            yield f"The filter lost track in {share(fraction)} of the scored cycles, and recovered."
    if "replaced" in result and (replaced := int(result["replaced"].values.sum())):
        yield (
            f"A member turned non-finite and was replaced {counted(replaced, 'time')}. "
            "Check the model's time step."
        )


def suspect_sensors(evidence: Evidence) -> list[int]:
    """The sensors that miss their forecasts by much more than the rest do, the worst first."""
    enough = evidence.scored >= 30
    typical = float(np.median(evidence.squares[enough])) if enough.any() else math.nan
    noisy = evidence.squares > max(3.0, 3 * typical)
    biased = np.abs(evidence.bias) > max(1.0, math.sqrt(typical))
    refused = evidence.rejected / np.maximum(1, evidence.rejected + evidence.used)
    usual = float(np.median(refused)) if len(refused) else 0.0
    shunned = (evidence.rejected >= 10) & (refused > max(0.2, 3 * usual))
    found = np.flatnonzero((enough & (noisy | biased)) | shunned)
    return sorted(map(int, found), key=lambda i: (-refused[i], -evidence.squares[i]))


def _remarks(result: "xr.Dataset", evidence: Evidence) -> Iterator[str]:
    """What a reader needs in order to weigh the verdict."""
    times = result["time"].values
    silent = np.flatnonzero(evidence.missing == len(times))
    if len(silent) and len(times) > 1:
        names = ", ".join(name_of(result, "sensor", i) for i in silent[:5])
        yield f"No reading at all came from {names}{', …' if len(silent) > 5 else '.'}"
    if "window" in result.attrs and len(times) and times[-1] < result.attrs["window"][0]:
        yield "The run ended before its scoring window, so this verdict rests on all its cycles."
    if result.attrs.get("readings") == "simulated":
        yield "The readings are simulated, not measured."
    elif "error" not in result and len(times):
        advice = " Set observations.withhold to test it on sensors that it does not use."
        yield (
            "There is no truth to compare with, and a filter can fit the readings with a wrong "
            "state." + advice * ("withheld" not in result)
        )
