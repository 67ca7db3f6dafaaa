"""A model's tangent and noise, learned with no more runs in a cycle than there are members."""

import math
from typing import Any

import attrs
import numpy as np

from da_core import Array, Ensemble
from da_core.algebra import reciprocal, squares
from da_core.derivatives import Replay, agree
from da_plugins.lowrank.carried.frames import frame
from da_plugins.lowrank.carried.motion import LinearForecast
from da_plugins.lowrank.carried.samples import pooled
from da_plugins.lowrank.carried.secants import Secants

FEWEST_MEMBERS = 4
"""Two pairs, whose difference is one sample of the noise."""

_TEST_EVERY = 8  # Cycles, for noise in a model that has shown none.


@attrs.define(eq=False)
class Probes:
    """What one cycle's runs showed.

    Args:
        before: Changes of the state, scaled so that beforeᵀ before samples the covariance.
        after: The changes that they led to, free of noise.
        starts: States less the mean, whose forecasts are `ends`.
        ends: Those forecasts, each with its own draw of the noise.
        failed: The number of runs that were not finite.
        freedom: The number of independent changes.
    """

    before: Array
    after: Array
    starts: Array
    ends: Array
    failed: int
    freedom: int = 0


def by_probing(
    replay: Replay, mean: Array, rows: Array, members: int, rank: int, memory: dict[str, Any]
) -> tuple[LinearForecast, int] | None:
    """The motion, and the number of failed runs. `None` if the model's noise cannot be repeated."""
    memory, interval = dict(memory), replay.stop - replay.start
    std = np.sqrt(squares(rows))
    probes = (_in_pairs if memory.get("noisy") else _at_once)(replay, mean, rows, members, memory)
    if probes is None:
        return None
    if not len(probes.ends):
        return LinearForecast(mean, rows, [], replay.runs, None, memory), members
    before, after = probes.before, probes.after
    weights = reciprocal(std**2 + squares(after) + probes.ends.var(axis=0))
    if "secants" in memory:
        secants = Secants(**memory["secants"])
    else:
        secants = Secants.none(np.where(weights > 0, np.sqrt(reciprocal(weights)), 1.0))

    asked = np.concatenate([rows, probes.starts])
    moved, noise = secants.applied(asked, interval), list[Any]()
    missed = None
    if len(before):
        predicted = secants.applied(before, interval)
        misses = after - predicted
        trust = _trust(predicted, misses, weights, memory)
        secants, basis, gain = secants.fitted(before, misses, interval)
        misses += (1 - trust) * predicted

        def correction(changes: Array) -> Array:
            return np.asarray(interval * (changes / secants.scale) @ basis.T @ gain @ misses)

        moved = trust * moved + correction(asked)
        # The directions that were not tried will be missed by as much as those that were.
        reached = min(probes.freedom, len(rows))
        if reached < len(rows):
            errors = math.sqrt(1 - reached / len(rows)) * misses
        else:  # What no tangent explains, which the fit has hidden in `reached` of the probes.
            spare = max(probes.freedom - reached, 1)
            errors = math.sqrt(probes.freedom / spare) * (misses - correction(before))
        noise, memory["errors"] = pooled(memory.get("errors"), errors, len(errors), std**2)
        missed = squares(errors)
        memory["secants"] = attrs.asdict(secants.limited(rank, rows), recurse=False)

    ends, count = probes.ends - moved[len(rows) :], len(probes.ends)
    centre = ends[0] + (ends - ends[0]).mean(axis=0)
    if count > 1:
        samples = (ends - centre) * math.sqrt((1 + 1 / count) / (count - 1))
        factors, memory["noise"] = pooled(memory.get("noise"), samples, count - 1, std**2)
        noise += factors
    motion = LinearForecast(centre, moved[: len(rows)], noise, replay.runs, None, memory, missed)
    return motion, probes.failed


