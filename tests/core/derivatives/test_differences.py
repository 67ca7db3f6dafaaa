import math
import tracemalloc

import numpy as np
import pytest

from da_core import InputError
from da_core.derivatives.differences import finite_differences


class Counted:
    def __init__(self, function):
        self.function, self.calls, self.rows = function, 0, 0

    def __call__(self, states):
        self.calls += 1
        self.rows += len(states)
        return self.function(states)


def rowwise(function):
    return lambda states: np.array([np.atleast_1d(function(x)) for x in states])


def waves(x):
    return np.stack([np.sin(x[:, 0]) * x[:, 1], np.exp(x[:, 2]) + x[:, 0], x.sum(axis=1) ** 2], 1)


def waves_jacobian(x):
    a, b, c = x.T
    total = 2 * x.sum(axis=1)
    rows = [[np.cos(a) * b, np.sin(a), 0 * a], [1 + 0 * a, 0 * a, np.exp(c)], [total] * 3]
    return np.moveaxis(np.array(rows), -1, 0)


@pytest.mark.parametrize("members", [1, 2, 20])
@pytest.mark.parametrize("third", [None, 0.0, 1e-17, 1e-9], ids="third={}".format)
@pytest.mark.parametrize(
    "units", [(1, 1, 1), (1e6,) * 3, (1e-6,) * 3, (1e-6, 1, 1e6), (1e6, 1e6, 1e-6)], ids=str
)
def test_the_jacobian_is_the_same_in_any_units(units, third, members):
    x = np.random.default_rng(0).normal(size=(members, 3))
    if third is not None:
        x[:, 2] *= third
    units, readings = np.array(units), np.array([1e-6, 1.0, 1e6])
    found = finite_differences(lambda states: waves(states / units) * readings, x * units)
    np.testing.assert_allclose(
        found * units / readings[:, None], waves_jacobian(x), rtol=1e-6, atol=1e-7
    )


@pytest.mark.parametrize("units", [1e-12, 1e-6, 1.0, 1e6, 1e12])
@pytest.mark.parametrize("size", [0.0, 1e-17])
def test_a_state_that_is_zero_throughout(size, units):
    x = np.full((1, 3), size)
    found = finite_differences(lambda states: waves(states / units + 0.5), x * units)
    np.testing.assert_allclose(found * units, waves_jacobian(x + 0.5), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("members", [1, 10])
@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9])
def test_a_small_variation_of_a_large_state(offset, members):
    x = offset + np.random.default_rng(1).normal(size=(members, 3))
    found = finite_differences(lambda states: waves(states - offset), x)
    np.testing.assert_allclose(found, waves_jacobian(x - offset), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("members", [1, 10])
@pytest.mark.parametrize(("offset", "error"), [(1e5, 1e-6), (1e9, 2e-4), (1e12, 2e-2)])
def test_a_small_variation_of_a_large_reading(offset, error, members):
    """No central difference does better than about (offset × 1e-16)^(2/3)."""
    x = np.random.default_rng(2).normal(size=(members, 3))
    found = finite_differences(lambda states: offset + waves(states), x)
    np.testing.assert_allclose(found, waves_jacobian(x), rtol=error, atol=error)


@pytest.mark.parametrize(
    ("function", "state", "expected"),
    [
        (lambda x: [x[0], x[0] + x[1]], [1e-17, 1], [[1, 0], [1, 1]]),
        (lambda x: [np.log(x[0]), x[0] + x[1]], [1e-17, 1], [[1e17, 0], [1, 1]]),
        (lambda x: [math.sin(1e6 * x[0]), x.sum()], [1e-6, 1e6], [[1e6 * math.cos(1), 0], [1, 1]]),
        (lambda x: 3.7 * (np.exp(x[0]) - 1), [1e-17], [[3.7]]),
        (lambda x: np.exp(x[0]) - 1, [1e-9], [[1]]),
        (lambda x: 3.7 * np.log(1 + x[0]) + x[1] - 1, [1e-17, 1], [[3.7, 1]]),
        (lambda x: np.tanh(x[0] - 1e6), [1e6], [[1]]),
        (lambda x: np.sin(x[0] - 1e3), [1e3], [[1]]),
        (lambda x: np.sin(2 * np.pi * (x[0] - 1e6)), [1e6], [[2 * np.pi]]),
        (lambda x: x[0] + np.sin(x[0] - 1e6), [1e6], [[2]]),
        (lambda x: [x[0] ** 2, x[0] ** 3, np.cos(x[0]), 5.0], [0], [[0]] * 4),
        (lambda x: 1 + max(0, x[0] - 0.01), [1e-17], [[0]]),
        (lambda x: 1 + max(0, x[0] - 5), [4.99999], [[0]]),
        (lambda x: math.sqrt(x[0] - 1), [1 + 2**-20], [[2**9]]),
        (lambda x: x[0] - 1e6 + 1 + np.tanh(9 * (x[0] - 1e6)), [1e6], [[10]]),
        (lambda x: 1 + x[0] + np.tanh(1e6 * x[0]) + x[1] / 1e6, [0, 1e6], [[1 + 1e6, 1e-6]]),
        (lambda x: 1 + 1e6 * x[0] + x[1] / 1e6, [1e-6, 0], [[1e6, 1e-6]]),
        (lambda x: 1e12 + x[0], [1], [[1]]),
    ],
)
def test_awkward_points(function, state, expected):
    found = finite_differences(rowwise(function), [state])[0]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_members_that_span_many_decades():
    x = np.logspace(-9, 9, 19)[:, None]
    np.testing.assert_allclose(finite_differences(np.log, x)[:, 0], 1 / x, rtol=1e-6)


def test_the_edge_of_the_domain_gets_a_one_sided_difference():
    found = finite_differences(rowwise(lambda x: x[0] + math.sqrt(x[0]) ** 4), [[0.0]])
    assert found.item() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("members", [1, 10])
@pytest.mark.parametrize(
    "spoil",
    [lambda y: y.astype(np.float32), lambda y: y + 1e-9 * np.sin(1e15 * y)],
    ids=["float32", "solver noise"],
)
def test_a_function_with_few_digits(spoil, members):
    x = np.random.default_rng(3).normal(size=(members, 3))
    found = finite_differences(lambda states: spoil(waves(states)), x)
    np.testing.assert_allclose(found, waves_jacobian(x), rtol=1e-3, atol=1e-3)


def jitter(size):
    """A solver's error: the same for the same state, and unrelated for any other."""
    return lambda x: waves(x) + size * np.sin(1e17 * x @ [[1, 2, 3], [5, 7, 11], [13, 17, 19]])


@pytest.mark.parametrize("members", [1, 10])
@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x: waves(x.astype(np.float32)).astype(float) * 1.1 / 1.1, 3e-3),
        (lambda x: waves(x).round(6), 3e-3),
        (lambda x: waves(x).round(4), 0.03),
        (jitter(1e-6), 3e-3),
        (jitter(1e-3), 0.1),
    ],
    ids=["float32 throughout", "six decimals", "four decimals", "tight solver", "loose solver"],
)
@pytest.mark.parametrize("seed", range(4))
def test_a_functions_own_noise_is_measured(function, error, members, seed):
    x = np.random.default_rng(seed).normal(size=(members, 3))
    found = finite_differences(function, x)
    np.testing.assert_allclose(found, waves_jacobian(x), rtol=error, atol=error)


