"""The kinds of claim that both filtering examples make."""

import math
from collections.abc import Iterator, Mapping, Sequence

import attrs

from da_plugins.paper.claims.rules import Claim, judged, near_rank, ratio, resting_on, within_factor
from da_plugins.paper.findings import Findings
from da_plugins.paper.plan import FREE, LOCALIZED, LRENKF, SENKF, Method, Size
from da_plugins.paper.scores import Scores
from da_plugins.paper.studies import TIMED_MEMBERS


def over_seeds(size: Size, claims: Iterator[Claim]) -> Iterator[Claim]:
    return resting_on(f"{size.seeds} seed{'s' * (size.seeds > 1)}", size.judges_medians, claims)


def along_the_large_run(size: Size, claims: Iterator[Claim]) -> Iterator[Claim]:
    return resting_on(f"one run of {size.large} members", size.judges_diagnostics, claims)


def median_ranks(findings: Findings, paper: Mapping[str, Mapping[int, int]]) -> Iterator[Claim]:
    for space, word in (("state", "state"), ("sensor", "observation")):
        for percent, rank in paper[space].items():
            ours = float(findings.diagnostics.get(f"median_{space}_rank_{percent}", math.nan))
            yield near_rank(f"median {word} rank for {percent}% of the energy", rank, ours)


def cycle_times(findings: Findings, senkf: float, lrenkf: float) -> Iterator[Claim]:
    ours = [findings.milliseconds[method.name] for method in (SENKF, LRENKF[99])]
    for name, paper, time in zip(("sEnKF", "LREnKF"), (senkf, lrenkf), ours, strict=True):
        text = f"milliseconds for a cycle of the {name} with {TIMED_MEMBERS} members"
        yield Claim(text, f"{paper:g}", f"{time:.2g}", None, "none: other hardware", "CPU time")
    claim = within_factor(
        "time of the LREnKF ÷ the sEnKF", round(lrenkf / senkf, 1), ours[1] / ours[0]
    )
    yield attrs.evolve(claim, basis="CPU time")


def diverges(scores: Scores, method: Method, members: int) -> Claim:
    runs, lost = len(scores.errors(method, members)), scores.diverged(method, members)
    return Claim(
        f"the {method.label} with {members} members",
        "diverges",
        f"{lost} of {runs} diverge" if runs else "not run",
        2 * lost > runs if runs else None,
        "most runs fail, or do no better than no assimilation",
    )


def survives(scores: Scores, method: Method, members: int) -> Claim:
    claim = diverges(scores, method, members)
    return attrs.evolve(
        claim,
        paper="does not diverge",
        agrees=None
        if claim.agrees is None
        else 2 * scores.diverged(method, members) < len(scores.errors(method, members)),
        rule="most runs do better than no assimilation",
    )


def tracks(scores: Scores, method: Method, members: int, paper: str) -> Claim:
    share = ratio(scores.median(method, members), scores.median(FREE, members))
    text = f"error of the {method.label} with {members} members ÷ that with no assimilation"
    return judged(text, paper, share, share < 0.5, "below 0.5")


def members_needed(scores: Scores, method: Method, error: float, paper: int) -> Claim:
    """The smallest size of the sweep whose median, as the paper rounds it, is at most `error`."""
    sizes = scores.members(method)
    enough = [count for count in sizes if round(scores.median(method, count), 2) <= error]
    text = f"members that the {method.label} needs for a median error of {error:g}"
    claim = within_factor(text, paper, enough[0] if enough else math.inf, 1.5)
    return claim if enough else attrs.evolve(claim, ours=f"over {sizes[-1]}")


def change(scores: Scores, method: Method, members: Sequence[int], paper: str) -> Claim:
    """Whether the error "falls" between two sizes, or is "level"."""
    few, many = members
    factor = ratio(scores.median(method, few), scores.median(method, many))
    text = f"error of the {method.label} with {few} members ÷ that with {many}"
    if paper == "falls":
        return judged(text, "falls with more members", factor, factor > 1.5, "above 1.5")
    return judged(text, "level", factor, 1 / 1.5 <= factor <= 1.5, "1, within a factor of 1.5")


def localization(scores: Scores) -> Iterator[Claim]:
    for method, members in LOCALIZED:
        widths = scores.half_widths(method, members)
        best = min((scores.median(method, members, width) for width in widths), default=math.nan)
        plain = scores.median(method, members)
        yield judged(
            f"localized {method.label}, {members} members: error at the best half-width, "
            "and with no localization",
            "can be harmful",
            [best, plain],
            best > 1.5 * plain,
            "the first is above 1.5 times the second",
        )
