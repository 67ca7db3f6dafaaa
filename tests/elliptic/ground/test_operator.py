import pickle

import attrs
import numpy as np
import pytest

from da_core import InputError
from da_plugins.elliptic import FieldSurvey, Ground, Resistivity, Survey, profile, section
from da_plugins.elliptic.currents.grid import grid_around
from da_plugins.elliptic.ground import operator
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.surveys.layout import Water
from tests.elliptic.ground import closed_forms as forms

SURVEYS = {name: forms.line(name, 14) for name in forms.SHAPES}
SURVEYS |= {"uneven": forms.uneven(), "sounding": forms.sounding(), "grid": forms.grid(5, 4)}


def resistances(ground, resistivity):
    state = np.log(np.broadcast_to(resistivity, [len(axis) for axis in ground._cells.axes])).ravel()
    return np.exp(ground.observe([state], 0.0)[0])


def layer(ground, about):
    """The edge of a cell that is nearest to this depth."""
    ticks = ground._cells.grid.ticks[-1]
    return ticks[np.abs(ticks - about).argmin()]


@pytest.mark.parametrize("name", SURVEYS)
def test_two_layers_agree_with_their_series_of_images(name):
    ground = Ground(SURVEYS[name])
    depth = layer(ground, 2.0)
    for lower, tolerance in ((100, 1e-9), (10, 0.005), (1000, 0.005)):
        expected = np.abs(forms.two_layers(ground.survey, 100, lower, depth))
        found = resistances(ground, np.where(ground._cells.axes[-1] < depth, 100, lower))
        assert found == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("name", ["dipole-dipole", "grid"])
def test_layers_under_a_slope_read_as_they_do_under_level_ground(name):
    level, angle = SURVEYS[name], np.radians(20)
    points = level.electrodes.copy()
    points[:, 0], points[:, -1] = points[:, 0] * np.cos(angle), 500 + points[:, 0] * np.sin(angle)
    ground = Ground(FieldSurvey(points, level.quadrupoles))
    depth = layer(ground, 2.0)
    for lower, tolerance in ((100, 0.002), (300, 0.01)):
        expected = np.abs(forms.two_layers(level, 100, lower, depth * np.cos(angle)))
        found = resistances(ground, np.where(ground._cells.axes[-1] < depth, 100, lower))
        assert found == pytest.approx(expected, rel=tolerance)


def test_a_right_angled_ridge_has_the_potential_of_one_image_in_each_face():
    x = np.arange(-9.0, 10.0) + 0.0
    rows = forms.rolled(forms.SHAPES["wenner"] + forms.SHAPES["dipole-dipole"][:4], len(x))
    survey = FieldSurvey(np.column_stack([x, -np.abs(x)]), rows)

    def potential(sources, probes):
        # A source on one face is its own image in that face, and has one through the crest.
        distances = np.linalg.norm([probes - sources, probes + sources], axis=2)
        return (1 / distances).sum(axis=0) / (2 * np.pi)

    expected = np.abs(forms.resistances(survey, potential))
    assert resistances(Ground(survey), 1.0) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("water", "bed", "depth"), [(20, 200, 0.3), (100, 10, 2), (0.3, 100, 10)])
def test_electrodes_under_water_agree_with_their_series_of_images(water, bed, depth):
    survey = attrs.evolve(SURVEYS["dipole-dipole"], water=Water(depth))
    cells = Cells(grid_around(survey, 2))
    found = cells.readings(np.log(np.append(np.full(cells.count - 1, bed), water)))
    assert found == pytest.approx(np.log(abs(forms.under_water(survey, water, bed))), abs=0.003)


def test_water_that_conducts_nothing_reads_as_air_on_both_sides_of_a_shore():
    survey = profile([0, 26], [-3, 3], 14)
    dry, wet = (Cells(grid_around(attrs.evolve(survey, water=x), 2)) for x in (None, Water(0.1)))
    ground = np.random.default_rng(0).normal(0, 0.3, dry.count)
    assert wet.readings(np.append(ground, 12)) == pytest.approx(dry.readings(ground), abs=0.003)


def test_a_depth_that_no_reading_reaches_is_refused():
    with pytest.raises(InputError, match=r"1e\+09"):
        Ground(SURVEYS["wenner"], depth=1e9)


def test_the_jacobian_agrees_with_differences():
    x = np.arange(8.0)
    survey = FieldSurvey(np.column_stack([x, np.sin(x) / 3]), forms.line("wenner", 8).quadrupoles)
    ground = pickle.loads(pickle.dumps(Ground(survey)))
    state, direction = np.random.default_rng(0).normal(0, 0.5, (2, ground.state_size))
    ahead, behind = ground.observe([state + 1e-5 * direction, state - 1e-5 * direction], 0.0)
    slopes = ground.jacobian([state], 0.0)[0]
    assert slopes @ direction == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)
    assert slopes.sum(axis=1) == pytest.approx(1)  # Resistances are proportional to resistivity.


def test_the_tracer_s_operator_reads_a_sounding_over_uniform_ground():
    field = forms.sounding()
    survey = Survey(field.electrodes, field.quadrupoles)
    model = Resistivity(section(survey), survey, conductivity=0.01, degree=1, refine=1)
    found = model.observe(np.zeros((1, model.state_size)), 0.0)[0]
    assert found == pytest.approx(forms.two_layers(field, 100, 100, 1.0))


def test_a_survey_that_is_too_large_is_refused_with_a_setting_that_fits(monkeypatch):
    survey = forms.grid(12, 12)
    monkeypatch.setattr(operator, "memory_limit", lambda: 1_300_000_000)
    with pytest.raises(InputError, match=r"1\.3 GB\. Set operator\.refine=1\."):
        Ground(survey)
    Ground(survey, refine=1)
