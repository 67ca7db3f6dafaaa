"""The claims of the second example."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core import Array
from da_plugins.paper.claims import filters
from da_plugins.paper.claims.rules import (
    Claim,
    below,
    judged,
    resting_on,
    same_setting,
    within_factor,
)
from da_plugins.paper.findings import TRACK_MEMBERS, Findings
from da_plugins.paper.plan import LRENKF, SENKF, Size
from da_plugins.paper.scores import Scores
from da_plugins.paper.studies import COVARIANCE_TIME

if TYPE_CHECKING:
    import xarray as xr

_RANKS = {"state": {80: 1, 90: 2, 95: 3, 99: 5}, "sensor": {80: 1, 90: 2, 99: 4}}
_READ_OFF_THE_FIGURE = {
    SENKF: {50: 0.33, 60: 0.06, 100: 0.023},
    LRENKF[85]: {10: 0.235, 20: 0.17, 40: 0.152, 100: 0.125},
    LRENKF[95]: {10: 0.175, 20: 0.155, 40: 0.113, 100: 0.09},
    LRENKF[99]: {10: 0.21, 20: 0.088, 40: 0.06, 100: 0.05},
}


def claims(findings: Findings, size: Size) -> Iterator[Claim]:
    scores, shown = findings.scores, findings.shown[LRENKF[99]]
    yield from _set_up(shown)
    yield from filters.along_the_large_run(size, filters.median_ranks(findings, _RANKS))
    yield from filters.along_the_large_run(size, _covariances(findings.diagnostics))
    for group in (_errors, _trends, _rank_histories, filters.localization):
        yield from filters.over_seeds(size, group(scores))
    error = float(shown["rmse"]) if shown.attrs["status"] == "done" else math.inf
    text = f"error of one run of the LREnKF 99% with {TRACK_MEMBERS} members"
    yield from resting_on("seed 0", size.interval is None, [within_factor(text, 0.038, error)])
    yield from filters.cycle_times(findings, senkf=2.3, lrenkf=8.0)


def _set_up(result: "xr.Dataset") -> Iterator[Claim]:
    settings = json.loads(result.attrs["experiment"])
    yield same_setting("state components", 15, result.sizes["state"])
    yield same_setting("sensors", 37, result.sizes["sensor"])
    yield same_setting("cycles", 12_000, int(result["cycles"]))
    yield same_setting("noise variance", 1e-4, settings["observations"]["noise_std"] ** 2)
    yield same_setting("blob radius (ours is its code's)", 0.05, settings["flow"]["blob_radius"])


def _errors(scores: Scores) -> Iterator[Claim]:
    for members in (10, 20, 30):
        yield filters.diverges(scores, SENKF, members)
    for method in LRENKF.values():
        yield filters.survives(scores, method, 10)
        yield filters.tracks(scores, method, 10, "accurate")
    yield within_factor("median error of the sEnKF with 40 members", 0.9, scores.median(SENKF, 40))
    for method in LRENKF.values():
        text = f"median error of the {method.label} with 40 members"
        yield below(text, 0.16, scores.median(method, 40))
    for method, medians in _READ_OFF_THE_FIGURE.items():
        for members, paper in medians.items():
            text = f"median error of the {method.label} with {members} members (read off a figure)"
            yield within_factor(text, paper, scores.median(method, members))
    yield filters.members_needed(scores, SENKF, 0.07, paper=60)
    yield filters.members_needed(scores, LRENKF[99], 0.07, paper=20)


def _trends(scores: Scores) -> Iterator[Claim]:
    yield filters.change(scores, SENKF, (40, 60), "falls")
    for method in LRENKF.values():
        yield filters.change(scores, method, (10, 40), "falls")
        yield filters.change(scores, method, (40, 100), "level")
    large = [scores.median(method, 100) for method in (*LRENKF.values(), SENKF)]
    text = "errors of the LREnKF 85%, 95% and 99% and the sEnKF, with 100 members"
    yield judged(text, "in falling order", large, large == sorted(large)[::-1], "as stated")
    small = [scores.median(LRENKF[percent], 10) for percent in (85, 99)]
    text = "errors of the LREnKF 85% and 99%, with 10 members"
    yield judged(text, "the first is lower", small, small[0] < small[1], "as stated")


def _rank_histories(scores: Scores) -> Iterator[Claim]:
    for name, word, limit in (("rank_x", "state", 8), ("rank_y", "observation", 6)):
        ranks = scores.rank_history(LRENKF[99], name)[1]
        text = f"largest median {word} rank of the LREnKF 99% with 30 members"
        yield below(text, limit, max(ranks, default=math.nan))


def _covariances(result: "xr.Dataset") -> Iterator[Claim]:
    distances, sizes = relative_covariances(result)
    slopes = [
        np.polyfit(np.log(distance[distance > 8]), np.log(size[distance > 8]), 1)[0]
        for distance, size in zip(distances, sizes, strict=True)
    ]
    slope = float(np.median(slopes))
    text = "power of the distance with which the cross-covariance decays"
    rule = "the median over components, fitted beyond a distance of 8, is within 0.5"
    yield judged(text, "−2", slope, abs(slope + 2) <= 0.5, rule)
    for distance, paper in ((5, 0.2), (10, 0.1)):
        pairs = zip(distances[2::3], sizes[2::3], strict=True)
        shares = sorted(np.interp(distance, *_beyond_the_nearest(*pair)) for pair in pairs)
        text = (
            f"covariance of circulation and pressure at a distance of {distance} ÷ its largest: "
            "the middle of the three highest vortices"
        )
        yield within_factor(text, paper, float(shares[-2]))


def relative_covariances(result: "xr.Dataset") -> tuple[Array, Array]:
    """Distances, and covariances as shares of each component's largest: (state, sensors)."""
    moment = result.sel(time=COVARIANCE_TIME)
    sizes = abs(moment["cross_covariance"].values)
    return moment["cross_distance"].values, sizes / sizes.max(axis=1, keepdims=True)


def _beyond_the_nearest(distances: Array, sizes: Array) -> tuple[Array, Array]:
    return distances[distances.argmin() :], sizes[distances.argmin() :]
