"""A claim, and the rules that judge one. NaN stands for a figure that was not computed."""

import math
from collections.abc import Iterable, Iterator, Sequence

import attrs

FACTOR = 1.3
"""Errors this near are alike. Any more, and no assimilation would match the paper's 0.235."""


@attrs.frozen
class Claim:
    """One row of the table. `agrees` is `None` if what was run cannot settle it.

    For a claim on medians, `share` is that of the resamples of the seeds in which the rule holds.
    """

    text: str
    paper: str
    ours: str
    agrees: bool | None
    rule: str
    basis: str = ""
    share: float | None = None


def judged(text: str, paper: str, ours: float | Sequence[float], holds: bool, rule: str) -> Claim:
    """A claim that rests on one or more of our numbers."""
    numbers = ours if isinstance(ours, Sequence) else [ours]
    known = not any(map(math.isnan, numbers))
    return Claim(text, paper, ", ".join(map(_shown, numbers)), bool(holds) if known else None, rule)


def near(text: str, paper: float, ours: float) -> Claim:
    holds = paper / FACTOR <= ours <= paper * FACTOR
    return judged(text, f"{paper:g}", ours, holds, f"within a factor of {FACTOR:g}")


def resting_on(basis: str, enough: bool, claims: Iterable[Claim]) -> Iterator[Claim]:
    """Claims with their basis. If that is not `enough`, they show our figure and no verdict."""
    for claim in claims:
        note = basis if enough else f"{basis}: too reduced to judge"
        yield attrs.evolve(claim, basis=note, agrees=claim.agrees if enough else None)


def ratio(top: float, bottom: float) -> float:
    """A ratio of errors, which is infinite if the first failed, whatever became of the second."""
    return top if math.isinf(top) and not math.isnan(bottom) else top / bottom


def _shown(number: float) -> str:
    if math.isnan(number):
        return "not run"
    return "fails" if math.isinf(number) else f"{number:.3g}"
