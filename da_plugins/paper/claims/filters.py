"""The kinds of claim that both filtering examples make.

A filter that ignores its readings meets none of the rules on errors. Three claims would say
nothing of a filter, and are not judged: that the sEnKF diverges with 10 or 12 members, where its
sampled covariance is singular; its error with 50 members in example 2, which is that of no
assimilation; and the LREnKF's level error in example 3, which the authors' added noise sets.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from da_plugins.paper.claims.rules import FACTOR, Claim, judged, ratio, resting_on
from da_plugins.paper.plan import FREE, Method, Size
from da_plugins.paper.scores import Scores

if TYPE_CHECKING:
    import xarray as xr

_RESAMPLES = 200


def over_seeds(
    size: Size, scores: Scores, group: Callable[[Scores], Iterator[Claim]]
) -> Iterator[Claim]:
    """The claims of `group`, each with the share of bootstrap resamples in which its rule holds."""
    rng = np.random.default_rng(0)
    draws = rng.integers(size.seeds, size=(_RESAMPLES if size.seeds > 1 else 0, size.seeds))
    others = [list(group(scores.of_seeds(seeds))) for seeds in draws]
    claims = [
        attrs.evolve(claim, share=np.mean([bool(c.agrees) for c in again]) if again else None)
        for claim, *again in zip(group(scores), *others, strict=True)
    ]
    return resting_on(f"{size.seeds} seed{'s' * (size.seeds > 1)}", size.judges_medians, claims)


def along_the_large_run(size: Size, claims: Iterator[Claim]) -> Iterator[Claim]:
    return resting_on(f"one run of {size.large} members", size.judges_diagnostics, claims)


def median_ranks(
    result: "xr.Dataset", state: Sequence[int], sensor: Sequence[int], span: str = ""
) -> Iterator[Claim]:
    for space, word, paper, percents in (
        ("state", "state", state, (80, 90, 95, 99)),
        ("sensor", "observation", sensor, (80, 90, 99)),
    ):
        ours = [float(result.get(f"median_{space}_rank_{p}", math.nan)) for p in percents]
        text = f"median {word} ranks for {', '.join(map(str, percents))}% of the energy{span}"
        yield judged(text, ", ".join(map(str, paper)), ours, ours == list(paper), "equal")


def _over_free(scores: Scores, method: Method, members: int) -> tuple[str, float]:
    text = f"{method.label}, {members} members: error ÷ that with no assimilation"
    return text, ratio(scores.median(method, members), scores.median(FREE, members))


def diverges(scores: Scores, method: Method, members: int) -> Claim:
    text, share = _over_free(scores, method, members)
    return judged(text, "diverges", share, share > FACTOR, f"fails, or above {FACTOR:g}")


def tracks(scores: Scores, method: Method, members: int, paper: str) -> Claim:
    text, share = _over_free(scores, method, members)
    return judged(text, paper, share, share < 0.5, "below 0.5")


def at_most(scores: Scores, method: Method, members: int, limit: float) -> Claim:
    ours, text = scores.median(method, members), f"{method.label}, {members} members: error"
    return judged(text, f"at most {limit:g}", ours, ours <= limit, "as stated")


def falls(scores: Scores, method: Method, few: int, many: int) -> Claim:
    factor = ratio(scores.median(method, few), scores.median(method, many))
    text = f"{method.label}: error with {few} members ÷ that with {many}"
    return judged(text, "falls", factor, factor > FACTOR, f"above {FACTOR:g}")


def alike(scores: Scores, text: str, paper: str, *pair: tuple[Method, int]) -> Claim:
    """Whether two cases both track, and have about the same error."""
    errors = [scores.median(*case) for case in pair]
    both_track = all(_over_free(scores, *case)[1] < 0.5 for case in pair)
    rule = f"within a factor of {FACTOR:g}, and both below half of no assimilation"
    return judged(text, paper, errors, both_track and max(errors) <= FACTOR * min(errors), rule)


def level(scores: Scores, method: Method, few: int, many: int) -> Claim:
    text = f"{method.label}: errors with {few} and {many} members"
    return alike(scores, text, "level", (method, few), (method, many))


def in_order(scores: Scores, members: int, *methods: Method) -> Claim:
    errors = [scores.median(method, members) for method in methods]
    text = f"{members} members: errors of the {', '.join(method.label for method in methods)}"
    rising = all(low < high for low, high in itertools.pairwise(errors))
    return judged(text, "in rising order", errors, rising, "as stated")
