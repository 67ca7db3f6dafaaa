"""A stranger's operator under `inverse.series` and `average`: a blur along a line."""

import numpy as np
import pytest

from da_core import GaussianNoise, InputError, MatrixOperator, Observation, StaticModel, assimilate
from da_core.algebra import DenseFactor
from da_plugins.inverse import (
    ContrastField,
    Errors,
    Field,
    FieldPrior,
    Forward,
    Series,
    Term,
    average,
)

X = np.linspace(0, 1, 80)
MATRIX = np.exp(-(((np.linspace(0, 0.7, 40)[:, None] - X) / 0.08) ** 2)) / 10
BLUR = MatrixOperator(MATRIX)
PRIOR = FieldPrior(X[:, None], mean=0.0, std=2.0, length=0.1, edges=False)


def followed(states):
    rng = np.random.default_rng(0)
    readings = [
        Observation(float(k), MATRIX @ x + rng.normal(0, 0.01, 40), BLUR, GaussianNoise(0.01))
        for k, x in enumerate(states)
    ]
    return assimilate(StaticModel(), Series(PRIOR), PRIOR, readings, members=4)


def test_a_change_stays_in_its_place_and_leaves_nothing_behind():
    bump = np.exp(-(((X - 0.4) / 0.05) ** 2))
    result = followed(np.outer([0.5, 1, 2, 1, 0], bump))
    mean = result["mean"].values
    assert np.linalg.norm(mean[2] - 2 * bump) < 0.2 * np.linalg.norm(2 * bump)
    assert np.abs(mean[2, X > 0.6]).max() < 0.1  # Partly, no sensor sees this end.
    assert np.abs(mean[-1]).max() < 0.05
    assert result.attrs["verdict"] == "consistent"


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
