import itertools

import numpy as np
import pytest

from da_core import GaussianNoise, StateSpaceModel, assimilate, plots, simulate
from da_core.testing import check_model
from da_plugins.enkf import ETKF
from da_plugins.vortex import Flow, Velocity, VortexModel

FLOW = Flow(3, 2, blob_radius=0.3)
MODEL = VortexModel(FLOW, 0.1)


def test_the_nearest_form_is_the_best_of_all_orders_within_each_kind():
    states, references = np.random.default_rng(0).normal(size=(2, 20, 15))
    orders = [[*a, *b] for a in itertools.permutations(range(3)) for b in ([3, 4], [4, 3])]
    forms = states.reshape(20, 5, 3)[:, orders].reshape(20, -1, 15)
    best = np.square(forms - references[:, None]).sum(axis=2).argmin(axis=1)
    np.testing.assert_array_equal(
        MODEL.nearest_equivalent(states, references), forms[range(20), best]
    )
    check_model(MODEL, states[:6])


@pytest.mark.parametrize("boundary", ["none", "wall", "cylinder"])
@pytest.mark.parametrize("blob_radius", [0, 0.1])
def test_the_discrepancy_is_that_of_the_induced_flow(boundary, blob_radius):
    model = VortexModel(Flow(2, 0, boundary, blob_radius, (5, 0)), 0.1)
    state = np.array([0, 1.5, 1, 1, 2, -0.7])
    states = np.array([np.roll(state, 3), state * np.tile([1, 1, 1.1], 2)])
    np.testing.assert_allclose(model.relative_discrepancy(states, state), [0, 0.1], atol=1e-12)


def test_the_discrepancy_has_no_unit():
    states = np.array([[0, 0.5, 1, 1, 0.8, -0.7], [0.02, 0.5, 1, 1, 0.83, -0.7]])
    metres, millimetres = (
        VortexModel(Flow(2, 0, "wall", 0.1 * k), 1).relative_discrepancy(k * states, k * states[0])
        for k in (1, 1000)
    )
    assert metres[1] > 0.01
    np.testing.assert_allclose(metres, millimetres)


def test_a_twins_error_does_not_depend_on_the_labels():
    rng = np.random.default_rng(1)
    state, operator = rng.normal(size=15), Velocity(FLOW, rng.normal(size=(6, 2)))
    readings, truth = map(list, simulate(MODEL, operator, GaussianNoise(0.1), state, [0.1, 0.2]))
    swapped = np.reshape(truth, (2, 5, 3))[:, [2, 0, 1, 4, 3]].reshape(2, 15)
    members = rng.normal(state, 0.01, (10, 15))
    plain, other = (assimilate(MODEL, ETKF(), members, readings, truth=x) for x in (truth, swapped))
    for name in ("error", "crps", "coverage", "truth_rank"):
        np.testing.assert_array_equal(other[name], plain[name])
    assert "nearest_truth" not in plain
    np.testing.assert_array_equal(other["truth"], swapped)
    np.testing.assert_array_equal(other["nearest_truth"], truth)
    np.testing.assert_array_equal(plots.final_state(other).lines[-1].get_ydata(), truth[-1])


def test_the_check_finds_a_symmetry_that_the_model_lacks():
    class Rising(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            return ensemble + 1

        def nearest_equivalent(self, states, references):
            return np.copysign(states, references)

    with pytest.raises(AssertionError, match="nearest_equivalent"):
        check_model(Rising(), [[1.0], [-2.0], [3.0]])
