"""A model's tangent and noise, learned with no more runs in a cycle than there are members.

The runs go to the covariance's leading directions, and to a few random mixtures of the others. What
is left is moved by fitted tangents, as far as those predicted the mixtures.
"""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.optimize import nnls

from da_core import Array
from da_core.algebra import reciprocal, squares
from da_core.derivatives import Replay, agree
from da_plugins.lowrank.carried.motion import LinearForecast
from da_plugins.lowrank.carried.samples import pooled
from da_plugins.lowrank.carried.secants import Secants
from da_plugins.lowrank.carried.stencil import best_stride, by_stencil

FEWEST_MEMBERS = 4
"""Two pairs, whose difference is one sample of the noise."""

_TEST_EVERY = 8  # Cycles, for noise or curvature in a model that has shown none.
_FEWEST_MIXTURES = 2
_LASTING = 2  # A guessed variance is raised by so many times the share that the guess missed.
_ERROR_CYCLES = 3  # Over which the errors of a linear model's fitted tangent are pooled.
_NEGLIGIBLE = 1e-7  # A direction's length, beside that of the longest.


class Directions(NamedTuple):
    """Changes to try, each as long as a sample of the covariance. See `Probes` for the last two.

    Args:
        weights: With random signs, these combine the rows into such a sample.
    """

    rows: Array
    weights: Array
    mixtures: NDArray[np.bool_]
    untried: float


@attrs.define(eq=False)
class Probes:
    """What one cycle's runs showed.

    Args:
        before: Changes of the state.
        after: The changes that they led to, free of noise.
        starts: States less the mean, whose forecasts are `ends`.
        ends: Those forecasts, each with its own draw of the noise.
        failed: The number of runs that were not finite.
        mixtures: Which rows of `before` are random mixtures of the lesser directions.
        untried: The variance of those directions that is left, over that of a mixture.
        spare: Contrasts of the members that try no direction, and those of their forecasts.
    """

    before: Array
    after: Array
    starts: Array
    ends: Array
    failed: int
    mixtures: NDArray[np.bool_]
    untried: float = 0.0
    spare: tuple[Array, Array] | None = None


def by_probing(
    replay: Replay,
    mean: Array,
    rows: Array,
    members: int,
    rank: int,
    memory: dict[str, Any],
    rng: Generator,
) -> tuple[LinearForecast, int] | None:
    """The motion, and the number of failed runs. `None` if the model's noise cannot be repeated."""
    memory, variances = dict(memory), squares(rows)
    probe = _in_pairs if memory.get("noisy") else _at_once
    if (probes := probe(replay, mean, rows, members, memory, rng)) is None:
        return None
    if not len(probes.ends):
        return LinearForecast(mean, rows, [], replay.runs, None, memory), members

    # Each change is split into a combination of the probes, and a part that none has tried.
    spare, reached = probes.spare or (rows[:0], rows[:0])
    asked = np.concatenate([rows, probes.starts, spare])
    unit = reciprocal(np.sqrt(variances))
    shares = (asked * unit) @ np.linalg.pinv(probes.before * unit, _NEGLIGIBLE)
    untried, errors = asked - shares @ probes.before, rows[:0]
    if probes.mixtures.any():
        interval = replay.stop - replay.start
        untried, errors = _predicted(probes, untried, rows, interval, rank, memory)
    moved, starts, linear = np.split(
        shares @ probes.after + untried, [len(rows), len(rows) + len(probes.starts)]
    )

    ends, count = probes.ends - starts, len(probes.ends)
    centre, noise = ends[0] + (ends - ends[0]).mean(axis=0), list[Any]()
    if len(spare):
        memory["linear"] = agree(reached + centre, linear + centre, np.sqrt(squares(moved)))
    if is_curved := _is_curved(memory):
        # These errors are kept as they are. Shrunk towards noise, they would feed the directions
        # that the flow damps, in every cycle anew.
        misses = reached - linear
        noise = [np.concatenate([errors, misses / math.sqrt(len(probes.before) + len(spare))]).T]
        missed = squares(misses) / max(len(spare), 1)
    else:
        missed = squares(errors)
        if len(errors):
            noise, memory["errors"] = pooled(
                memory.get("errors"), errors, len(errors), variances, _ERROR_CYCLES
            )
    if count > 1:
        samples = (ends - centre) * math.sqrt((1 + 1 / count) / (count - 1))
        factors, memory["noise"] = pooled(memory.get("noise"), samples, count - 1, variances)
        noise += factors
    motion = LinearForecast(centre, moved, noise, replay.runs, None, memory)
    motion.missed, motion.is_curved = missed if missed.any() else None, is_curved
    return motion, probes.failed


