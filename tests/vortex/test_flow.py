import numpy as np
import pytest

from da_core import InputError
from da_plugins.vortex import Flow
from tests.vortex import plain


@pytest.mark.parametrize("boundary", plain.BOUNDARIES)
@pytest.mark.parametrize("blob_radius", [0, 0.2])
def test_velocity_is_the_sum_over_elements_and_images(boundary, blob_radius):
    flow, ensemble, points = plain.scene(boundary, blob_radius)
    expected = [plain.velocity(flow, state, plain.as_complex(points)) for state in ensemble]
    ours = plain.as_complex(flow.velocity(ensemble, points))
    np.testing.assert_allclose(ours, expected, atol=1e-13)


@pytest.mark.parametrize("blob_radius", [0, 0.2])
def test_no_flow_passes_through_the_wall(blob_radius):
    flow, ensemble, _ = plain.scene("wall", blob_radius)
    velocity = flow.velocity(ensemble, [(x, 0) for x in np.linspace(-4, 4, 33)])
    assert abs(velocity[..., 1]).max() < 1e-14 < abs(velocity[..., 0]).min()


def test_no_flow_passes_through_the_cylinder():
    flow, ensemble, _ = plain.scene("cylinder", blob_radius=0)
    angles = np.linspace(0, 2 * np.pi, 40)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    assert abs((flow.velocity(ensemble, normals) * normals).sum(axis=2)).max() < 1e-14


def test_circulation_and_flux_around_everything_are_those_of_the_elements():
    flow, ensemble, _ = plain.scene("cylinder", blob_radius=0)
    ring = 20 * np.exp(2j * np.pi * np.arange(64) / 64)
    w = plain.as_complex(flow.velocity(ensemble[:1], np.column_stack([ring.real, ring.imag])))
    total = plain.elements(flow, ensemble[0])[1].sum()
    assert 2 * np.pi * np.mean(w * ring.conj()) == pytest.approx(total)


def test_state_names_put_sources_after_vortices():
    assert Flow(1, 1).state_names == ["x0", "y0", "circulation0", "x1", "y1", "flux1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "at least one element"),
        ({"vortices": 2.5}, "whole number"),
        ({"vortices": 1, "boundary": "wal"}, 'Did you mean "wall"'),
        ({"vortices": 1, "blob_radius": -1}, "blob_radius"),
        ({"vortices": 1, "freestream": 1.0}, "freestream"),
        ({"vortices": 1, "boundary": "wall", "freestream": (1, 0.1)}, "through the wall"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Flow(**arguments)


@pytest.mark.parametrize(
    ("ensemble", "message"),
    [
        (np.zeros(6), r"\(members, 6\)"),
        (np.zeros((4, 9)), r"\(members, 6\)"),
        (np.zeros((6, 4)), "transpose"),
        ([[1, 2], [3]], "real numbers"),
        (np.zeros((4, 6), complex), "real numbers"),
    ],
)
def test_wrong_ensembles_are_refused(ensemble, message):
    with pytest.raises(InputError, match=message):
        Flow(2).velocity(ensemble, [(1, 1)])
