"""Everything that the figures and the claims are made from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import attrs

from da_plugins.paper.plan import LRENKF, SENKF, Method
from da_plugins.paper.scores import Scores
from da_plugins.paper.studies import TIMES, Study

if TYPE_CHECKING:
    import xarray as xr

TRACK_MEMBERS, SNAPSHOT_MEMBERS = 50, 30


@attrs.frozen(eq=False)
class Findings:
    """The outcome of one filtering example.

    Args:
        scores: The sweeps.
        diagnostics: The run of the sEnKF with many members.
        shown: The single runs that figures show.
        early: The start of the run with many members, if the paper's ranks come from there.
    """

    scores: Scores
    diagnostics: "xr.Dataset"
    shown: Mapping[Method, "xr.Dataset"]
    early: "xr.Dataset | None" = None


def vortex_findings(study: Study) -> Findings:
    scores = study.scores()
    every = round(TIMES[0] / (study.size.interval or 1e-3))
    bands = {"bands": {"use": "core.quantiles", "every": every}}
    shown = {LRENKF[99]: study.single(LRENKF[99], TRACK_MEMBERS, bands)}
    return Findings(scores, study.diagnostics(), shown)


def patch_findings(study: Study) -> Findings:
    scores = study.scores()
    shown = {method: study.single(method, SNAPSHOT_MEMBERS) for method in (LRENKF[99], SENKF)}
    return Findings(scores, study.diagnostics(), shown, study.early_ranks())
