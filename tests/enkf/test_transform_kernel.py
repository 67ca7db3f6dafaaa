import numpy as np
import pytest

from da_plugins.enkf.transform_kernel import suits, transformed


def by_svd(anomalies, responses, innovation):
    basis, singular, _ = np.linalg.svd(responses)
    values = np.pad(singular**2, (0, len(basis) - len(singular)))
    root = (basis / np.sqrt(1 + values)) @ basis.T
    shift = (root @ responses @ innovation) @ root @ anomalies
    return (len(root) - 1) ** 0.5 * (root @ anomalies - anomalies) + shift


@pytest.mark.parametrize("members", [2, 7, 8, 19, 32])
@pytest.mark.parametrize("signal", [1e-8, 1.0, 9e5])
@pytest.mark.parametrize("tapers", [1, 9])
def test_the_changes_are_those_of_the_svd(members, signal, tapers):
    rng = np.random.default_rng(members)
    anomalies, responses = rng.normal(size=(members, 9)), rng.normal(size=(members, 12))
    responses *= np.logspace(0, -3, 12)
    responses *= signal**0.5 / np.linalg.norm(responses)
    innovation, taper = rng.normal(size=12), rng.uniform(-0.5, 1, (tapers, 12)).clip(0)
    assert suits(responses)
    transformed(anomalies, responses, innovation, taper, found := np.empty(anomalies.shape))
    for column, root in enumerate(np.broadcast_to(taper, (9, 12)) ** 0.5):
        wanted = by_svd(anomalies[:, column], responses * root, innovation * root)
        np.testing.assert_allclose(found[:, column], wanted, atol=1e-13 * max(signal, 10), rtol=0)


def test_a_component_that_no_sensor_reaches_stays_exactly_as_it_is():
    rng = np.random.default_rng(0)
    taper, changes = np.array([[1.0, 0.5], [0.0, 0.0]]), np.empty((5, 2))
    transformed(rng.normal(size=(5, 2)), rng.normal(size=(5, 2)), np.ones(2), taper, changes)
    assert changes[:, 0].all()
    assert not changes[:, 1].any()
