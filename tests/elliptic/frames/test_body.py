import numpy as np
import pytest
import skfem

from da_core import InputError
from da_plugins.elliptic import Channels, Regions, Tomograph, body
from da_plugins.elliptic.frames.channels import adjacent

CHANNELS = Channels(adjacent(104))
TURNS = 2 * np.pi * np.arange(200) / 200
OVAL = np.column_stack([-np.sin(TURNS), 0.7 * np.cos(TURNS)])


def electrodes(mesh):
    return Tomograph(mesh, CHANNELS).metadata()["electrode_points"][1]


def test_a_uniform_disc_reads_as_point_electrodes_do():
    mesh = body(CHANNELS)
    a, b, m, n = (electrodes(mesh) @ [1, 1j])[CHANNELS.indices.T]
    exact = np.log(np.abs((m - b) * (n - a) / ((m - a) * (n - b)))) / np.pi
    assert electrodes(mesh)[[0, 4]] == pytest.approx(np.array([[0, 1], [-1, 0]]), abs=0.01)
    assert Tomograph(mesh, CHANNELS).uniform == pytest.approx(exact, rel=0.04)


def test_the_slopes_for_moving_nodes_are_those_of_a_moved_mesh():
    mesh = body(CHANNELS, spacing=0.2)
    field = np.array([mesh.p[1] ** 2, 0.5 * mesh.p[0] * mesh.p[1] + mesh.p[1]])
    moved = skfem.MeshTri(mesh.p + 1e-5 * field, mesh.t).with_boundaries(mesh.boundaries)
    before, after = Tomograph(mesh, CHANNELS), Tomograph(moved, CHANNELS)
    slopes = np.log(after.uniform / before.uniform) / 1e-5
    assert before.movement(field.T[None])[:, 0] == pytest.approx(slopes, abs=0.01 * np.ptp(slopes))


@pytest.mark.parametrize("outline", [None, 150 * OVAL, 150 * OVAL[::-1]])
def test_uneven_electrodes_lie_where_they_are_given(outline):
    points = 150 * OVAL[(np.arange(16) * 12.5 + 4 * np.sin(np.arange(16)) + 190).astype(int) % 200]
    assert electrodes(body(CHANNELS, outline, points)) == pytest.approx(points, abs=0.5)


def test_the_reference_shows_an_oval_despite_gains_but_not_if_they_level_it():
    volts = np.abs(Tomograph(body(CHANNELS, OVAL, spacing=0.06), CHANNELS).uniform)
    volts *= 30 * np.exp(np.random.default_rng(0).normal(0, 0.05, 104))
    for reference, ratio in (volts, 0.7), (volts**0.1, 1.0):
        width, height = np.ptp(body(Channels(adjacent(104), reference), spacing=0.15).p, axis=1)
        assert height / width == pytest.approx(ratio, abs=0.03)


def test_a_tangled_outline_and_electrodes_in_another_unit_are_refused():
    with pytest.raises(InputError, match="outline"):
        body(CHANNELS, np.random.default_rng(0).permutation(OVAL))
    with pytest.raises(InputError, match="electrode"):
        body(CHANNELS, OVAL, 10 * OVAL[::12][:16])


def test_regions_give_means_by_area():
    mesh = body(CHANNELS)
    centroid = 4 / (3 * np.pi)
    assert Regions(mesh).observe(mesh.p[:1], 0)[0] == pytest.approx([-centroid, centroid], rel=0.02)
    top = Regions(mesh, {"top": [[-2, 0.001], [2, 0.001], [2, 2], [-2, 2]]})
    assert top.observe(mesh.p[1:], 0)[0] == pytest.approx([centroid], rel=0.05)
    with pytest.raises(InputError, match="far"):
        Regions(mesh, {"far": [[5, 5], [6, 5], [6, 6]]})
