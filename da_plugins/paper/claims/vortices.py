"""The claims of the second example."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core import Array
from da_plugins.paper.claims import filters
from da_plugins.paper.claims.rules import Claim, judged, near
from da_plugins.paper.findings import Findings
from da_plugins.paper.plan import LRENKF, SENKF, Size
from da_plugins.paper.scores import Scores
from da_plugins.paper.studies import COVARIANCE_TIME

if TYPE_CHECKING:
    import xarray as xr

READ_OFF_THE_FIGURE = {
    SENKF: {40: 0.9, 60: 0.06, 100: 0.023},
    LRENKF[85]: {10: 0.21, 20: 0.17, 40: 0.152, 100: 0.125},
    LRENKF[95]: {10: 0.175, 20: 0.155, 40: 0.113, 100: 0.09},
    LRENKF[99]: {10: 0.235, 20: 0.088, 40: 0.06, 100: 0.05},
}
"""The paper's median errors. Its sEnKF with 50 members is left out, being no assimilation's."""


def claims(findings: Findings, size: Size) -> Iterator[Claim]:
    ranks = filters.median_ranks(findings.diagnostics, (1, 2, 3, 5), (1, 2, 4))
    yield from filters.along_the_large_run(size, ranks)
    yield from filters.along_the_large_run(size, _covariances(findings.diagnostics))
    for group in (errors, _rank_histories):
        yield from filters.over_seeds(size, findings.scores, group)


def errors(scores: Scores) -> Iterator[Claim]:
    for members in (20, 30):  # With fewer, its covariance is singular whatever the readings.
        yield filters.diverges(scores, SENKF, members)
    for method, medians in READ_OFF_THE_FIGURE.items():
        for members, paper in medians.items():
            text = f"{method.label}, {members} members: error in the figure"
            yield near(text, paper, scores.median(method, members))
    yield filters.at_most(scores, SENKF, 60, 0.07)
    yield filters.at_most(scores, LRENKF[99], 20, 0.07)
    for method in LRENKF.values():
        yield filters.at_most(scores, method, 40, 0.16)
        yield filters.falls(scores, method, 10, 40)
        yield filters.level(scores, method, 40, 100)
    yield filters.in_order(scores, 100, SENKF, *reversed(LRENKF.values()))
    yield filters.in_order(scores, 10, LRENKF[85], LRENKF[99])


def _rank_histories(scores: Scores) -> Iterator[Claim]:
    for name, word, limit in (("rank_x", "state", 8), ("rank_y", "observation", 6)):
        ours = max(scores.rank_history(LRENKF[99], name)[1], default=math.nan)
        text = f"LREnKF 99%, 30 members: largest median {word} rank"
        yield judged(text, f"below {limit}", ours, ours < limit, "as stated")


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
            "the second highest of the five vortices"
        )
        yield near(text, paper, float(shares[-2]))


def relative_covariances(result: "xr.Dataset") -> tuple[Array, Array]:
    """Distances, and covariances as shares of each component's largest: (state, sensors)."""
    moment = result.sel(time=COVARIANCE_TIME)
    sizes = abs(moment["cross_covariance"].values)
    return moment["cross_distance"].values, sizes / sizes.max(axis=1, keepdims=True)


def _beyond_the_nearest(distances: Array, sizes: Array) -> tuple[Array, Array]:
    return distances[distances.argmin() :], sizes[distances.argmin() :]
