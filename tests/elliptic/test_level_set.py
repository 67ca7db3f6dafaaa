import numpy as np
import pytest

from da_core import GaussianNoise, InputError, Observation
from da_core.testing import check_scheme
from da_plugins.elliptic import Impedance, LevelSet, Protocol, RandomField, disc

MESH = disc(1.0, 0.12, electrodes=16)
FIELD = RandomField(MESH, 0.4, boundary="fixed")
PROTOCOL = Protocol(np.eye(16) - np.roll(np.eye(16), 3, axis=0))
OPERATOR = Impedance(MESH, PROTOCOL, difference=True)


def two_discs(mesh):
    x, y = mesh.p
    return 5.0 * (np.hypot(x - 0.4, y) < 0.27) - 5.0 * (np.hypot(x + 0.3, y - 0.3) < 0.3)


def readings(offset=0.0):
    fine = disc(1.0, 0.04, electrodes=16)
    return Impedance(fine, PROTOCOL, difference=True).observe([two_discs(fine) + offset], 0)[0]


def estimate(values, noise=None, members=2, **settings):
    rng = np.random.default_rng(0)
    observation = Observation(0, values, OPERATOR, noise or GaussianNoise(std=0.002))
    return LevelSet(FIELD, **settings).update(FIELD.sample(members, rng), observation, rng).ensemble


def overlap(ensemble):
    found, truth = np.sign(np.round(ensemble.mean(axis=0) / 4)), np.sign(two_discs(MESH))
    return np.sum((found == truth) & (truth != 0)) / np.sum((found != 0) | (truth != 0))


def test_it_finds_objects_in_water_that_has_warmed():
    ensemble = estimate(readings(offset=0.08))
    assert overlap(ensemble) > 0.75
    assert np.median(ensemble) == pytest.approx(0.08, abs=0.015)


def test_a_wild_reading_does_not_spoil_the_image():
    values = readings()
    values[37] += 0.2
    assert overlap(estimate(values)) > 0.75


def test_members_differ_at_the_edges_and_agree_in_the_water():
    spread = estimate(readings(), members=4).std(axis=0)
    from_edge = np.abs(np.hypot(MESH.p[0] - 0.4, MESH.p[1]) - 0.27)
    assert spread[from_edge < 0.05].mean() > 10 * spread[MESH.p[1] < -0.6].mean()


def test_correlated_noise_that_is_nearly_independent_gives_nearly_the_same():
    noise = GaussianNoise(cov=0.002**2 * (np.eye(240) + 1e-9))
    assert estimate(readings(), noise) == pytest.approx(estimate(readings()), abs=1e-3)


def test_it_keeps_the_contract_of_a_scheme():
    small = RandomField(disc(1.0, 0.5), 0.5)
    check_scheme(LevelSet(small, variation=small, iterations=4), members=20)


def test_a_covariance_of_another_mesh_is_refused():
    with pytest.raises(InputError, match="variation is for"):
        estimate(np.zeros(240), variation=RandomField(disc(), 0.5))
