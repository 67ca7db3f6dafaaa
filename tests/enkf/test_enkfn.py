import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from da_core import Observation
from da_plugins.enkf import ETKF, EnKFN
from tests.schemes.problems import noise_covariance, problem, update


@pytest.mark.parametrize("sizes", [(6, 5, 9), (12, 5, 3)])
def test_it_is_an_etkf_on_a_forecast_widened_by_the_likeliest_factor(sizes):
    ensemble, o = problem(*sizes)
    observation = Observation(0.0, 3 * o.values, o.operator, o.noise)
    members, h, noise = len(ensemble), o.operator.matrix, noise_covariance(o)
    mean, signal = ensemble.mean(axis=0), h @ np.cov(ensemble.T) @ h.T
    innovation = observation.values - h @ mean
    kept = 1 - np.trace(np.linalg.solve(signal + noise, signal)) / members
    correction = (1 - 1 / members**2) ** (kept / 2)

    def cost(alpha):
        prior = (members - 1 / members) / correction / alpha + members * correction * np.log(alpha)
        return innovation @ np.linalg.solve(alpha * signal + noise, innovation) + prior

    best = minimize_scalar(cost, bounds=(0.5, 50), options={"xatol": 1e-9}).x ** 0.5
    analysis = EnKFN(confidence=1).update(ensemble, observation, np.random.default_rng(0))
    assert best > 1.05
    assert analysis.diagnostics["forecast_inflation"] == pytest.approx(best, rel=1e-6)
    expected = update(ETKF(), mean + best * (ensemble - mean), observation)
    np.testing.assert_allclose(analysis.ensemble, expected, atol=1e-5)
