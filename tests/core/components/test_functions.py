import functools
import math
import pickle
import sys

import numpy as np
import pytest
import scipy.sparse

from da_core import FunctionModel, FunctionOperator, InputError
from da_core.testing import check_operator
from da_plugins.lorenz import Lorenz96, Sites

ENSEMBLE = np.random.default_rng(0).normal(size=(4, 3))


def readings(x, time, np=np):
    return np.stack([np.sin(x[0]) * x[1], time * np.exp(x[2]) + x[0]])


def exact(x, time):
    return np.array([[np.cos(x[0]) * x[1], np.sin(x[0]), 0], [1, 0, time * np.exp(x[2])]])


def jax_readings(x, time):
    import jax.numpy as jnp

    return readings(x, time, jnp)


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.mark.parametrize(
    ("route", "error"), [(exact, 0), ("differences", 1e-7), ("complex-step", 1e-14), ("jax", 1e-14)]
)
def test_each_route_gives_the_jacobian_and_both_products_also_after_pickling(route, error):
    if route == "jax":
        pytest.importorskip("jax")
    operator = FunctionOperator(jax_readings if route == "jax" else readings, jacobian=route)
    expected = [readings(x, 2.0) for x in ENSEMBLE]
    np.testing.assert_allclose(operator.observe(ENSEMBLE.tolist(), 2), expected, rtol=1e-14)
    operator = pickle.loads(pickle.dumps(operator))
    matrices = np.array([exact(x, 2.0) for x in ENSEMBLE])
    np.testing.assert_allclose(operator.jacobian(ENSEMBLE, 2.0), matrices, rtol=error)
    linear = operator.linearize(ENSEMBLE[0], 2.0)
    np.testing.assert_allclose(linear @ np.eye(3), matrices[0], rtol=error)
    np.testing.assert_allclose(linear.matvec([0, 1, 0]), matrices[0][:, 1], rtol=error)
    np.testing.assert_allclose(linear.rmatvec([0, 1]), matrices[0][1], rtol=error)


def filled_in(x):
    out = np.zeros(1)
    out[0] = x[0]
    return out + x[1]


@pytest.mark.parametrize("members", [1, 4])
@pytest.mark.parametrize(
    "function",
    [
        np.abs,
        np.real,
        np.linalg.norm,
        filled_in,
        lambda x: x[0] + math.sin(x[1]),
        lambda x: x[0] * np.abs(x[1]),
        lambda x: [x[0], 1e-12 * x[1].real],
        lambda x: x.sum() + 1e-3 * x[2].real,
        lambda x: x[2] + (x[0] - x[1]).real,
        lambda x: np.vdot(x, x),
        lambda x: np.hypot(x[0], x[1]),
    ],
)
def test_the_complex_step_notices_a_dropped_imaginary_part(function, members):
    with pytest.raises(InputError, match="imaginary part"):
        FunctionOperator(function, "complex-step").jacobian(ENSEMBLE[:members], 0.0)


def test_the_complex_step_notices_a_fault_on_a_branch_that_one_member_takes():
    operator = FunctionOperator(lambda x: x if x[0].real > 0 else np.abs(x), "complex-step")
    assert operator.jacobian([[1.0], [2.0]], 0.0).ravel().tolist() == [1, 1]
    with pytest.raises(InputError, match="output 0 and state component 0"):
        operator.jacobian([[1.0], [2.0], [-1.0]], 0.0)


@pytest.mark.parametrize("state", [[1.0, 0.0], [1.0, 1e-17], [1e6, 1e-6], [0.0, 0.0]])
def test_the_complex_step_notices_a_fault_in_a_small_component(state):
    with pytest.raises(InputError, match="state component 1"):
        FunctionOperator(lambda x: x[0] + x[1].real, "complex-step").jacobian([state], 0.0)


@pytest.mark.parametrize(
    ("function", "state", "expected"),
    [
        (lambda x: 1e14 + np.sin(x), [1.0], [[np.cos(1)]]),
        (lambda x: np.sin(x - 1e9), [1e9 + 1], [[np.cos(1)]]),
        (lambda x: np.log(x), [1e-17, 1e6], [[1e17, 0], [0, 1e-6]]),
        (lambda x: x**2, [0.0], [[0]]),
        (lambda x: 5.0, [1.0], [[0]]),
        (lambda x: np.maximum(x, 0), [1e-9], [[1]]),
    ],
)
def test_the_complex_step_is_exact_where_differences_struggle(function, state, expected):
    found = FunctionOperator(function, "complex-step").jacobian([state], 0.0)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_jax_works_in_float64_and_leaves_the_users_setting(jax):
    operator = FunctionOperator(lambda x: jax.numpy.sum(x), "jax")
    assert operator.observe([[1.0, 1e-12]], 0.0).tolist() == [[1 + 1e-12]]
    assert jax.numpy.ones(1).dtype == np.float32


def test_jax_products_need_no_matrix(jax):
    state = np.linspace(0, 1, 200_000)  # The matrix would take 320 GB.
    linear = FunctionOperator(lambda x: x**2, "jax").linearize(state, 0.0)
    np.testing.assert_allclose(linear.rmatvec(linear.matvec(np.ones(len(state)))), 4 * state**2)


def test_a_jax_function_may_branch(jax):
    operator = FunctionOperator(lambda x, t: x**2 if x[0] > t else -x, "jax")
    assert operator.jacobian([[3.0], [0.5]], 1.0).ravel().tolist() == [6, -1]