def _is_curved(memory: dict[str, Any]) -> bool:
    return not (memory.get("linear", True) or memory.get("noisy"))


def _predicted(
    probes: Probes, untried: Array, rows: Array, interval: float, rank: int, memory: dict[str, Any]
) -> tuple[Array, Array]:
    """What the model makes of the changes `untried`, and a root of that prediction's error.

    There are three guesses: no change, the tangent fitted to all cycles so far, and this cycle's
    stencil. Each is weighted by how well it predicts the mixtures without having seen them (stacked
    regression). So a tangent that has stopped predicting is dropped at once.
    """
    before, after, held, variances = probes.before, probes.after, probes.mixtures, squares(rows)
    sizes = np.sqrt(variances + squares(after) / len(after) + probes.ends.var(axis=0))
    if "secants" in memory:
        secants = Secants(**memory["secants"])
    else:
        secants = Secants.none(np.select([variances > 0, sizes > 0], [variances**0.5, sizes], 1.0))
    remembered, scale = secants.applied(before, interval), secants.scale
    secants = secants.fitted(before, after - remembered, interval)
    memory["secants"] = attrs.asdict(secants.limited(rank, rows), recurse=False)
    memory["fits"] = memory.get("fits", 0) + 1
    if memory["fits"].bit_count() == 1:
        memory["stride"] = best_stride(before / scale, after / scale)
    left_out, local = by_stencil(before / scale, after / scale, untried / scale, memory["stride"])

    # What the model leaves as it is, such as a parameter, needs no guess.
    moves = (np.abs(after - before) > _NEGLIGIBLE * sizes).any(axis=0)
    unit, trials = moves * reciprocal(sizes), np.array([before, remembered, left_out * scale])
    trials, truth = trials[:, held], after[held]
    weights = nnls((trials * unit).reshape(len(trials), -1).T, (truth * unit).ravel())[0]
    weights /= max(weights.sum(), 1.0)
    misses = moves * (truth - np.tensordot(weights, trials, 1))
    missed, whole = (float(squares(each) @ unit**2) for each in (misses, truth))
    guess = np.tensordot(weights, [untried, secants.applied(untried, interval), local * scale], 1)
    if _is_curved(memory):  # Or else a direction that begins to grow would go unnoticed.
        guess *= math.sqrt(1 + _LASTING * (missed / whole if missed < whole else 1.0))
    return np.where(moves, guess, untried), math.sqrt(probes.untried / len(misses)) * misses


