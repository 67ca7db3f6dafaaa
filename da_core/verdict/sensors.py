"""The findings about sensors: stuck, spiky, off, or withheld and fitting badly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.interfaces.finding import Finding, Level
from da_core.verdict import changes
from da_core.verdict.culprits import Blame, Fault, blame, diagnose
from da_core.verdict.evidence import Evidence
from da_core.verdict.misfits import Misfits
from da_core.verdict.spikes import Spike
from da_core.wording import counted, listed, number

_NAMED = 5
_GROSS = 3.0
_MOSTLY, _NEARLY_ALL = 0.5, 0.8
_FEW_SENSORS, _FEW_MEMBERS = 5, 10
_SURE_ALONE = 9.0  # The size of a spike that needs no other sensors to compare it with.
_STRAY = 0.05  # The share of one survey's withheld readings that may be outliers.
_KINDS = {"offset": "an offset", "gain": "a wrong gain", "drift": "a drift"}


class Account(NamedTuple):
    """Findings, and whether they give a lasting misfit its cause."""

    findings: list[Finding]
    has_cause: bool


def sensor_findings(
    evidence: Evidence, misfits: Misfits, proven: Blame | None, is_noisy: bool = False
) -> Account:
    """Causes first, and then what may only follow from them.

    `proven` is from `by_parity`. If the readings as a whole are too noisy, no sensor is off.
    """
    stuck = np.flatnonzero(evidence.repeats.stuck()).tolist()
    spiky = [k for k in _spiky(evidence, misfits) if k not in stuck]
    failing, used = misfits.failing, ~evidence.withheld
    may_lag = not (stuck or proven or is_noisy or evidence.is_of_residuals)
    lags = may_lag and changes.is_followed(evidence, misfits)
    culprits = {} if lags or is_noisy else _culprits(evidence, misfits, proven, stuck, spiky)
    jumped = [] if proven or is_noisy else changes.jumping(evidence, spiky, bool(culprits))
    spiky = [k for k in spiky if k not in jumped]
    found = [*_stuck(evidence, misfits, stuck)]
    found += [changes.jump(evidence, jumped)] if jumped else []
    found += [*_spikes(evidence, spiky), *culprits.values()]

    known = [*culprits, *(k for k in (*stuck, *spiky, *jumped) if used[k])]
    failing[[*known, *stuck]] = False
    failing[used & is_noisy] = False
    if lags and not jumped:
        when, level = _when(evidence, misfits, used), _level(evidence, misfits, misfits.failing)
        worst = _worst_first(evidence, misfits, misfits.failing)
        found.append(changes.lag(evidence, worst, when, level))
    elif known and failing.any():
        cause = "it had yet to catch up" if jumped and not culprits else "it was led astray"
        sentence = (
            f"The filter also misses {counted(int(failing.sum()), 'other sensor')} "
            f"{_when(evidence, misfits, failing)}, probably because {cause}."
        )
        found.append(Finding(_level(evidence, misfits, failing), sentence))
    elif failing.any():
        found += _unexplained(evidence, misfits, failing & used)
        found += _withheld(evidence, misfits, failing & ~used)
    return Account(found, bool(lags or culprits or used[stuck].any()))


def _culprits(
    evidence: Evidence, misfits: Misfits, proven: Blame | None, stuck: list[int], spiky: list[int]
) -> dict[int, Finding]:
    """The assimilated sensors that account for the misfits, each with its finding."""
    has_cause = not evidence.withheld[[*stuck, *spiky]].all()
    for part, tests in _accounts(evidence, misfits):
        found = proven or blame(part, tests.settled, tests.failing)
        if proven or _convinces(found, part, tests, _NEARLY_ALL if has_cause else _MOSTLY):
            return {
                sensor: _faulty(part, tests, sensor, found.rivals * (sensor == found.culprits[0]))
                for sensor in found.culprits
                if sensor not in stuck and not _is_aftermath(part, tests, sensor, spiky)
            }
    return {}


def _accounts(evidence: Evidence, misfits: Misfits) -> Iterator[tuple[Evidence, Misfits]]:
    """The whole run, and then its part before the track was lost, where a cause shows best."""
    lost = np.flatnonzero(evidence.lost()[misfits.settled :])
    early = misfits.settled + (int(0.9 * lost[0]) if len(lost) else 0)
    for stop in (len(evidence.count), early):
        if misfits.wrong[:stop, ~evidence.withheld].any():
            yield evidence.until(stop), Misfits(misfits.settled, misfits.wrong[:stop])


def _convinces(found: Blame, evidence: Evidence, misfits: Misfits, needed: float) -> bool:
    """Are the culprits the only sensors that fail, or do they explain enough of the misfit?"""
    if not found.culprits:
        return False
    used = ~evidence.withheld & evidence.count.any(axis=0)
    failing = misfits.failing & used
    if used.sum() < _FEW_SENSORS and (failing == used).all():
        # One of so few always stands out. It must also follow a law.
        return found.share > needed and bool(diagnose(evidence, found.culprits[0], misfits.settled))
    return found.share > needed or set(np.flatnonzero(failing)) <= set(found.culprits)


def _spiky(evidence: Evidence, misfits: Misfits) -> list[int]:
    """The sensors with spikes, the worst first.

    A spike that may be the forecast's error counts only if the filter was doing well before it.
    """
    largest, early = evidence.spikes.largest, max(3, evidence.edges[misfits.settled])
    least = _SURE_ALONE * (len(evidence.withheld) < _FEW_SENSORS)

    def counts(spike: Spike) -> bool:
        period = int(np.searchsorted(evidence.edges, spike.cycle, "right")) - 1
        calm = spike.cycle >= early and not misfits.wrong[max(0, period - 3) : period].any()
        if not spike.cycle and evidence.result.sizes.get("member", 0) < _FEW_MEMBERS:
            return False  # The spread of so few draws from the prior may be far too small.
        return spike.certain or (calm and spike.size > least)

    spiky = [sensor for sensor, spikes in largest.items() if any(map(counts, spikes))]
    return sorted(spiky, key=lambda sensor: -largest[sensor][-1].size)


def _is_aftermath(evidence: Evidence, misfits: Misfits, sensor: int, spiky: list[int]) -> bool:
    """Is this sensor's misfit only the brief wake of a spike?"""
    return bool(spiky) and evidence.count[misfits.wrong[:, sensor], sensor].sum() < (
        0.2 * evidence.count[:, sensor].sum()
    )


