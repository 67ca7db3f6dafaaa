import functools

import numpy as np
import pytest

from da_core import InputError
from da_plugins.vortex import Flow, VortexModel
from tests.vortex import plain


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize("blob_radius", [0, 0.2])
@pytest.mark.parametrize("sources", [0, 2])
def test_an_euler_step_follows_the_local_velocity(boundary, blob_radius, sources):
    flow, ensemble, _ = plain.scene(boundary, blob_radius, sources=sources)
    expected = [state + 0.1 * plain.rates(flow, state) for state in ensemble]
    moved = VortexModel(flow, 0.1).forecast(ensemble, 0, 0.1, None)
    np.testing.assert_allclose(moved, expected, atol=1e-14)


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
def test_a_vortex_orbits_the_cylinder_with_the_order_of_the_integrator(integrator, order):
    radius, circulation, stop = 1.5, 8.0, 1.0
    turn = -circulation * stop / (2 * np.pi * radius**2 * (radius**2 - 1))
    errors = []
    for step in (0.1, 0.05):
        model = VortexModel(Flow(1, boundary="cylinder"), step, integrator=integrator)
        x, y, _ = model.forecast([[radius, 0, circulation]], 0, stop, None)[0]
        errors.append(abs(complex(x, y) - radius * np.exp(1j * turn)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("duration", [0, 1e-12, 0.03, 0.1, 0.3, 0.47])
def test_any_interval_is_covered_exactly(duration):
    model = VortexModel(Flow(1, boundary="wall"), step=0.1)
    moved = model.forecast([[0, 0.5, 2 * np.pi]], 0, duration, None)
    np.testing.assert_allclose(moved, [[duration, 0.5, 2 * np.pi]], rtol=1e-12)


def test_rounding_in_the_times_adds_no_step():
    flow, ensemble, _ = plain.scene("wall")
    model, rng, stepped = VortexModel(flow, 1e-3, 0.01), np.random.default_rng(0), ensemble
    for k in range(11_990, 12_000):
        stepped = model.forecast(stepped, k * 1e-3, (k + 1) * 1e-3, rng)
    assert np.array_equal(stepped, model.forecast(ensemble, 0, 0.01, np.random.default_rng(0)))


@pytest.mark.parametrize("steps", [0.25, 1, 2.5])
def test_noise_variance_grows_with_the_number_of_steps(steps):
    model, still = VortexModel(Flow(1), 0.1, noise_std=0.3), np.zeros((20_001, 3))
    moved = model.forecast(still, 1, 1 + 0.1 * steps, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(moved.T), 0.09 * steps * np.eye(3), atol=0.004 * steps)


def test_time_cannot_run_backwards():
    with pytest.raises(InputError, match="forward in time"):
        VortexModel(Flow(1), 0.1).forecast(np.ones((2, 3)), 1, 0.5, None)


def test_constraints_lift_elements_off_the_wall_and_leave_fluxes_alone():
    model = VortexModel(Flow(1, 1, "wall"), 0.1, clearance=0.02, positive_circulation=True)
    ensemble = np.array([[1, -3, -1, 2, 0.01, -1], [1, 3, 1, 2, 1, 1.0]])
    before = ensemble.copy()
    assert model.constrain(ensemble).tolist() == [[1, 0.02, 0, 2, 0.02, -1], [1, 3, 1, 2, 1, 1]]
    assert np.array_equal(ensemble, before)


def test_constraints_push_elements_out_of_the_cylinder_once():
    model = VortexModel(Flow(1, boundary="cylinder"), 0.1, clearance=0.25)
    moved = model.constrain([[0.3, -0.4, -1], [0, 0, 1], [2, 0, 1]])
    np.testing.assert_allclose(moved, [[0.75, -1, -1], [1.25, 0, 1], [2, 0, 1]])
    once = model.constrain(np.random.default_rng(0).normal(size=(500, 3)))
    assert np.array_equal(model.constrain(once), once)


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("component", range(3))
def test_a_failed_member_stays_visible_and_spoils_no_other(boundary, bad, component):
    flow, ensemble, _ = plain.scene(boundary, sources=0)
    model = VortexModel(flow, 0.1, positive_circulation=True)
    ensemble[4, component] = bad
    for moved in model.forecast(ensemble, 0, 0.1, None), model.constrain(ensemble):
        assert np.flatnonzero(~np.isfinite(moved).all(axis=1)).tolist() == [4]


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize(("blob_radius", "sources"), [(0, 2), (0.2, 0), (0.2, 2)])
@pytest.mark.parametrize("integrator", ["euler", "rk4"])
@pytest.mark.parametrize("shares", [[], [0.4], [1], [1, 1, 1], [1, 1, 0.3]])
def test_the_tangent_and_the_noise_are_those_of_the_forecast(
    boundary, blob_radius, sources, integrator, shares
):
    flow, ensemble, _ = plain.scene(boundary, blob_radius, sources=sources, members=1)
    quiet, identity = VortexModel(flow, 0.2, 0, integrator), np.eye(flow.state_size)
    noisy = VortexModel(flow, 0.2, 0.3, integrator)
    found = noisy.forecast_with_tangent(ensemble[0], 1, 1 + 0.2 * sum(shares))
    tangent, noise = identity, 0 * identity
    for share in shares:
        step = functools.partial(quiet.forecast, start=0, stop=0.2 * share, rng=None)
        jacobian, ensemble = plain.differences(step, ensemble)[0], step(ensemble)
        tangent, noise = jacobian @ tangent, jacobian @ noise @ jacobian.T + share * 0.09 * identity
    factor = found.noise_factor if shares else noise
    np.testing.assert_allclose(found.state, ensemble[0], atol=1e-13)
    np.testing.assert_allclose(found.tangent, tangent, atol=1e-8)
    np.testing.assert_allclose(factor @ factor.T, noise, atol=1e-8)


def test_a_long_tangent_is_the_same_in_batches(monkeypatch):
    flow, ensemble, _ = plain.scene("wall", 0.2, members=1)
    model = VortexModel(flow, 0.05, 0.3)
    whole = model.forecast_with_tangent(ensemble[0], 0, 0.32)
    monkeypatch.setattr("da_plugins.vortex.model._BATCH", 2 * (flow.state_size**3 + 1000))
    parts = model.forecast_with_tangent(ensemble[0], 0, 0.32)
    np.testing.assert_allclose(parts.state, whole.state)
    np.testing.assert_allclose(parts.tangent, whole.tangent, atol=1e-12)
    np.testing.assert_allclose(
        *(f.noise_factor @ f.noise_factor.T for f in (parts, whole)), atol=1e-12
    )
    with pytest.raises(InputError, match=r"2e\+10 steps"):
        model.forecast(ensemble, 0, 1e9, None)
