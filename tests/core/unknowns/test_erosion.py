"""Chance correlations must not wear down a parameter's spread."""

import pytest

from da_core import Experiment, run

SETTINGS = {
    "members": 20,
    "model": {"use": "core.linear-model", "matrix": [[0.9]], "noise_std": 0.3},
    "prior": {"use": "core.gaussian-prior", "mean": [0.0], "std": 1.0},
    "operator": {"use": "core.matrix-operator", "matrix": [[1.0]]},
    "observations": {"noise_std": 0.2},
    "twin": {"interval": 1, "stop": 200},
    "unknowns": {"a": {"key": "model.matrix[0, 0]", "std": 0.1, "truth": 0.8}},
}


@pytest.mark.parametrize("scheme", ["enkf.etkf", "enkf.stochastic"])
def test_an_ensemble_knows_a_parameter_as_well_as_the_kalman_filter_does(scheme):
    ensemble, kalman = (
        run(Experiment({**SETTINGS, "scheme": each})) for each in (scheme, "lowrank.kalman")
    )
    spread = float(kalman["a_spread"][-1])
    assert 0.7 < ensemble["a_spread"][-1] / spread < 1.3
    assert abs(ensemble["a_mean"][-1] - kalman["a_mean"][-1]) < 1.5 * spread
