"""What holds for every kind of sensor."""

import pickle

import numpy as np
import pytest

from da_core import InputError
from da_plugins.vortex import Flow, Potential, Pressure, Velocity
from tests.vortex import plain

every_kind = pytest.mark.parametrize("kind", [Pressure, Potential, Velocity])


@every_kind
@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize("blob_radius", [0, 0.2])
@pytest.mark.parametrize(("vortices", "sources"), [(3, 2), (4, 0), (0, 2), (1, 0)])
@pytest.mark.filterwarnings("ignore:Potential")
def test_jacobian_matches_finite_differences(kind, boundary, blob_radius, vortices, sources):
    flow, ensemble, sensors = plain.scene(boundary, blob_radius, vortices, sources)
    operator = kind(flow, sensors)
    expected = plain.differences(lambda states: operator.observe(states, 0), ensemble)
    np.testing.assert_allclose(operator.jacobian(ensemble, 0), expected, atol=1e-8)


@every_kind
def test_a_members_readings_do_not_depend_on_the_others(kind):
    flow, ensemble, sensors = plain.scene("wall")
    operator = kind(flow, sensors[:2])
    ensemble[2] = np.nan
    for method in operator.observe, operator.jacobian:
        alone = [method(state[None], 0)[0] for state in ensemble]
        np.testing.assert_allclose(method(ensemble, 0), alone, rtol=1e-14)
        assert np.isnan(alone[2]).all()
        assert len(method(ensemble[:0], 0)) == 0


@every_kind
def test_any_layout_and_type_of_numbers_gives_the_same_readings(kind):
    operator = pickle.loads(pickle.dumps(kind(Flow(2), [(0, -1), (5, -2)])))
    whole = np.array([[1, 2, 3, 2, 1, 1], [3, 1, 2, 4, 2, 2]])
    frozen = whole.astype(float)
    frozen.flags.writeable = False
    expected = operator.observe(whole.astype(float), 0)
    for same in whole, whole.tolist(), whole.astype("f4"), np.asfortranarray(frozen), frozen:
        assert np.array_equal(operator.observe(same, 0), expected)


@every_kind
@pytest.mark.parametrize(
    ("boundary", "sensors", "names", "message"),
    [
        ("wall", [(0, 0), (1, -0.1)], ["a", "b"], r'"b" at \(1, -0.1\) is below the wall'),
        ("cylinder", [(0.5, 0.5)], None, "inside the cylinder"),
        ("none", [0, 1, 2], None, r"shape \(count, 2\)"),
        ("none", [(0, np.nan)], None, "finite"),
        ("none", [(0, 0)], ["a", "b"], "2 names"),
        ("none", [(0, 0), (1, 0)], ["a", "a"], 'named "a"'),
    ],
)
def test_wrong_sensors_are_refused(kind, boundary, sensors, names, message):
    with pytest.raises(InputError, match=message):
        kind(Flow(1, boundary=boundary), sensors, names)


def test_a_velocity_sensor_has_two_readings_at_one_place():
    operator = Velocity(Flow(1), [(0, 0), (3, 0)], ["a", "b"])
    ensemble = [[0, 3, 1], [0, 5, 1]]
    assert operator.sensor_names == ("a_u", "a_v", "b_u", "b_v")
    assert operator.observe(ensemble, 0)[0, :2] == pytest.approx([1 / (6 * np.pi), 0])
    assert operator.state_distances(ensemble, 0).tolist() == [[4, 4, 5, 5]] * 3
    assert operator.sensor_distances(ensemble, 0)[1].tolist() == [0, 0, 3, 3]


@pytest.mark.parametrize("count", [1, 3, 8, 9, 37])
def test_one_member_has_the_same_jacobian_along_a_wall_as_among_others(count):
    flow, ensemble, _ = plain.scene("wall", 0.2, 4, 0)
    operator = Pressure(flow, [(x, 0.0) for x in np.linspace(-2, 3, count)])
    alone = [operator.jacobian(state[None], 0)[0] for state in ensemble]
    np.testing.assert_array_equal(operator.jacobian(ensemble, 0), alone)