def _stuck(evidence: Evidence, misfits: Misfits, sensors: list[int]) -> Iterator[Finding]:
    repeats = evidence.repeats
    for sensor in sensors[:_NAMED]:
        yield Finding(
            _level(evidence, misfits, [sensor]),
            f"{_subject(evidence, sensor)} is stuck at {repeats.value[sensor]:.6g} from time "
            f"{evidence.time(repeats.first[sensor])} to {evidence.time(repeats.last[sensor])}. "
            "Mark those readings as missing.",
        )
    if rest := sensors[_NAMED:]:
        yield Finding("doubtful", f"Also stuck: {evidence.names(rest)}.")


def _spikes(evidence: Evidence, sensors: list[int]) -> Iterator[Finding]:
    """A finding for each of the worst sensors."""
    largest = evidence.spikes.largest
    remedy = "Set observations.reject = 5, or observations.heavy_tails = true."
    for sensor in sensors[:_NAMED]:
        spikes, count = largest[sensor], int(evidence.spikes.count[sensor])
        times = listed([evidence.time(cycle) for cycle in sorted(s.cycle for s in spikes)], count)
        is_jump = all(spike.jump for spike in spikes)
        if evidence.withheld[sensor]:
            advice = "The estimate did not use it."
        elif is_jump:
            advice = "Check it for a new offset or gain from then on."
        else:
            advice, remedy = remedy, ""
        yield Finding(
            "doubtful",
            f"{_subject(evidence, sensor)} has "
            f"{counted(count, 'sudden jump' if is_jump else 'spike')}, at time {times}, "
            f"{'up to ' * (count > 1)}{number(spikes[-1].size)} standard deviations from the "
            f"{evidence.guess}. {advice}",
        )
    if rest := sensors[_NAMED:]:
        words = [
            f"{evidence.name(k)} at time {evidence.time(largest[k][-1].cycle)}" for k in rest[:20]
        ]
        yield Finding("doubtful", f"More spikes or jumps: {listed(words, len(rest), 20)}.")