@pytest.mark.parametrize(("members", "per_column"), [(1, 3.5), (20, 2.2)])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[:, ::2],
        lambda x: np.tanh(x @ np.random.default_rng(0).normal(size=(30, 40)) / 6),
        lambda x: np.exp(-((x[:, :, None] - np.linspace(-2, 2, 25)) ** 2) * 9).sum(axis=1),
    ],
    ids=["selection", "dense", "bumps"],
)
def test_an_ordinary_function_needs_no_search(function, members, per_column):
    counted = Counted(function)
    finite_differences(counted, np.random.default_rng(4).normal(size=(members, 30)))
    assert counted.rows <= per_column * members * 30
    assert counted.calls <= 12


def test_memory_does_not_grow_with_the_square_of_the_state():
    x = np.random.default_rng(5).uniform(1, 2, size=(1, 4000))
    tracemalloc.start()
    found = finite_differences(lambda states: states[:, :2] ** 2, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found[0, 1, 1] == pytest.approx(2 * x[0, 1])
    assert peak < 30e6  # All displaced states at once would take 384 MB.


def test_a_jacobian_that_is_worked_on_in_parts_is_put_together_again():
    x = np.random.default_rng(7).uniform(1, 2, size=(2, 100))
    gains = np.linspace(1, 2, 6000)
    found = finite_differences(lambda states: np.outer((states**2).sum(axis=1), gains), x)
    assert np.abs(found / (2 * gains[:, None] * x[:, None]) - 1).max() < 1e-6


def test_a_failed_member_spoils_no_other():
    x = np.random.default_rng(6).normal(size=(5, 3))
    x[1], x[3, 1] = np.nan, 1e19
    found = finite_differences(waves, x)
    assert np.isnan(found[1]).all()
    np.testing.assert_allclose(found[::2], waves_jacobian(x[::2]), rtol=1e-6, atol=1e-7)


def test_a_function_may_overwrite_what_it_is_given():
    x = np.array([[1.0, 2.0]])
    found = finite_differences(lambda states: np.square(states, out=states), x)
    np.testing.assert_allclose(found[0], np.diag([2, 4]))
    assert x.tolist() == [[1, 2]]


def test_an_error_at_every_displaced_state_is_raised():
    with pytest.raises(KeyError):
        finite_differences(rowwise(lambda x: {1.0: 2.0}[x[0]]), [[1.0]])


def test_readings_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"\(members, sensors\)"):
        finite_differences(lambda states: states.sum(axis=1), np.ones((4, 2)))
