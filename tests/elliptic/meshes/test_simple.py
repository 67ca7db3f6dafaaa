import numpy as np
import pytest
import skfem

from da_core import InputError
from da_plugins.elliptic import disc, rectangle
from da_plugins.elliptic.meshes.nodes import interpolation


@pytest.mark.parametrize("spacing", [5.0, 0.5, 0.13])
@pytest.mark.parametrize(("electrodes", "coverage"), [(4, 0.1), (8, 0.3), (16, 0.9)])
def test_electrodes_start_where_they_should_and_count_anticlockwise(spacing, electrodes, coverage):
    mesh = disc(2.0, spacing, electrodes, coverage, first_angle=10)
    for number in (1, 2):
        x, y = mesh.p[:, mesh.facets[:, mesh.boundaries[f"electrode{number}"]]]
        angles, start = np.degrees(np.arctan2(y, x)), 10 + (number - 1) * 360 / electrodes
        assert [angles.min(), angles.max()] == pytest.approx(
            [start, start + coverage * 360 / electrodes]
        )
    assert np.hypot(*mesh.p[:, mesh.boundary_nodes()]) == pytest.approx(2.0)
    assert skfem.Basis(mesh, mesh.elem()).dx.sum() == pytest.approx(4 * np.pi, rel=0.03)


def test_interpolation_is_exact_for_a_plane_and_takes_the_nearest_node_outside():
    mesh = disc(1.0, 0.2, electrodes=16, refine=6)
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (2000, 2))
    matrix, within = interpolation(mesh.p.T, mesh.t.T, points)
    found, radii = matrix @ ([2, -1] @ mesh.p), np.hypot(*points.T)
    assert within[radii < 0.999].all()
    assert not within[radii > 1].any()
    assert found[within] == pytest.approx(points[within] @ [2, -1])
    assert found[~within] == pytest.approx(points[~within] @ [2, -1] / radii[~within], abs=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: disc(-1), "radius must be"),
        (lambda: disc(1, 1e-9), "the limit is 2,000,000"),
        (lambda: disc(electrodes=2.5), "electrodes must be a whole number"),
        (lambda: disc(electrodes=8, coverage=1), "coverage must be"),
        (lambda: rectangle([1, 0], [0, 1], 0.1), "must each rise"),
        (lambda: rectangle([0, 1], [0, 1], 1e-300), "the limit is"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
