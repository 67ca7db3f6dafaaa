"""A claim, and the rules that judge one. NaN stands for a figure that was not computed."""

import math
from collections.abc import Iterable, Iterator, Sequence

import attrs


@attrs.frozen
class Claim:
    """One row of the table. `agrees` is `None` if what was run cannot settle it."""

    text: str
    paper: str
    ours: str
    agrees: bool | None
    rule: str
    basis: str = ""


def judged(text: str, paper: str, ours: float | Sequence[float], holds: bool, rule: str) -> Claim:
    """A claim that rests on one or more of our numbers."""
    numbers = ours if isinstance(ours, Sequence) else [ours]
    known = not any(map(math.isnan, numbers))
    return Claim(text, paper, ", ".join(map(_shown, numbers)), bool(holds) if known else None, rule)


def within_factor(text: str, paper: float, ours: float, factor: float = 2) -> Claim:
    holds = paper / factor <= ours <= paper * factor
    return judged(text, f"{paper:g}", ours, holds, f"within a factor of {factor:g}")


def below(text: str, limit: float, ours: float) -> Claim:
    return judged(text, f"below {limit:g}", ours, ours < limit, "as stated")


def near_rank(text: str, paper: int, ours: float) -> Claim:
    holds = abs(ours - paper) <= max(1, paper / 4)
    return judged(text, str(paper), ours, holds, "within 1, or a quarter if that is more")


def same_setting(text: str, paper: float, ours: float) -> Claim:
    return Claim(text, f"{paper:g}", f"{ours:g}", math.isclose(paper, ours), "equal", "set-up")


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
