import numpy as np
import pytest

from da_core import EllidaWarning, InputError
from da_plugins.vortex import Flow, Potential
from tests.vortex import plain


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize(("blob_radius", "vortices"), [(0, 3), (0.2, 0)])
def test_the_potentials_gradient_is_the_velocity(boundary, blob_radius, vortices):
    flow, ensemble, sensors = plain.scene(boundary, blob_radius, vortices, members=1)
    sensors = sensors + np.array([0, 0.01])
    slopes = [
        Potential(flow, sensors + h).observe(ensemble, 0)
        - Potential(flow, sensors - h).observe(ensemble, 0)
        for h in 1e-6 * np.eye(2)
    ]
    expected = flow.velocity(ensemble, sensors)
    np.testing.assert_allclose(np.stack(slopes, axis=-1) / 2e-6, expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Potential")
@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
def test_the_cut_never_parts_close_members_and_their_mean(boundary):
    operator = Potential(Flow(1, boundary=boundary), [(0, 4)])
    for degrees in range(0, 360, 5):
        angles = np.radians(degrees + np.array([-3, -1, 2, 4]))
        ensemble = np.column_stack([np.cos(angles), 4 + np.sin(angles), np.ones(4)])
        readings = operator.observe([*ensemble, [np.nan] * 3], 0)[:4]
        at_mean = operator.observe([ensemble.mean(axis=0)], 0)
        assert abs(readings - at_mean).max() < 0.02


def test_a_wall_sensor_never_jumps_wherever_the_vortex_goes():
    operator = Potential(Flow(1, boundary="wall"), [(0, 0)])
    angles = np.linspace(0.01, np.pi - 0.01, 50)
    readings = [operator.observe([[np.cos(a), np.sin(a), np.pi]], 0).item() for a in angles]
    np.testing.assert_allclose(readings, angles - np.pi)


def test_a_crossing_gives_a_warning_that_another_cut_avoids():
    ensemble = [[1, -0.1, 2 * np.pi], [1, 0.1, 2 * np.pi]]
    with pytest.warns(EllidaWarning, match="Set `cut`"):
        Potential(Flow(1), [(0, 0)], cut=0).observe(ensemble, 0)
    readings = Potential(Flow(1), [(0, 0)], cut=[180]).observe(ensemble, 0)
    np.testing.assert_allclose(readings[:, 0], np.pi + np.arctan([-0.1, 0.1]))


def test_cuts_must_match_the_sensors():
    with pytest.raises(InputError, match="one for each of the 1 sensors"):
        Potential(Flow(1), [(0, 0)], cut=[0, 90])