def _faulty(evidence: Evidence, misfits: Misfits, sensor: int, rivals: list[int]) -> Finding:
    faults = diagnose(evidence, sensor, misfits.settled)
    when = _when(evidence, misfits, [sensor] if misfits.wrong[:, sensor].any() else slice(None))
    sentence = (
        f"{_subject(evidence, sensor)} {'fits badly' if evidence.withheld[sensor] else 'is off'}"
    )
    if faults:
        kinds = " or ".join(_law(fault) for fault in faults)
        when = evidence.span(faults[0].onset, len(evidence.count))
        sentence += f" {when}, as if by {kinds}."
        if not evidence.withheld[sensor]:
            sentence += " The fault may be larger, since the estimate follows it in part."
        sentence += " Check its calibration and position."
        if not evidence.withheld[sensor]:
            label = evidence.name(sensor).removeprefix("sensor ")
            key = f"observations.{'gain' if faults[0].kind == 'gain' else 'offset'}[{label}]"
            drift = " with a drift" * (
                faults[0].kind == "drift" or faults[0].onset > misfits.settled
            )
            sentence += f' Until then, withhold it, or estimate "{key}" as an unknown{drift}.'
    else:
        size = number(_size(evidence, misfits, [sensor]))
        sentence += (
            f" {when}, by {size} standard deviations. Check its noise level, gain and position."
        )
    if evidence.withheld[sensor]:
        sentence += (
            " If it is sound, the estimate is wrong there, perhaps from a sensor that it used."
        )
    return Finding(_level(evidence, misfits, [sensor]), sentence + evidence.alike(rivals))


def _law(fault: Fault) -> str:
    size = float(f"{fault.size:.2g}")
    if fault.kind == "gain":
        return f"a wrong gain (× {1 + size:.12g})".replace("× -", "× −")
    return f"{_KINDS[fault.kind]} ({number(size)}{' per unit of time' * (fault.kind == 'drift')})"


def _unexplained(
    evidence: Evidence, misfits: Misfits, failing: NDArray[np.bool_]
) -> Iterator[Finding]:
    if failing.any():
        yield Finding(
            _level(evidence, misfits, failing),
            f"The {evidence.guess}s miss {counted(int(failing.sum()), 'sensor')} by more than "
            f"chance {_when(evidence, misfits, failing)}, most of all "
            f"{evidence.names(_worst_first(evidence, misfits, failing)[:3])}, and no one sensor "
            "explains it. Check the model's parameters, the sensors' positions and the noise "
            "level, or add process noise.",
        )


def _withheld(
    evidence: Evidence, misfits: Misfits, failing: NDArray[np.bool_]
) -> Iterator[Finding]:
    sensors = _worst_first(evidence, misfits, failing)
    if (
        evidence.edges[-1] == 1
        and 0 < len(sensors) < _STRAY * evidence.count[0, evidence.withheld].sum()
    ):
        sentence = f"The withheld readings fit, but for those of {evidence.names(sensors)}."
        yield Finding("consistent", sentence)
    elif len(sensors) == 1:
        yield _faulty(evidence, misfits, sensors[0], [])
    elif sensors:
        yield Finding(
            _level(evidence, misfits, failing),
            f"The withheld sensors fit badly {_when(evidence, misfits, failing)}: "
            f"{evidence.names(sensors)}, by {number(_size(evidence, misfits, failing))} standard "
            "deviations. They are faulty, or the estimate is wrong where it has no readings.",
        )


Chosen = list[int] | NDArray[np.bool_] | slice


def _worst_first(evidence: Evidence, misfits: Misfits, failing: NDArray[np.bool_]) -> list[int]:
    excess = ((evidence.squares - evidence.count) * misfits.wrong).sum(axis=0)
    return sorted(np.flatnonzero(failing).tolist(), key=lambda sensor: -excess[sensor])


def _size(evidence: Evidence, misfits: Misfits, sensors: Chosen) -> float:
    """The root mean square of the innovations that fail."""
    wrong = misfits.wrong[:, sensors]
    if not wrong.any():  # The estimate followed the culprit, so only others fail.
        wrong = wrong | misfits.wrong.any(axis=1, keepdims=True)
    count = evidence.count[:, sensors][wrong].sum()
    return float(np.sqrt(evidence.squares[:, sensors][wrong].sum() / max(1, count)))


def _level(evidence: Evidence, misfits: Misfits, sensors: Chosen) -> Level:
    """A run is wrong if readings that it used are grossly off for a good part of it."""
    used = misfits.wrong[:, sensors] & ~evidence.withheld[sensors]
    lasting = used.any(axis=1).mean() > 0.25 and not evidence.rejected[sensors].any()
    weighs = evidence.squares[:, sensors][used].sum() > evidence.used.sum() / 2
    gross = _size(evidence, misfits, sensors) > _GROSS
    return "wrong" if lasting and weighs and gross else "doubtful"


def _when(evidence: Evidence, misfits: Misfits, sensors: Chosen) -> str:
    periods = np.flatnonzero(misfits.wrong[:, sensors].any(axis=1))
    return evidence.span(0 if periods[0] == misfits.settled else periods[0], periods[-1] + 1)


def _subject(evidence: Evidence, sensor: int) -> str:
    name = evidence.name(sensor)
    return f"The withheld {name}" if evidence.withheld[sensor] else f"S{name[1:]}"
