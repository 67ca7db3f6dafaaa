"""A scheme that iterates reads the operator only at states that the model allows."""

import numpy as np
import pytest

from da_core import (
    DiagonalCovariance,
    FunctionOperator,
    GaussianNoise,
    Observation,
    StaticModel,
    assimilate,
)
from da_plugins.elliptic import LevelSet
from da_plugins.enkf import ESMDA
from da_plugins.lowrank import ExtendedKalman, HybridEnKF

ITERATING = [ESMDA(), HybridEnKF(iterations=8), HybridEnKF(0.5, 8), ExtendedKalman(iterations=8)]


class Positive(StaticModel):
    def constrain(self, ensemble):
        return np.maximum(ensemble, 0.0)


def estimate(scheme, function, slope, values):
    def strict(state):
        assert (state >= 0).all()
        return function(state)

    operator = FunctionOperator(strict, lambda state: np.diag(slope(state)))
    readings = [Observation(t, values, operator, GaussianNoise(std=0.01)) for t in range(5)]
    members = np.random.default_rng(0).normal(0.5, 0.4, (30, len(values)))
    return assimilate(Positive(), scheme, members, readings)["mean"].values[-1]


@pytest.mark.parametrize("scheme", ITERATING)
def test_a_step_past_the_bound_is_brought_back(scheme):
    found = estimate(
        scheme, lambda x: np.sqrt(x + 1e-4), lambda x: 0.5 / np.sqrt(x + 1e-4), [0.1, 0.8]
    )
    np.testing.assert_allclose(found, [0.01, 0.64], rtol=0.2)


@pytest.mark.parametrize("scheme", ITERATING)
def test_a_component_on_its_bound_does_not_hold_up_the_others(scheme):
    found = estimate(scheme, np.exp, np.exp, [0.99, 3.0])
    np.testing.assert_allclose(found, [0, np.log(3)], atol=0.02)


def test_the_level_set_stays_in_the_valid_set():
    scheme = LevelSet(DiagonalCovariance([1, 1]), contrast=2)
    found = estimate(scheme, lambda x: x, np.ones_like, [-0.5, 1.0])
    np.testing.assert_allclose(found, [0, 1], atol=0.05)
