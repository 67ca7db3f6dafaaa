import pickle

import numpy as np
import pytest
import skfem
from scipy.special import gamma, kv

from da_core import InputError
from da_core.testing import check_model, check_prior
from da_plugins.elliptic import FadingField, RandomField, disc, rectangle

SMALL = disc(1.0, 0.2)


def covariances(field, node):
    factor = field.covariance.factor
    return factor @ factor.rmatvec(np.arange(factor.shape[0]) == node)


def matern(distance, nu):
    x = np.sqrt(2 * nu) * np.maximum(distance, 1e-9)
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


@pytest.mark.parametrize("order", [1, 2])
def test_the_covariance_is_materns_with_a_length_for_each_axis(order):
    mesh = rectangle([-2, 2], [-1, 1], 0.04)
    centre = np.hypot(*mesh.p).argmin()
    found = covariances(RandomField(mesh, [0.6, 0.3], std=2, order=order), centre)
    expected = 4 * matern(np.hypot(mesh.p[0] / 0.6, mesh.p[1] / 0.3), 2 * order - 1)
    assert found == pytest.approx(expected, abs=0.12)


def test_on_a_line_the_smoothness_is_three_halves():
    mesh = skfem.MeshLine(np.linspace(-5, 5, 401))
    assert covariances(RandomField(mesh, 1.0), 200) == pytest.approx(
        matern(np.abs(mesh.p[0]), 1.5), abs=0.005
    )


def test_an_open_boundary_keeps_the_variance_and_a_fixed_one_has_none():
    mesh = disc(1.0, 0.05)
    assert covariances(RandomField(mesh, 0.3), 0)[0] == pytest.approx(1, abs=0.15)
    draws = RandomField(mesh, 0.3, mean=2, boundary="fixed").sample(3, np.random.default_rng(0))
    assert (draws[:, mesh.boundary_nodes()] == 2).all()


@pytest.mark.parametrize("centred", [False, True])
def test_draws_have_the_covariance(centred):
    field = RandomField(SMALL, 0.5, mean=1, centred=centred)
    check_prior(pickle.loads(pickle.dumps(field)))
    draws = field.sample(4000, np.random.default_rng(0))
    assert np.cov(draws.T)[5] == pytest.approx(covariances(field, 5), abs=0.08)
    assert np.allclose(draws.mean(axis=0), 1) == centred


@pytest.mark.parametrize(
    ("length", "message"), [(0, "above 0"), ([1, 1, 1], "2 axes"), (1e-9, "unit of the mesh")]
)
def test_a_bad_length_is_refused(length, message):
    with pytest.raises(InputError, match=message):
        RandomField(SMALL, length)


def test_a_fading_field_forgets_its_start_and_keeps_its_variance():
    field, rng = RandomField(SMALL, 0.5, mean=1), np.random.default_rng(0)
    model, start = FadingField(field, memory=2.0), field.sample(3000, rng) + 5
    check_model(model, start[:5])
    later = model.forecast(model.forecast(start, 0, 0.5, rng), 0.5, 2, rng)
    assert later.mean() == pytest.approx(1 + 5 / np.e, abs=0.05)
    assert later.var(axis=0).mean() == pytest.approx(start.var(axis=0).mean(), rel=0.05)
