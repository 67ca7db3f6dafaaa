import warnings

import numpy as np
import pytest

from da_core import EllidaWarning, InputError
from da_plugins.elliptic import FieldReader, SurveyReader
from tests.elliptic.ground.closed_forms import write

X = np.arange(6.0)
HILL = np.array([0.0, 0.4, 0.9, 1.0, 0.6, 0.1])
HOLES = [(x, z) for x in (0.0, 4.0) for z in (-1.0, -2.0, -3.0)]
GRID = [(x, y, 0.0) for x in (0.0, 1.0, 2.0) for y in (0.0, 1.0)]


def columns(*values):
    return np.column_stack(np.broadcast_arrays(*values))


@pytest.fixture
def read(tmp_path):
    def survey(points, axes=None, reader=FieldReader, **settings):
        path = write(tmp_path / "a.dat", points, [[1, 4, 2, 3]], [1.0], axes)
        return reader(**settings).read(path).tables["survey"]

    with warnings.catch_warnings():
        warnings.simplefilter("error", EllidaWarning)
        yield survey


@pytest.mark.parametrize(
    ("points", "dimensions", "depths"),
    [
        (columns(X, HILL + 100), 2, 0),
        (columns(X, HILL - 0.5), 2, 0),
        (columns(X, 250.0), 2, 0),
        (HOLES, 2, [1, 2, 3] * 2),
        (columns(512340 + 0.8 * X, 5412340 - 0.6 * X, 0.0), 2, 0),
        (columns(512340 + 0.8 * X, 5412340 - 0.6 * X, 300 + HILL), 2, 0),
        (GRID, 3, 0),
        ([(x, y, 10 + 0.3 * x * y) for x, y, _ in GRID], 3, 0),
        ([(x, y, -z) for x, y in ((0, 0), (4, 0), (0, 4)) for z in (1, 2)], 3, [1, 2] * 3),
        ([*columns(X, 20 - HILL), (2.0, 15), (2.0, 10)], 2, [0] * 6 + [4.1, 9.1]),
    ],
)
def test_the_coordinates_decide_the_geometry(read, points, dimensions, depths):
    survey, points = read(points), np.array(points)
    assert survey.dimensions == dimensions
    assert survey.depths == pytest.approx(np.broadcast_to(depths, len(points)))
    true, found = (np.linalg.norm(p - p[0], axis=1) for p in (points, survey.electrodes))
    assert found == pytest.approx(true)


@pytest.mark.parametrize("points", [columns(X, HILL - 9), columns(X, -1.5), columns(X, -X, -1.0)])
def test_a_cable_wholly_below_zero_needs_its_surface(read, points):
    with pytest.raises(InputError, match=r"observations\.surface"):
        read(points)
    assert read(points, surface=0.0).depths == pytest.approx(-points[:, -1])
    assert not read(points, surface="electrodes").depths.any()


@pytest.mark.parametrize("squash", [1.0, 0.6])
def test_a_ring_may_be_a_body(read, squash):
    angles = np.linspace(0, 2 * np.pi, 13)[:-1]
    x, y = np.cos(angles), squash * np.sin(angles)
    for points in (columns(x, y, 0.0), columns(x, y), columns(x, y, 1.0)[1:]):
        with pytest.raises(InputError, match="ring"):
            read(points, vertical="z")
    assert read(columns(x, y, 0.0), vertical="z", dimensions=3).dimensions == 3


def test_boreholes_and_grids_are_no_rings(read):
    assert read([(x, -z) for x in (0, 2) for z in range(1, 5)]).depths.all()
    assert read([(x, y, 1.0) for x in range(3) for y in range(3)]).dimensions == 3


def test_a_setting_overrides_what_is_buried(read):
    assert read(columns(X, HILL - 2), surface=0.0).depths == pytest.approx(2 - HILL)
    assert not read(columns(X, -1.5), surface="electrodes").depths.any()
    with pytest.raises(InputError, match="above one another"):
        read(HOLES, surface="electrodes")
    with pytest.raises(InputError, match="above the ground"):
        read(columns(X, HILL), surface=0.0)


@pytest.mark.parametrize(
    ("points", "axes"),
    [
        (columns(X, HILL, 0.0), None),
        (columns(0.8 * X, -0.6 * X, 0.0), None),
        (HOLES, "x y"),
        ([(x, y + 100, 0.0) for x, y in HOLES], None),
        ([(x, y, 0.0) for x, y in HOLES], None),
    ],
)
def test_ambiguous_axes_name_the_setting_that_settles_them(read, points, axes):
    with pytest.raises((EllidaWarning, InputError), match=r"observations\.vertical"):
        read(points, axes)
    assert not np.ptp(read(points, axes, vertical="z").electrodes[:, -1])
    upright = read(points, axes, vertical="y", surface=200.0)
    assert upright.electrodes[:, -1] == pytest.approx(np.array(points)[:, 1])


@pytest.mark.parametrize("points", [GRID, columns(X, HILL + 100), columns(X, HILL - 100)])
def test_the_tracer_refuses_what_it_cannot_model(read, points):
    with pytest.raises(InputError, match=r"elliptic\.ground"):
        read(points, reader=SurveyReader)


def test_the_tracer_takes_electrodes_that_are_said_to_be_buried(read):
    assert read(columns(X, HILL - 2), reader=SurveyReader, surface=0.0).surface == 0
