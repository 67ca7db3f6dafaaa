"""A function of few digits gives the estimate that its exact twin does."""

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq

from da_core import (
    FunctionModel,
    FunctionOperator,
    GaussianNoise,
    MatrixOperator,
    Observation,
    ObservationOperator,
    StaticModel,
    Unknown,
    assimilate,
)
from da_core.derivatives.differences import coarse_differences
from da_plugins.lowrank import ExtendedKalman


def jitter(x, size):
    return size * np.sin(1e17 * np.asarray(x) + 1)


def heads(ln_k):
    return 20 - np.log(300 / np.array([10, 30, 100])) / np.exp(ln_k)


@pytest.mark.parametrize("state", [-0.1, 0.003, 0.7])
def test_a_program_whose_solver_is_looser_than_its_digits(state):
    runs = []

    def program(states):
        runs.extend(states)
        return (heads(states) + jitter(states * [1, 3, 7], 1e-3)).round(6)

    at = np.array([state])
    found = coarse_differences(program, at, program(at[None])[0], lambda x: 0 * x + 1e-6)
    np.testing.assert_allclose(found[:, 0], 20 - heads(state), rtol=0.05)
    assert len(runs) < 20


def test_a_loose_solver_gives_the_posterior():
    loose = FunctionOperator(lambda x: heads(x) + jitter(x * [1, 3, 7], 1e-3))
    reading = Observation(0, heads(-0.1), loose, GaussianNoise(std=0.02))
    result = assimilate(StaticModel(), ExtendedKalman(iterations=8), [[0.1], [1.3]], [reading])
    exact = 0.02 / np.linalg.norm(20 - heads(-0.1))
    assert result["mean"].item() == pytest.approx(-0.1, abs=exact / 2)
    assert result["spread"].item() == pytest.approx(exact, rel=0.05)


def test_a_model_with_a_loose_solver_is_differenced_soundly():
    def filtered(size):
        model = FunctionModel(lambda x: 0.9 * x[::-1] + jitter(x, size))
        parts = MatrixOperator([[1.0, 0.0]]), GaussianNoise(std=0.5)
        readings = [Observation(k, [np.sin(k)], *parts) for k in range(1, 9)]
        return assimilate(model, ExtendedKalman(), [[-1.0, 1.0], [1.0, -1.0]], readings)

    np.testing.assert_allclose(filtered(2e-3)["spread"], filtered(0)["spread"], rtol=0.15)


def test_an_unknown_of_a_loose_solver_is_estimated():
    @attrs.frozen
    class Well(ObservationOperator):
        ln_k: float

        def observe(self, ensemble, time):
            return ensemble + heads(self.ln_k)[0] + jitter(self.ln_k, 1e-4)

    reading = Observation(0, [16.5], Well(0.0), GaussianNoise(std=0.02))
    unknowns = {"k": Unknown("operator.ln_k", std=0.05)}
    parts = StaticModel(), ExtendedKalman(), [[-1e-6], [1e-6]], [reading]
    result = assimilate(*parts, unknowns=unknowns)
    spread = (0.05**-2 + (np.log(30) / 0.02) ** 2) ** -0.5
    assert result["k_spread"].item() == pytest.approx(spread, rel=0.05)
    best = brentq(lambda x: heads(x)[0] - 16.5, -1, 1)
    assert result["k_mean"].item() == pytest.approx(best, abs=spread / 2)
