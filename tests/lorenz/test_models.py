import numpy as np
import pytest
from scipy.integrate import solve_ivp

from da_core import InputError
from da_core.testing import check_model, check_operator
from da_plugins.lorenz import Lorenz63, Lorenz96, Sites


def l63(time, s):
    return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]


def l96(time, s):
    return (np.roll(s, -1) - np.roll(s, 2)) * np.roll(s, 1) - s + 8


@pytest.mark.parametrize(("kind", "slope", "size"), [(Lorenz63, l63, 3), (Lorenz96, l96, 40)])
def test_steps_converge_to_the_equation_at_fourth_order(kind, slope, size):
    start = 2 + 3 * np.random.default_rng(0).standard_normal((1, size))
    exact = solve_ivp(slope, (0, 0.1), start[0], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    coarse, fine = (
        np.abs(kind(step=step).forecast(start, 0.0, 0.1, None) - exact).max()
        for step in (0.004, 0.002)
    )
    assert coarse / fine == pytest.approx(16, rel=0.15)


@pytest.mark.parametrize("model", [Lorenz63(), Lorenz96(size=7)], ids=repr)
def test_components_conform(model):
    ensemble = np.random.default_rng(0).standard_normal((4, model.state_size))
    check_model(model, ensemble)
    check_operator(Sites(model, every=2), ensemble)
    with pytest.raises(InputError, match=r"\(members, state\)"):
        model.forecast(ensemble.T, 0.0, 1.0, None)


def test_distances_go_the_short_way_round():
    sites = Sites(Lorenz96(size=8), every=3)
    assert sites.state_distances(None, 0.0)[7].tolist() == [1, 4, 1]
    assert sites.sensor_distances(None, 0.0).tolist() == [[0, 3, 2], [3, 0, 3], [2, 3, 0]]


@pytest.mark.parametrize("model", [Lorenz63(), Lorenz96(6), Lorenz96(500)])
def test_the_tangent_is_that_of_the_forecast(model):
    states = np.random.default_rng(0).normal(2, 3, (3, model.state_size))
    assert model.forecast_with_tangent(states[0], 0, 0.33) is not None
    check_model(model, states, stop=0.33)


def test_a_long_forecast_is_the_same_in_batches_and_an_endless_one_is_refused(monkeypatch):
    members = np.array([[1.0, 2.0, 20.0]])
    whole = Lorenz63().forecast(members, 0, 0.25, None)
    monkeypatch.setattr("da_plugins.lorenz.models._BATCH", 12)
    np.testing.assert_array_equal(Lorenz63().forecast(members, 0, 0.25, None), whole)
    with pytest.raises(InputError, match="1740821401"):
        Lorenz63().forecast(members, 0.5, 1740821401, None)


@pytest.mark.parametrize(("kind", "key"), [(Lorenz63, "rho"), (Lorenz96, "forcing")])
def test_a_value_for_each_member_equals_a_model_for_each(kind, key):
    values = np.array([7.0, 9.0, 20.0])
    states = np.random.default_rng(0).normal(size=(3, kind().state_size))
    moved = kind().with_member_values({key: values}).forecast(states, 0, 0.3, None)
    for row, state, value in zip(moved, states, values, strict=True):
        assert np.array_equal(row, kind(**{key: value}).forecast(state[None], 0, 0.3, None)[0])
