"""The claims of the third example.

The paper's error is a norm over the number of points, which depends on the grid. Its figures are
compared here with an RMS error.
"""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from da_plugins.paper.claims import filters
from da_plugins.paper.claims.rules import (
    Claim,
    judged,
    near_rank,
    ratio,
    resting_on,
    same_setting,
    within_factor,
)
from da_plugins.paper.findings import Findings
from da_plugins.paper.plan import LRENKF, SENKF, Size
from da_plugins.paper.scores import Scores
from da_plugins.paper.viscous.history import CIRCULATION, VISCOSITY, PatchHistory

if TYPE_CHECKING:
    import xarray as xr

_RANKS = {"state": {80: 2, 90: 3, 95: 4, 99: 16}, "sensor": {80: 2, 90: 3, 99: 5}}


def claims(findings: Findings, truth: PatchHistory, size: Size) -> Iterator[Claim]:
    yield from _set_up(findings.diagnostics, truth, size)
    yield from filters.along_the_large_run(size, filters.median_ranks(findings, _RANKS))
    for group in (_errors, _trends, _rank_histories, filters.localization):
        yield from filters.over_seeds(size, group(findings.scores))
    yield from filters.cycle_times(findings, senkf=9.8, lrenkf=42.5)


def _set_up(result: "xr.Dataset", truth: PatchHistory, size: Size) -> Iterator[Claim]:
    settings = json.loads(result.attrs["experiment"])
    noise = settings["observations"]["noise_std"]
    yield same_setting("state components", 147, result.sizes["state"])
    yield same_setting("sensors", 24, result.sizes["sensor"])
    yield same_setting("time step", 5e-3, settings["model"]["step"])
    yield same_setting("noise variance", 4e-2, noise**2)
    yield same_setting("Reynolds number Γ/ν (ours is its code's)", 1000, CIRCULATION / VISCOSITY)
    yield same_setting("grid spacing of the truth", 0.01, size.spacing)
    peak = within_factor("peak pressure ÷ noise", 10, abs(truth.pressure).max() / noise, 1.1)
    yield from resting_on("set-up", True, [peak])


def _errors(scores: Scores) -> Iterator[Claim]:
    for members in (10, 12, 20):
        yield filters.diverges(scores, SENKF, members)
    for method in LRENKF.values():
        yield filters.survives(scores, method, 10)
        yield filters.tracks(scores, method, 10, "reasonable")
    yield filters.tracks(scores, LRENKF[85], 30, "stable")
    pair = [scores.median(method, 30) for method in (LRENKF[99], SENKF)]
    text = "errors of the LREnKF 99% and the sEnKF, with 30 members"
    yield judged(text, "the first is lower", pair, pair[0] < pair[1], "as stated")
    yield filters.members_needed(scores, SENKF, 0.04, paper=30)
    for method in LRENKF.values():
        yield filters.members_needed(scores, method, 0.04, paper=12)


def _trends(scores: Scores) -> Iterator[Claim]:
    yield filters.change(scores, SENKF, (30, 50), "falls")
    for method in LRENKF.values():
        yield filters.change(scores, method, (30, 60), "level")
    for method in LRENKF.values():
        factor = ratio(scores.median(method, 60), scores.median(SENKF, 60))
        text = f"error of the {method.label} ÷ that of the sEnKF, with 60 members"
        rule = "1, within a factor of 1.5"
        yield judged(text, "no significant difference", factor, 1 / 1.5 <= factor <= 1.5, rule)


def _rank_histories(scores: Scores) -> Iterator[Claim]:
    for method in LRENKF.values():
        times, ranks = scores.rank_history(method, "rank_x")
        level = times[ranks >= 0.9 * ranks[times > 8].mean()][0] if len(times) else math.nan
        text = f"time at which the state rank of the {method.label} levels off, with 20 members"
        rule = "it first reaches 90% of its mean after t = 8 at such a time"
        yield judged(text, "3 to 7", level, 3 <= level <= 7, rule)
    for method in LRENKF.values():
        ranks = scores.rank_history(method, "rank_y")[1]
        text = f"mean over time of the observation rank of the {method.label}, with 20 members"
        yield near_rank(text, 5, ranks.mean() if len(ranks) else math.nan)
