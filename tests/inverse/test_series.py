"""A stranger's operator under `inverse.series` and `average`: a blur along a line."""

import attrs
import numpy as np
import pytest

from da_core import (
    DerivedOutput,
    EllidaWarning,
    FunctionOperator,
    GaussianNoise,
    GaussianPrior,
    InputError,
    LinearModel,
    MatrixOperator,
    Observation,
    StaticModel,
    assimilate,
)
from da_core.algebra import DenseFactor
from da_core.testing import check_scheme
from da_plugins.inverse import (
    ContrastField,
    Errors,
    Field,
    FieldPrior,
    Forward,
    Series,
    Term,
    Tracker,
    average,
    fit,
)

X = np.linspace(0, 1, 80)
MATRIX = np.exp(-(((np.linspace(0, 0.7, 40)[:, None] - X) / 0.08) ** 2)) / 10
BLUR = MatrixOperator(MATRIX)
PRIOR = FieldPrior(X[:, None], mean=0.0, std=2.0, length=0.1, edges=False)


def followed(states, **settings):
    rng = np.random.default_rng(0)
    readings = [
        Observation(float(k), MATRIX @ x + rng.normal(0, 0.01, 40), BLUR, GaussianNoise(0.01))
        for k, x in enumerate(states)
    ]
    return assimilate(StaticModel(), Series(PRIOR), PRIOR, readings, **{"members": 4} | settings)


def test_a_change_stays_in_its_place_and_leaves_nothing_behind():
    bump = np.exp(-(((X - 0.4) / 0.05) ** 2))
    result = followed(np.outer([0.5, 1, 2, 1, 0], bump))
    mean = result["mean"].values
    assert np.linalg.norm(mean[2] - 2 * bump) < 0.2 * np.linalg.norm(2 * bump)
    assert np.abs(mean[2, X > 0.6]).max() < 0.1  # Partly, no sensor sees this end.
    assert np.abs(mean[-1]).max() < 0.05
    assert result.attrs["verdict"] == "consistent"


def test_a_derived_output_has_the_spread_of_the_estimate():
    point = MatrixOperator(np.eye(80)[[30]])
    result = followed([np.sin(9 * X)], members=200, recorders=[DerivedOutput("point", point)])
    assert result["point_spread"].item() == pytest.approx(result["spread"][0, 30].item(), rel=0.2)


def test_smoothing_says_that_it_changes_nothing():
    with pytest.warns(EllidaWarning, match="smooth"):
        result = followed([0 * X, np.sin(9 * X)], smooth="all")
    assert result["smoothed_mean"].values == pytest.approx(result["mean"].values)


@pytest.mark.parametrize("scheme", [Series, Tracker])
def test_a_model_that_moves_and_a_state_of_another_size_are_refused(scheme):
    readings = [Observation(k, np.zeros(40), BLUR, GaussianNoise(0.01)) for k in range(2)]
    with pytest.raises(InputError, match="LinearModel"):
        assimilate(LinearModel(np.eye(80) / 2), scheme(PRIOR), PRIOR, readings)
    with pytest.raises(InputError, match="79"):
        scheme(PRIOR).begin(np.zeros((3, 79)), np.random.default_rng(0))


@pytest.mark.parametrize("scheme", [Series, Tracker])
def test_the_check_of_a_scheme_fails_one_whose_estimate_is_off(scheme):
    class Timid(scheme):
        def condition(self, *given):
            found = super().condition(*given)
            return attrs.evolve(found, mean=0.9 * found.mean)

    prior = GaussianPrior(np.zeros(12), std=5.0)
    check_scheme(scheme(prior))
    with pytest.raises(AssertionError, match="precise"):
        check_scheme(Timid(prior))


def test_a_series_needs_the_same_sensors_throughout():
    readings = [
        Observation(float(k), np.zeros(n), MatrixOperator(MATRIX[:n]), GaussianNoise(0.01))
        for k, n in enumerate([40, 30])
    ]
    with pytest.raises(InputError, match="30 readings"):
        assimilate(StaticModel(), Series(PRIOR), PRIOR, readings)


def test_an_average_follows_the_prior_that_suits_the_readings():
    rng, pairs = np.random.default_rng(0), np.column_stack([np.arange(79), np.arange(1, 80)])
    waves = np.exp(-(((X[::4, None] - X) / 0.1) ** 2))
    smooth, sharp = Term(DenseFactor(waves), 0.3, 2.0), Term(ContrastField(pairs, 80), 0.02, 2.0)
    fields = [Field(0 * X, [smooth]), Field(0 * X, [sharp])]
    for truth, best in ((np.sin(9 * X), 0), (1.0 * (abs(X - 0.35) < 0.15), 1)):
        values = MATRIX @ truth + rng.normal(0, 0.001, 40)
        found = average(lambda _: Forward(BLUR), fields, Errors(np.full(40, 1e-6)), values, rng)
        mean, spread = found.moments
        assert found.weights.argmax() == best
        assert np.mean(np.abs(mean - truth)[X < 0.7] < 1.645 * spread[X < 0.7]) > 0.8


def test_a_fit_that_stops_early_estimates_the_shared_errors_for_the_state_that_it_has():
    rng = np.random.default_rng(0)
    operator, patterns = (
        FunctionOperator(lambda x, _: np.exp(x @ MATRIX.T)),
        rng.normal(size=(40, 3)),
    )
    values, errors = (
        operator.observe(2 * np.sin(9 * X)[None], 0.0)[0],
        Errors(np.full(40, 0.01), shared=[Term(patterns)]),
    )
    field = Field(0 * X, [Term(DenseFactor(np.exp(-(((X[::4, None] - X) / 0.1) ** 2))))])
    found = fit(Forward(operator), field, errors, values, rng, iterations=1)
    covariance = patterns @ patterns.T
    expected = covariance @ np.linalg.solve(
        covariance + np.diag(found.noise / found.weights), values - found.predicted
    )
    assert not found.converged
    assert found.shared == pytest.approx(expected, abs=1e-6)


def test_one_way_damps_a_weakly_seen_change_of_the_other_sign():
    state = np.exp(-(((X - 0.3) / 0.06) ** 2)) - np.exp(-(((X - 0.82) / 0.06) ** 2))
    readings = [Observation(0.0, MATRIX @ state, BLUR, GaussianNoise(0.02))]
    either, one = (
        assimilate(StaticModel(), Series(PRIOR, one_way=x), PRIOR, readings)["mean"].values
        for x in (False, True)
    )
    assert one.min() > 0.8 * either.min()
    assert one.max() == pytest.approx(either.max(), rel=0.1)
