"""The claims of the third example.

Those on errors and rank histories rest on the settings of the authors' error study. The paper's
error is a norm over the number of points, which depends on the grid. It is read as an RMS error.

That the LREnKF's error is level from 30 members on is not judged. The noise that the authors add
before the median sets that error, and falls as 1/√M even for a perfect filter.
"""

import math
from collections.abc import Iterator

from da_plugins.paper.claims import filters
from da_plugins.paper.claims.rules import Claim, judged
from da_plugins.paper.findings import Findings
from da_plugins.paper.plan import LRENKF, SENKF, Size
from da_plugins.paper.scores import Scores
from da_plugins.paper.studies import EARLY_STOP

_RANKS = (2, 3, 4, 16), (2, 3, 5)


def claims(findings: Findings, size: Size) -> Iterator[Claim]:
    for result, stop in ((findings.diagnostics, 12), (findings.early, EARLY_STOP)):
        assert result is not None
        ranks = filters.median_ranks(result, *_RANKS, span=f", up to t = {stop:g}")
        yield from filters.along_the_large_run(size, ranks)
    for group in (errors, _rank_histories):
        yield from filters.over_seeds(size, findings.scores, group)


def errors(scores: Scores) -> Iterator[Claim]:
    yield filters.diverges(scores, SENKF, 20)  # With 10 or 12, its covariance is always singular.
    yield filters.at_most(scores, SENKF, 30, 0.04)
    yield filters.falls(scores, SENKF, 30, 50)
    for method in LRENKF.values():
        yield filters.tracks(scores, method, 10, "reasonable")
        yield filters.at_most(scores, method, 12, 0.04)
        text = f"60 members: errors of the {method.label} and the sEnKF"
        yield filters.alike(scores, text, "no significant difference", (method, 60), (SENKF, 60))


def _rank_histories(scores: Scores) -> Iterator[Claim]:
    for method in LRENKF.values():
        times, ranks = scores.rank_history(method, "rank_x")
        level = times[ranks >= 0.9 * ranks[times > 8].mean()][0] if len(times) else math.nan
        text = f"{method.label}, 20 members: time at which the state rank levels off"
        rule = "it first reaches 90% of its mean after t = 8 at such a time"
        yield judged(text, "3 to 7", level, 3 <= level <= 7, rule)
    for method in LRENKF.values():
        ranks = scores.rank_history(method, "rank_y")[1]
        mean = ranks.mean() if len(ranks) else math.nan
        text = f"{method.label}, 20 members: mean observation rank"
        yield judged(text, "close to 5", mean, abs(mean - 5) <= 1, "within 1")