def _at_once(
    replay: Replay, mean: Array, rows: Array, members: int, memory: dict[str, Any]
) -> Probes:
    """One call. Now and then its last member repeats the first, to show whether there is noise."""
    testing = not memory.get("untested", 0)
    memory["untested"] = (memory.get("untested", 0) + 1) % _TEST_EVERY
    changes = _sample(members - testing, rows, memory, centred=True)
    states = replay.model.constrain(mean + changes[np.arange(members) % len(changes)])
    moved = replay.forecast(states)
    healthy = np.asarray(np.isfinite(moved).all(axis=1))
    failed, nothing = int(np.sum(~healthy)), np.empty((0, len(mean)))
    memory["noisy"] = testing and not agree(moved[0], moved[-1], np.sqrt(squares(rows)))
    healthy[-1] &= memory["noisy"] or not testing
    starts, moved = states[healthy] - mean, moved[healthy]
    if len(moved) < 2:
        return Probes(nothing, nothing, nothing, nothing, failed)
    if memory["noisy"]:  # Until pairs tell it from the tangent, the whole change counts as noise.
        return Probes(nothing, nothing, starts, moved, failed)
    start, end = starts.mean(axis=0, keepdims=True), moved.mean(axis=0, keepdims=True)
    scale = (len(moved) - 1) ** -0.5
    before, after = scale * (starts - start), scale * (moved - end)
    return Probes(before, after, start, end, failed, len(moved) - 1)


def _in_pairs(
    replay: Replay, mean: Array, rows: Array, members: int, memory: dict[str, Any]
) -> Probes | None:
    """Two calls with the same noise, on opposite sides of the mean.

    A pair's difference is free of noise, and its sum is free of the tangent.
    """
    testing = not memory.get("repeats")
    changes = _sample(members // 2 - testing, rows, memory, centred=False)
    if testing:
        changes = np.concatenate([changes, np.zeros((1, len(mean)))])
    sides: list[Ensemble] = [replay.model.constrain(mean + sign * changes) for sign in (1, -1)]
    try:
        ahead, behind = (replay.forecast(side) for side in sides)
    except Exception:
        if testing:  # It may insist on the whole ensemble. Any other fault will show again.
            return None
        raise
    if testing and not agree(ahead[-1], behind[-1], np.sqrt(squares(rows))):
        return None
    memory["repeats"] = True
    healthy = np.asarray(np.isfinite([ahead, behind]).all(axis=2))
    kept = healthy[0] & healthy[1]
    apart = kept & (np.arange(len(kept)) < len(kept) - testing)
    scale = 0.5 / math.sqrt(max(apart.sum(), 1))
    before, after = (sides[0] - sides[1])[apart], ahead[apart] - behind[apart]
    starts, ends = (sides[0] + sides[1])[kept] / 2 - mean, (ahead[kept] + behind[kept]) / 2
    failed = int(np.sum(~healthy))
    return Probes(scale * before, scale * after, starts, ends, failed, len(before))


def _sample(count: int, rows: Array, memory: dict[str, Any], centred: bool) -> Array:
    """Samples of the covariance, in the directions after those of the last cycle."""
    turn = memory.get("turn", 0)
    memory["turn"] = (turn + count - centred) % max(len(rows), 1)
    return frame(count, len(rows), turn, centred) @ rows


def _trust(predicted: Array, misses: Array, weights: Array, memory: dict[str, Any]) -> Array:
    """The factor on the old tangent's predictions that leaves their misses uncorrelated with them.

    Without it, a miss that only moves variance elsewhere would count as new variance. It departs
    from 1 in the components that have lately been missed.
    """
    missed = squares(misses) * weights
    memory["missed"] = missed = missed + 0.8 * memory.get("missed", 0.0)
    suspect = np.minimum(missed, np.mean(missed)) * predicted
    size = float(squares(suspect) @ weights)
    slope = float(np.einsum("ij,ij->j", suspect, misses) @ weights) / size if size > 0 else 0.0
    return np.asarray(np.clip(1 + slope * np.minimum(missed, np.mean(missed)), 0.0, 1.0))
