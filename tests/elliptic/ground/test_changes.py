"""Changes that a plane model misses must not be drawn as deep lobes, and a real one must stay."""

import numpy as np
import pytest

from da_core import GaussianNoise, Observation, StaticModel, assimilate
from da_plugins.elliptic import FieldSurvey, Ground, GroundPrior, Inversion
from da_plugins.elliptic.currents import beside
from tests.elliptic.ground import closed_forms as forms

X = 2.0 * np.arange(24)
ROWS = forms.rolled(forms.SHAPES["wenner"] + forms.SHAPES["dipole-dipole"][:5], len(X))
GROUND = Ground(FieldSurvey(np.column_stack([X, 0 * X]), ROWS))
ALONG, DEPTH = GROUND.nodes.T * [[1], [-1]]
PLUME = -np.exp(-((ALONG - 23) ** 2) / 30 - (DEPTH - 3) ** 2 / 3)


def narrow_plume():
    """To first order, that of a plume which ends a few metres from the line."""
    y, slopes = beside.sensitivities(GROUND._cells.solver, 0 * PLUME)
    return slopes.reshape(len(ROWS), len(y), -1) @ PLUME @ np.exp(-(y**2) / 18)


def buried_cable():
    """A cable joins two points beside the line, and carries a current by their voltage."""
    ends = np.array([[5.0, 3.0], [27.0, 3.0]])
    volts = 1 / np.hypot(X[:, None] - ends[:, 0], ends[:, 1]) @ [1, -1] / (2 * np.pi)
    a, b, m, n = volts[np.array(ROWS).T - 1]
    return np.log1p(-0.4 * (a - b) * (m - n) / GROUND.survey.half_space())


@pytest.fixture(scope="module")
def changes():
    first = np.log(np.abs(100 * GROUND.survey.half_space()))
    plane = GROUND.observe(np.log(100) + PLUME[None], 0.0)[0]
    values = np.array([first, plane, first + narrow_plume(), first + buried_cable()])
    values += np.random.default_rng(0).normal(0, 0.002, values.shape)
    readings = [Observation(t, y, GROUND, GaussianNoise(0.03)) for t, y in enumerate(values)]
    prior = GroundPrior(GROUND)
    mean = assimilate(StaticModel(), Inversion(prior), prior, readings, members=2)["mean"].values
    return mean[1:] - mean[0]


@pytest.mark.parametrize("which", [0, 1], ids=["plane", "narrow"])
def test_a_plume_is_found_with_no_lobe_beneath_it(changes, which):
    assert np.linalg.norm(changes[which] - PLUME) < 0.5 * np.linalg.norm(PLUME)
    assert changes[which].max() < 0.1


def test_a_buried_cable_is_not_drawn_as_a_stronger_change_at_depth(changes):
    assert np.abs(changes[2][DEPTH > 4]).max() < np.abs(buried_cable()).max()


def test_the_spread_of_a_change_allows_for_a_layer_that_is_thinner_than_it_is_drawn():
    layer = -0.9 * (abs(DEPTH - np.unique(DEPTH)[np.searchsorted(np.unique(DEPTH), 5)]) < 0.1)
    values = GROUND.observe(np.log(100) + np.outer([0, 1], layer), 0.0)
    values += np.random.default_rng(0).normal(0, 0.002, values.shape)
    readings = [Observation(t, y, GROUND, GaussianNoise(0.03)) for t, y in enumerate(values)]
    prior = GroundPrior(GROUND)
    result = assimilate(StaticModel(), Inversion(prior), prior, readings, members=2)
    misses = np.diff(result["mean"].values, axis=0)[0] - layer
    assert np.mean((misses / result["change_spread"].values[1])[layer < 0] ** 2) < 3**2
