import math

import numpy as np
import pytest
from scipy.stats import binom

from da_plugins.paper.claims import filters, patch, vortices
from da_plugins.paper.claims.rules import near
from da_plugins.paper.plan import FREE, LRENKF, PATCH, QUICK, SENKF, VORTICES, Size
from da_plugins.paper.scores import Scores
from da_plugins.paper.viscous.error_study import NOISE_STD


def rows(members, errors, **more):
    return [
        {"members": members, "seed": seed, "status": "ok" if e else "failed", **more}
        | {VORTICES.metric: e, PATCH.metric: e}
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
    assert [filters.diverges(scores, SENKF, m).agrees for m in (20, 60, 99)] == [False, False, None]


def test_a_miss_is_not_rounded_into_a_pass(scores):
    assert filters.at_most(scores, SENKF, 60, 0.04).agrees is True
    assert filters.at_most(scores, SENKF, 60, 0.0399).agrees is False


def study(example, error):
    scores = Scores(example)
    for method in (FREE, SENKF, *LRENKF.values()):
        for members in example.members:
            scores.add(method, rows(members, [error(method, members)]))
    return scores


@pytest.mark.parametrize(
    ("example", "group", "error"),
    [(VORTICES, vortices.errors, e) for e in (0.31, 0.36)] + [(PATCH, patch.errors, 0.1)],
)
def test_filters_that_ignore_their_readings_meet_no_rule(example, group, error):
    assert {claim.agrees for claim in group(study(example, lambda *_: error))} == {False}


def test_the_papers_own_figure_meets_every_rule_but_where_its_text_differs():
    def error(method, members):
        return 0.33 if method == FREE else vortices.READ_OFF_THE_FIGURE[method].get(members)

    missed = [claim for claim in vortices.errors(study(VORTICES, error)) if not claim.agrees]
    assert [(claim.paper, claim.ours) for claim in missed] == [("at most 0.07", "0.088")]


def test_a_perfect_lrenkf_meets_every_rule_of_the_third_example_despite_the_added_noise():
    def error(method, members):
        if method in (FREE, SENKF):
            return 0.09 if method == FREE else {30: 0.04, 50: 0.02, 60: 0.018}.get(members)
        draws = np.random.default_rng(0).normal(0, NOISE_STD, (members, 4000))
        return np.median(draws, axis=0).std()

    assert {claim.agrees for claim in patch.errors(study(PATCH, error))} == {True}


@pytest.mark.parametrize(
    ("ours", "agrees"),
    [(0.7, False), (0.8, True), (1.31, False), (math.inf, False), (math.nan, None)],
)
def test_near(ours, agrees):
    assert near("error", 1, ours).agrees is agrees


def judge(size, errors):
    scores = Scores(VORTICES)
    scores.add(SENKF, rows(60, errors))
    (claim,) = filters.over_seeds(size, scores, lambda s: [filters.at_most(s, SENKF, 60, 0.07)])
    return claim


def test_a_reduced_study_shows_its_figure_but_gives_no_verdict():
    assert judge(Size(seeds=10), [0.09] * 10).agrees is False
    for size in (Size(seeds=2), QUICK):
        claim = judge(size, [0.09] * size.seeds)
        assert (claim.ours, claim.agrees) == ("0.09", None)


def test_the_share_of_resamples_is_the_binomial_one():
    # The median of 11 is low if 6 or more draws are.
    claim = judge(Size(seeds=11), [0.01] * 7 + [0.5] * 4)
    assert claim.share == pytest.approx(binom.sf(5, 11, 7 / 11), abs=0.08)
