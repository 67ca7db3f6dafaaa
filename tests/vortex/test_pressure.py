import numpy as np
import pytest

from da_core import InputError
from da_plugins.vortex import Flow, Potential, Pressure
from tests.vortex import plain


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize("blob_radius", [0, 0.2])
@pytest.mark.parametrize("sources", [0, 2])
def test_pressure_is_the_sum_over_elements_and_images(boundary, blob_radius, sources):
    flow, ensemble, sensors = plain.scene(boundary, blob_radius, sources=sources)
    expected = [plain.pressure(flow, state, plain.as_complex(sensors)) for state in ensemble]
    np.testing.assert_allclose(Pressure(flow, sensors).observe(ensemble, 0), expected, atol=1e-13)


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
def test_pressure_obeys_bernoullis_equation(boundary):
    flow, ensemble, sensors = plain.scene(boundary, blob_radius=0, members=1)
    potential, move = Potential(flow, sensors), 1e-6 * plain.rates(flow, ensemble[0])
    rate = (potential.observe(ensemble + move, 0) - potential.observe(ensemble - move, 0)) / 2e-6
    expected = -rate - (flow.velocity(ensemble, sensors) ** 2).sum(axis=2) / 2
    np.testing.assert_allclose(Pressure(flow, sensors).observe(ensemble, 0), expected, atol=1e-8)


def test_a_bare_cylinder_has_the_textbook_pressure():
    angles = np.linspace(0, np.pi, 9)
    flow = Flow(1, boundary="cylinder", freestream=(3, 0))
    pressure = Pressure(flow, np.column_stack([np.cos(angles), np.sin(angles)]))
    expected = -((2 * 3 * np.sin(angles)) ** 2) / 2
    np.testing.assert_allclose(pressure.observe([[5, 5, 0]], 0)[0], expected, atol=1e-13)


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize(("members", "vortices", "count"), [(1, 1, 1), (8, 4, 4), (19, 3, 7)])
def test_gramians_are_the_mean_products_of_the_scaled_jacobians(boundary, members, vortices, count):
    flow, ensemble, sensors = plain.scene(boundary, 0.1, vortices, 0, members)
    pressure, rng = Pressure(flow, sensors[:count]), np.random.default_rng(0)
    scale, std = rng.uniform(1, 2, 3 * vortices), rng.uniform(1, 2, count)
    g = pressure.jacobian(ensemble, 0) * scale / std[:, None]
    state, sensor = pressure.gramians(ensemble, 0, scale, std)
    np.testing.assert_allclose(state, np.einsum("msi,msj->ij", g, g) / members, atol=1e-15)
    np.testing.assert_allclose(sensor, np.einsum("msi,mti->st", g, g) / members, atol=1e-15)
    with pytest.raises(InputError, match="state scales"):
        pressure.gramians(ensemble, 0, scale[1:], std)
