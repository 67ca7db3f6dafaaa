import numpy as np
import pytest

from da_core import GaussianNoise, InputError, Observation
from da_core.algebra import gaspari_cohn
from da_plugins.enkf import ETKF, LETKF
from tests.schemes.problems import Bent, noise_covariance, problem, through, update


@pytest.mark.parametrize("members", [2, 7, 40])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("precision", [1, 100])
def test_each_component_has_its_own_etkf_with_wider_noise_afar(members, correlated, precision):
    ensemble, o = problem(members, 70, 9, bend=0.3, correlated=correlated)
    covariance = noise_covariance(o) / precision**2
    observation = Observation(0.0, o.values, o.operator, GaussianNoise(cov=covariance))
    got = update(LETKF(localization=0.15), ensemble, observation)
    tapers = gaspari_cohn(o.operator.state_distances(ensemble, 0.0), 0.15)
    for component in (0, 31, 69):
        near = np.flatnonzero(tapers[component])
        scale = np.sqrt(tapers[component, near])
        noise = GaussianNoise(cov=covariance[np.ix_(near, near)] / np.outer(scale, scale))
        local = Observation(0.0, o.values[near], Bent(o.operator.matrix[near]), noise)
        expected = update(ETKF(), ensemble, local)[:, component]
        np.testing.assert_allclose(got[:, component], expected, atol=1e-8)


@pytest.mark.parametrize("members", [7, 40])
def test_components_out_of_reach_are_unchanged(members):
    ensemble, observation = problem(members, 200, 1)
    analysis = update(LETKF(localization=0.05), ensemble, observation)
    np.testing.assert_allclose(analysis[:, 20:], ensemble[:, 20:], atol=1e-13)
    assert np.abs(analysis - ensemble)[:, 0].max() > 1e-3


def test_distances_of_the_wrong_shape_are_refused():
    class Turned(Bent):
        def state_distances(self, ensemble, time):
            return super().state_distances(ensemble, time).T

    ensemble, observation = problem(5, 4, 3)
    with pytest.raises(InputError, match=r"Turned.state_distances must .* \(4, 3\)"):
        update(LETKF(), ensemble, through(Turned(observation.operator.matrix), observation))
