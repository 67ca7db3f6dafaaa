"""Telling a real change of the state from a fault of its sensors.

An estimate that lags behind the state moves towards the readings, so it moves along the misses.
It soon has what it can take of one sensor's error, and the misses that remain do not move it.
"""

from collections import Counter

import numpy as np

from da_core.interfaces.finding import Finding, Level
from da_core.verdict.culprits import noise_scales
from da_core.verdict.evidence import Evidence, read
from da_core.verdict.misfits import Misfits
from da_core.wording import listed

_ALONG = 0.6  # The share of the misses that must lie along the estimate's motion.
_RESTLESS = 1.3  # The misses' squared changes over their squares. For white noise it is 2.
_MOST_BLOCKS, _CLEAR = 16, 10  # A block needs this excess in the squares for each sensor.
_MANY, _OFTEN = 5, 0.25  # Of spikes, a logger's are next to never jumps, and a tracer's half.
_AT_ONCE = 2  # Cycles.
_REMEDY = "Add process noise, and reject nothing."


def is_followed(evidence: Evidence, misfits: Misfits) -> bool:
    """Did the estimate move along the misses, in the periods in which sensors fail?"""
    sensors = np.flatnonzero(~evidence.withheld & evidence.count.any(axis=0))
    periods = np.flatnonzero(misfits.wrong[:, sensors].any(axis=1))
    if not len(periods) or evidence.edges[-1] < 2:
        return False
    failing = np.s_[misfits.settled :, misfits.failing & ~evidence.withheld]
    excess = (evidence.squares - evidence.count)[failing].sum()
    if (evidence.steps - 2 * evidence.pairs)[failing].sum() > _RESTLESS * excess:
        return False
    blocks = int(np.clip(excess / (_CLEAR * len(sensors)), 1, _MOST_BLOCKS))
    scales = noise_scales(evidence, misfits.settled, sensors)
    along = whole = 0.0
    for stretch in np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1):
        for block in np.array_split(stretch, max(1, blocks * len(stretch) // len(periods))):
            if not len(block):
                continue
            count, total = (x[block].sum(axis=0)[sensors] for x in (evidence.count, evidence.total))
            ends = np.array(
                [max(0, evidence.edges[block[0]] - 1), evidence.edges[block[-1] + 1] - 1]
            )
            before, after = read(evidence.result, "predicted", ends)[:, sensors]
            miss = total / np.sqrt(count.clip(1))
            motion = np.nan_to_num(after - before) * scales * np.sqrt(count)
            along += max(0.0, miss @ motion) ** 2 / max(motion @ motion, 1e-300)
            whole += miss @ miss
    return bool(along > _ALONG * whole)


def jumping(evidence: Evidence, spiky: list[int], has_culprit: bool) -> list[int]:
    """Those of the `spiky` sensors whose readings went to a new level that the others accept."""
    largest = evidence.spikes.largest
    found = [spike for spikes in largest.values() for spike in spikes]
    if len(spiky) > _MANY and np.mean([spike.jump for spike in found]) > _OFTEN:
        return spiky
    sound = [k for k in spiky if not evidence.withheld[k] and not has_culprit]
    jumps = np.array([spike.cycle for k in sound for spike in largest[k] if spike.jump])
    return [
        sensor
        for sensor in spiky
        if all((np.abs(jumps - spike.cycle) <= _AT_ONCE).any() for spike in largest[sensor])
    ]


def jump(evidence: Evidence, sensors: list[int]) -> Finding:
    """The finding for what `jumping` returns."""
    spikes = (spike for sensor in sensors for spike in evidence.spikes.largest[sensor])
    cycles = Counter(spike.cycle for spike in spikes)
    times = [evidence.time(cycle) for cycle in sorted(x for x, _ in cycles.most_common(3))]
    return Finding(
        "doubtful",
        f"The state probably changed faster than the model allows, at time "
        f"{listed(times, len(cycles))}: the readings of {evidence.names(sensors, 3)} jump, and "
        f"stay there. {_REMEDY}{_alone(sensors)}",
    )


def lag(evidence: Evidence, sensors: list[int], when: str, level: Level) -> Finding:
    """The finding for misses that the estimate followed."""
    return Finding(
        level,
        f"The state probably changed faster than the model allows, {when}: the estimate lags "
        f"behind the readings of {evidence.names(sensors, 3)}. {_REMEDY}{_alone(sensors)}",
    )


def _alone(sensors: list[int]) -> str:
    doubt = " If no other sensor reads that part of the state, a new offset would look the same."
    return doubt * (len(sensors) == 1)