def test_a_numpy_function_given_to_jax_gets_the_remedy(jax):
    with pytest.raises(InputError, match=r"jax\.numpy"):
        FunctionOperator(np.sin, "jax").jacobian(ENSEMBLE, 0.0)


def test_without_jax_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(InputError, match=r"\[jax\]"):
        FunctionOperator(np.sin, "jax")


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (np.negative, -1),
        (lambda x, t: x * t, 3),
        (lambda x, time=0.0: x * time, 3),
        (lambda x, gain=2.0: x * gain, 2),
        (functools.partial(lambda x, gain: x * gain, gain=5), 5),
        (lambda x: x[0], 1),
    ],
)
def test_an_operators_function_gets_the_time_if_it_takes_it(function, expected):
    assert FunctionOperator(function).observe([[1]], 3.0).tolist() == [[expected]]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: 2 * x, 2),
        (lambda x, duration: x + duration, 4),
        (lambda x, start, stop: x + 10 * start + stop, 26),
        (lambda x, start, stop, rng: x + rng.random(), 1 + np.random.default_rng(0).random()),
    ],
)
def test_a_models_function_gets_what_it_takes(function, expected):
    moved = FunctionModel(function).forecast([[1]], 2.0, 5.0, np.random.default_rng(0))
    assert moved.tolist() == [[expected]]


def test_model_noise_grows_with_the_root_of_the_duration():
    model = FunctionModel(lambda x: x, noise_std=[0.5, 0])
    moved = model.forecast(np.zeros((4000, 2)), 1.0, 5.0, np.random.default_rng(0))
    np.testing.assert_allclose(moved.std(axis=0), [1, 0], rtol=0.05)


def test_a_function_may_overwrite_its_state_and_reuse_its_output():
    buffer = np.empty(3)

    def careless(x):
        x *= 2
        buffer[:] = x
        return buffer

    given = ENSEMBLE.copy()
    assert (FunctionOperator(careless).observe(given, 0.0) == 2 * ENSEMBLE).all()
    assert (FunctionModel(careless).forecast(given, 0.0, 1.0, None) == 2 * ENSEMBLE).all()
    assert (given == ENSEMBLE).all()


def test_an_analytic_jacobian_may_be_a_gradient_or_sparse():
    gradient = FunctionOperator(lambda x: x @ x, lambda x: 2 * x)
    assert (gradient.jacobian(ENSEMBLE, 0.0)[:, 0] == 2 * ENSEMBLE).all()
    sparse = FunctionOperator(lambda x: x, lambda x: scipy.sparse.eye_array(3))
    assert (sparse.jacobian(ENSEMBLE, 0.0) == np.eye(3)).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: FunctionOperator("sin"), "takes a function"),
        (lambda: FunctionOperator(np.sin, "complex"), 'Did you mean "complex-step"'),
        (lambda: FunctionOperator(np.sin, np.eye(2)), "a function or the name"),
        (lambda: FunctionOperator(lambda x, t, k: x), r"\(state\) or \(state, time\)"),
        (lambda: FunctionOperator(np.sin, sensor_names="ab"), "lists of strings"),
        (lambda: FunctionOperator(np.sin, sensor_names=["a", "a"]), "more than once"),
        (lambda: FunctionOperator(np.sin, sensor_names=["a"]).observe(ENSEMBLE, 0), "for 3"),
        (lambda: FunctionOperator(np.sin).observe([1, 2], 0), r"\(members, state\)"),
        (lambda: FunctionOperator(np.diag).observe(ENSEMBLE, 0), "flat array"),
        (lambda: FunctionOperator(lambda x: None).observe(ENSEMBLE, 0), "not None"),
        (lambda: FunctionOperator(lambda x: x[x > 0]).observe(ENSEMBLE, 0), "for another"),
        (
            lambda: FunctionOperator(readings, lambda x: exact(x, 0).T).jacobian(ENSEMBLE, 0),
            r"\(2, 3\), not \(3, 2\)",
        ),
        (lambda: FunctionModel(np.sin, noise_std=-1), "at least 0"),
        (lambda: FunctionModel(np.sin, [1, 2]).forecast(ENSEMBLE, 0, 1, None), "2 noise_std"),
        (lambda: FunctionModel(np.sum).forecast(ENSEMBLE, 0, 1, None), "1 numbers for a state"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_positions_give_the_distances_that_a_local_filter_needs():
    ring = Sites(Lorenz96(12), every=3)
    ours = FunctionOperator(
        lambda x: x[::3],
        sensor_positions=[0, 3, 6, 9],
        state_positions=range(12),
        domain_periods=12,
    )
    members = np.random.default_rng(0).normal(size=(6, 12))
    for method in ("state_distances", "sensor_distances"):
        assert (getattr(ours, method)(members, 0.0) == getattr(ring, method)(members, 0.0)).all()
    check_operator(ours, members)


def test_positions_may_have_axes_of_which_only_some_wrap():
    places = {"sensor_positions": [[9, 9]], "state_positions": [[2, 5], [9, 9]]}
    operator = FunctionOperator(np.sum, **places, domain_periods=[10, 0])
    assert operator.state_distances(np.zeros((1, 2)), 0.0).tolist() == [[5], [0]]
    with pytest.raises(InputError, match="2 state_positions for 3"):
        operator.state_distances(ENSEMBLE, 0.0)
    with pytest.raises(InputError, match=r"\[2, 2, 3\]"):
        FunctionOperator(np.sum, **places, domain_periods=[1, 2, 3])
    with pytest.raises(InputError, match="sensor_positions"):
        FunctionOperator(np.sum).state_distances(ENSEMBLE, 0.0)
