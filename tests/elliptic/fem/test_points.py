import pickle
from unittest import mock

import numpy as np
import pytest
import skfem

from da_core import InputError
from da_plugins.elliptic import PointSensors, disc, rectangle
from da_plugins.elliptic.fem.system import System
from tests.elliptic.derivatives import check_derivatives

SQUARE = rectangle([0, 1], [0, 1], 0.25)


def uniform(operator):
    return operator.observe(np.zeros((1, operator.state_size)), 0)[0]


def test_a_heated_disc_is_a_paraboloid():
    radii = np.array([0.0, 0.3, 0.8])
    operator = PointSensors(disc(), np.outer(radii, [0.6, 0.8]), source=3, conductivity=2)
    assert uniform(operator) == pytest.approx(3 * (1 - radii**2) / 8, rel=0.005)


def test_a_well_draws_the_head_down_as_thiem_says():
    wells = [[0, 0, -2.0], [0, 0, 1.0]]
    operator = PointSensors(disc(), [[0.3, 0], [0, 0.6]], wells=wells, degree=2, names=["a", "b"])
    expected = np.outer([-2, 1], -np.log([0.3, 0.6]) / (2 * np.pi))
    assert uniform(operator) == pytest.approx(expected.ravel(), rel=0.005)
    assert operator.sensor_names == ["a@1", "b@1", "a@2", "b@2"]


@pytest.mark.parametrize("kind", [skfem.MeshLine, skfem.MeshQuad, skfem.MeshTet])
def test_other_cells_give_the_profile_between_two_held_faces(kind):
    mesh = kind().refined(2).with_boundaries({"a": lambda x: x[0] == 0, "b": lambda x: x[0] == 1})
    sensor = [[0.3] * mesh.dim()]
    operator = PointSensors(mesh, sensor, source=2, fixed={"a": 1, "b": 3}, degree=2)
    assert uniform(operator) == pytest.approx([1 + 2 * 0.3 + 0.3 * 0.7])


def test_derivatives_and_distances():
    operator = PointSensors(SQUARE, [[0.2, 0.3], [0.5, 0.7]], fixed={"left": 1, "right": 0})
    check_derivatives(operator)
    states = np.zeros((2, 25))
    assert operator.sensor_distances(states, 0)[0, 1] == pytest.approx(0.5)
    assert operator.state_distances(states, 0)[0, 0] == pytest.approx(np.hypot(0.2, 0.3))


def test_readings_and_a_jacobian_at_one_state_share_a_factorization():
    operator, state = PointSensors(SQUARE, [[0.2, 0.3]], source=1), np.zeros((1, 25))
    with mock.patch.object(System, "factorize", autospec=True, side_effect=System.factorize) as spy:
        before = operator.observe(state, 0)
        operator.jacobian(state, 0)
        assert spy.call_count == 1
    state += np.log(2)  # The same array, with twice the conductivity.
    assert operator.observe(state, 0) == pytest.approx(before / 2)
    assert pickle.loads(pickle.dumps(operator)).observe(state, 0) == pytest.approx(before / 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors": [[0.5, 0.5], [2, 0]]}, "sensor 2, at .* outside"),
        ({"sensors": [[0.5, 0.5, 0.5]]}, r"shape \(count, 2\)"),
        ({"fixed": {"lid": 0}}, "It has: left, right"),
        ({"fixed": {}}, "up to a constant"),
        ({"source": 0}, "nothing drives a flow"),
        ({"mesh": "plate.msh"}, "elliptic.mesh-file"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        PointSensors(**{"mesh": SQUARE, "sensors": [[0.5, 0.5]], "source": 1} | changes)