def _directions(rows: Array, count: int, mostly_mixed: bool, rng: Generator) -> Directions:
    """At most `count` directions of the covariance, in units of each component's spread.

    The leading eigenvectors are tried as they are. If they are to be `mostly_mixed`, only those are
    that hold more variance than a mixture would stand for.
    """
    scaled = rows * reciprocal(np.sqrt(squares(rows)))
    variances, turn = np.linalg.eigh(scaled @ scaled.T)
    kept = np.flatnonzero(variances > _NEGLIGIBLE**2 * variances.max(initial=0.0))[::-1]
    variances, turn, leading, untried = variances[kept], turn.T[kept], len(kept), 0.0
    # An eigenvector's sign is arbitrary, and must not depend on rounding.
    turn *= np.copysign(1.0, turn @ rng.standard_normal(len(rows)))[:, None]
    shares = variances / variances.sum()
    if len(kept) > count:
        rest = np.cumsum(shares[::-1])[::-1]
        is_leading = shares[:count] * np.arange(count, 0, -1) > mostly_mixed * rest[:count]
        is_leading[-min(_FEWEST_MIXTURES, (count + 1) // 2) :] = False
        leading = int(is_leading.argmin())
        mixes = np.linalg.qr(rng.standard_normal((len(kept) - leading, count - leading)))[0].T
        turn, shares = np.concatenate([turn[:leading], mixes @ turn[leading:]]), shares[:count]
        shares[leading:] = rest[leading] / (count - leading)
        untried = rest[leading] * (len(kept) - count) / (len(kept) - leading)
    lengths = np.linalg.norm(turn @ scaled, axis=1, keepdims=True) / math.sqrt(variances.sum())
    return Directions(turn @ rows / lengths, shares**0.5, np.arange(len(turn)) >= leading, untried)


def _at_once(
    replay: Replay, mean: Array, rows: Array, members: int, memory: dict[str, Any], rng: Generator
) -> Probes:
    """One call: members that sample the covariance, and a regression of their forecasts on them.

    Unlike a short step, that sees where the model saturates. The members span one direction fewer
    than they could, and what the regression leaves shows the curvature. Now and then the call's
    last row repeats its first, to show whether there is noise.
    """
    testing, is_linear = not memory.get("untested", 0), memory.get("linear", False)
    memory["untested"] = (memory.get("untested", 0) + 1) % _TEST_EVERY
    count, spare = members - testing, testing or not is_linear
    # A linear model's tangent stays, so that mixtures teach it even while they are missed.
    directions, weights, mixtures, untried = _directions(rows, count - 1 - spare, is_linear, rng)
    pattern, lengths = _pattern(count, len(weights), rng), math.sqrt(count - 1) * weights[:, None]
    states = replay.model.constrain(mean + pattern @ (lengths * directions))
    moved = replay.forecast(np.concatenate([states, states[:testing]]))
    healthy = np.asarray(np.isfinite(moved).all(axis=1))
    failed, healthy, nothing = int(np.sum(~healthy)), healthy[:count], rows[:0]
    memory["noisy"] = testing and not agree(moved[0], moved[-1], np.sqrt(squares(rows)))
    starts, ends = states[healthy] - mean, moved[:count][healthy]
    if len(ends) < 2:
        return Probes(nothing, nothing, nothing, nothing, failed, mixtures[:0])
    if memory["noisy"]:  # Until pairs tell it from the tangent, the whole change counts as noise.
        return Probes(nothing, nothing, starts, ends, failed, mixtures[:0])
    design = np.column_stack([np.ones(len(ends)), pattern[healthy]])
    contrasts = np.linalg.qr(design, "complete")[0].T[1:]
    before, after = contrasts @ starts, contrasts @ (ends - ends[0])
    tried = min(len(weights), len(contrasts))
    return Probes(
        before[:tried] / lengths[:tried],
        after[:tried] / lengths[:tried],
        starts.mean(axis=0)[None],
        ends[:1] + (ends - ends[0]).mean(axis=0),
        failed,
        mixtures[:tried],
        untried,
        (before[tried:], after[tried:]),
    )


def _pattern(members: int, directions: int, rng: Generator) -> Array:
    """Orthonormal columns that sum to zero.

    Where there is room the members are opposite pairs, so that no curvature passes for a slope.
    """
    if 2 * directions <= members:
        half = rng.standard_normal((members // 2, directions))
        columns = np.concatenate([half, -half, np.zeros((members % 2, directions))])
    else:
        columns = rng.standard_normal((members, directions))
    return np.asarray(np.linalg.qr(columns - columns.mean(axis=0))[0])


def _in_pairs(
    replay: Replay, mean: Array, rows: Array, members: int, memory: dict[str, Any], rng: Generator
) -> Probes | None:
    """Two calls with the same noise, on opposite sides of the mean.

    A pair's difference is free of noise, and its sum is free of the tangent.
    """
    testing, count = not memory.get("repeats"), members // 2
    directions, _, mixtures, untried = _directions(rows, count - testing, True, rng)
    changes, held = np.zeros((count, len(mean))), np.zeros(count, dtype=np.bool_)
    tried = np.arange(count) < len(directions)
    changes[tried], held[tried] = directions, mixtures
    sides = [replay.model.constrain(mean + sign * changes) for sign in (1, -1)]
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
    tried &= kept
    before, after = (sides[0] - sides[1])[tried] / 2, (ahead[tried] - behind[tried]) / 2
    starts, ends = (sides[0] + sides[1])[kept] / 2 - mean, (ahead[kept] + behind[kept]) / 2
    return Probes(before, after, starts, ends, int(np.sum(~healthy)), held[tried], untried)
