"""Each result that the paper states, beside ours, with the rule that compares them."""

from typing import Any

from da_plugins.paper.claims import multipole as first
from da_plugins.paper.claims import patch as third
from da_plugins.paper.claims import vortices as second
from da_plugins.paper.findings import Findings
from da_plugins.paper.multipole import Multipole
from da_plugins.paper.plan import Size

COLUMNS = ("claim", "paper", "ours", "agrees", "rule", "basis", "holds_in_resamples")


def table(
    size: Size, multipole: Multipole, vortices: Findings, patch: Findings
) -> list[dict[str, Any]]:
    """The rows of `claims.csv`."""
    groups = {
        "Theorem 1": first.theorem(),
        "Example 1": first.claims(multipole),
        "Example 2": second.claims(vortices, size),
        "Example 3": third.claims(patch, size),
    }
    return [
        {
            "claim": f"{place}: {claim.text}",
            "paper": claim.paper,
            "ours": claim.ours,
            "agrees": {True: "yes", False: "no", None: "not judged"}[claim.agrees],
            "rule": claim.rule,
            "basis": claim.basis,
            "holds_in_resamples": "" if claim.share is None else f"{claim.share:.0%}",
        }
        for place, claims in groups.items()
        for claim in claims
    ]
