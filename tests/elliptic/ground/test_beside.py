import attrs
import numpy as np
import pytest

from da_plugins.elliptic import FieldSurvey, Ground
from da_plugins.elliptic.currents import beside
from tests.elliptic.ground import closed_forms as forms

LINE = forms.line("wenner", 10)


def test_a_change_beside_the_line_acts_as_it_does_in_three_dimensions():
    """Over a resistive bed, so that the sensitivities of a half-space would not do."""
    plane = Ground(LINE, depth=8.0)._cells
    points = np.insert(LINE.electrodes, 1, 0.0, axis=1)
    solid = Ground(FieldSurvey(points, LINE.quadrupoles), depth=8.0)._cells

    def layers(cells):
        ticks = cells.grid.ticks[-1][: cells.shape[-1] + 1]
        upper = np.clip((3 - ticks[:-1]) / np.diff(ticks), 0, 1)
        return np.broadcast_to(-np.log(upper + (1 - upper) / 10), cells.shape).ravel()

    def body(x, y, depth):
        return np.exp(-(x**2) / 30 - depth**2 / 8) * (1 - np.exp(-(y**2) / 3))

    expected = body(*np.meshgrid(*solid.axes, indexing="ij")).ravel() @ solid.slopes(layers(solid))
    y, slopes = beside.sensitivities(plane.solver, layers(plane))
    weights = body(plane.axes[0][:, None], y[:, None, None], plane.axes[1])
    assert np.einsum("ryxz,yxz->r", slopes, weights) == pytest.approx(expected, rel=0.1)


def test_ground_that_hardly_varies_across_the_line_gives_no_error():
    cells = Ground(LINE)._cells
    found = beside.sensitivities(cells.solver, np.zeros(cells.count))
    near, far = (
        beside.effect_of([beside.Patches(1, length, 2)], cells.grid, *found) for length in (1, 100)
    )
    assert np.linalg.norm(far) < 0.01 * np.linalg.norm(near)


def test_misplaced_electrodes_agree_with_differences():
    survey = forms.line("pole-dipole", 8)
    moves = np.random.default_rng(0).normal(0, 1e-6, 8)
    moved = attrs.evolve(survey, electrodes=survey.electrodes + np.outer(moves, [2, 0]))
    expected = np.log(moved.half_space() / survey.half_space())
    assert beside.misplacement(survey) @ moves == pytest.approx(expected, rel=1e-3)
