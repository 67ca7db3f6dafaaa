import math

import numpy as np
import pytest

from da_plugins.paper.claims import filters
from da_plugins.paper.claims.rules import near_rank, within_factor
from da_plugins.paper.plan import FREE, QUICK, SENKF, VORTICES, Size
from da_plugins.paper.scores import Scores


def rows(members, errors, **more):
    return [
        {"members": members, "seed": seed, "status": "ok" if e else "failed", "rmse": e, **more}
        for seed, e in enumerate(errors)
    ]


@pytest.fixture
def scores():
    scores = Scores(VORTICES)
    scores.add(FREE, rows(20, [1.0, 1.0, 0.25, 1.0, 1.0]) + rows(60, [1.0] * 5))
    scores.add(SENKF, rows(20, [0.1, None, 0.3, 0.2, None])[::-1])
    scores.add(SENKF, rows(60, [0.05, 0.01, 0.02, 0.09, 0.04]))
    scores.add(SENKF, rows(60, [0.5] * 5, **{"scheme.localization": 3}))
    return scores


def test_failed_runs_count_in_the_quantiles(scores):
    assert scores.median(SENKF, 20) == 0.3
    assert scores.quantile(0.6, SENKF, 20) == math.inf
    assert scores.quantile(0.3, SENKF, 60) == pytest.approx(
        np.quantile([0.05, 0.01, 0.02, 0.09, 0.04], 0.3)
    )


def test_a_run_no_better_than_its_seed_with_no_assimilation_has_diverged(scores):
    assert scores.diverged(SENKF, 20) == 3
    assert [filters.diverges(scores, SENKF, m).agrees for m in (20, 60, 99)] == [True, False, None]


def test_members_needed(scores):
    assert filters.members_needed(scores, SENKF, 0.07, paper=60).ours == "60"
    unreached = filters.members_needed(scores, SENKF, 0.01, paper=60)
    assert (unreached.ours, unreached.agrees) == ("over 60", False)


def test_localization_is_judged_only_where_it_was_run(scores):
    assert [claim.agrees for claim in filters.localization(scores)] == [None, True, None]


@pytest.mark.parametrize(
    ("ours", "agrees"), [(0.4, False), (0.5, True), (2, True), (math.inf, False), (math.nan, None)]
)
def test_within_a_factor(ours, agrees):
    assert within_factor("error", 1, ours).agrees is agrees


def test_a_reduced_study_shows_its_figure_but_gives_no_verdict():
    def verdict(size):
        (claim,) = filters.over_seeds(size, iter([near_rank("rank", 5, 9)]))
        return claim.ours, claim.agrees

    assert verdict(Size(seeds=10)) == ("9", False)
    assert verdict(Size(seeds=9)) == verdict(QUICK) == ("9", None)
