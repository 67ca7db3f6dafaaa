"""A freestream that changes with time, or from member to member."""

import attrs
import numpy as np
import pytest

from da_core import Input
from da_plugins.vortex import Flow, Potential, Pressure, Velocity, VortexModel
from tests.vortex import plain

RAMP = Input([0, 2], [0.5, 1.5])
BOUNDARIES = ["none", "wall", "cylinder"]


def test_a_lone_vortex_moves_by_the_integral_of_the_freestream():
    model = VortexModel(Flow(1, freestream=(RAMP, -1)), step=0.1)
    expected = [0.75 * 0.95 + 0.25 * 0.95**2, -0.95, 1]
    state = np.array([0.0, 0.0, 1.0])
    np.testing.assert_allclose(model.forecast(state[None], 0.5, 1.45, None)[0], expected)
    np.testing.assert_allclose(model.forecast_with_tangent(state, 0.5, 1.45).state, expected)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_pressure_obeys_bernoulli_in_an_accelerating_stream(boundary):
    flow, ensemble, sensors = plain.scene(boundary)
    across = 0 if boundary == "wall" else Input([0, 2], [0.3, -0.4])
    flow, h = attrs.evolve(flow, blob_radius=0, freestream=(RAMP, across)), 1e-6
    state, potential = ensemble[:1], Potential(flow, sensors)
    later = VortexModel(flow, h).forecast(state, 1, 1 + h, None)
    rate = (potential.observe(later, 1 + h) - potential.observe(state, 1)) / h
    expected = -rate - (flow.velocity(state, sensors, time=1) ** 2).sum(axis=2) / 2
    np.testing.assert_allclose(Pressure(flow, sensors).observe(state, 1), expected, atol=1e-4)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_values_for_each_member_equal_a_flow_for_each(boundary):
    flow, ensemble, sensors = plain.scene(boundary, members=11)
    speeds, radii = np.linspace(0.5, 2, 11), np.linspace(0, 0.3, 11)

    def outputs(flow, states, varied=lambda component: component):
        found = [varied(VortexModel(flow, 0.1)).forecast(states, 0, 0.25, None)]
        for operator in map(varied, (Pressure(flow, sensors), Velocity(flow, sensors))):
            found += [operator.observe(states, 0), operator.jacobian(states, 0)]
        return np.hstack([each.reshape(len(states), -1) for each in found])

    values = {"flow.freestream[0]": speeds, "flow.blob_radius": radii}
    together = outputs(flow, ensemble, lambda component: component.with_member_values(values))
    for row, state, speed, radius in zip(together, ensemble, speeds, radii, strict=True):
        own = attrs.evolve(flow, blob_radius=radius, freestream=(speed, flow.freestream[1]))
        np.testing.assert_allclose(row, outputs(own, state[None])[0], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("noises", [(0.01, 0.0), (0.0, 0.02), (0.01, 0.02)])
@pytest.mark.parametrize("speed", [1.0, RAMP])
def test_positions_and_strengths_have_noises_of_their_own(noises, speed):
    flow = Flow(2, blob_radius=0.1, freestream=(speed, 0))
    model = VortexModel(flow, 0.1, noises[0], strength_noise_std=noises[1])
    copies = np.tile([0, 0, 1, 1, 0.5, -0.7], (20000, 1))
    moved = model.forecast(copies, 0, 0.1, np.random.default_rng(0))
    expected = [noises[0], *noises] * 2
    np.testing.assert_allclose(moved.std(axis=0), expected, rtol=0.05, atol=1e-12)
    moved = model.forecast(copies, 0, 0.45, np.random.default_rng(0))
    factor = model.forecast_with_tangent(copies[0], 0, 0.45).noise_factor
    covariance = factor @ factor.T
    np.testing.assert_allclose(np.cov(moved.T), covariance, atol=0.06 * covariance.max())
    np.testing.assert_allclose(moved.var(axis=0), covariance.diagonal(), rtol=0.1, atol=1e-20)
