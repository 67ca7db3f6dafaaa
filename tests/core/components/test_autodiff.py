import math
import pickle
import sys

import numpy as np
import pytest

from da_core import EllidaWarning, FunctionModel, FunctionOperator, InputError
from da_core.testing import check_model, check_operator

ENSEMBLE = np.random.default_rng(0).normal(size=(5, 4))


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="the extra `torch` is not installed")


def namespace(route):
    return sys.modules["jax.numpy" if route == "jax" else route]


def lorenz(route):
    def step(x, duration):
        roll = namespace(route).roll
        for _ in range(3):
            x = x + duration / 3 * ((roll(x, -1) - roll(x, 2)) * roll(x, 1) - x + 8)
        return x

    return FunctionModel(step, noise_std=0.1, jacobian=route)


def sensors(route):
    def read(x, time):
        return [namespace(route).tanh(x).sum() * time, x[0] * x[1]]

    return FunctionOperator(read, jacobian=route)


def assert_jacobian_and_products(operator, state, expected, rtol=1e-12):
    np.testing.assert_allclose(operator.jacobian([state], 0.0)[0], expected, rtol, 1e-14)
    linear, (outputs, size) = operator.linearize(np.array(state), 0.0), np.shape(expected)
    np.testing.assert_allclose(linear.matmat(np.eye(size)), expected, rtol, 1e-14)
    np.testing.assert_allclose(linear.rmatmat(np.eye(outputs)).T, expected, rtol, 1e-14)


def test_torch_gives_what_its_jax_twin_gives(jax, torch):
    found = {}
    for route in ("jax", "torch"):
        model, operator = lorenz(route), sensors(route)
        linear = operator.linearize(ENSEMBLE[0], 2.0)
        found[route] = [
            model.forecast(ENSEMBLE, 0.0, 0.1, np.random.default_rng(0)),
            model.forecast_with_tangent(ENSEMBLE[0], 0.0, 0.1).tangent,
            operator.observe(ENSEMBLE, 2.0),
            operator.jacobian(ENSEMBLE, 2.0),
            linear.matmat(ENSEMBLE.T),
            linear.rmatvec([1, 2]),
        ]
    for ours, twin in zip(found["torch"], found["jax"], strict=True):
        np.testing.assert_allclose(ours, twin, rtol=1e-12, atol=1e-14)
    assert torch.get_default_dtype() == torch.float32


def test_torch_components_conform(torch):
    check_model(lorenz("torch"), ENSEMBLE)
    check_operator(sensors("torch"), ENSEMBLE)
    again = pickle.loads(pickle.dumps(FunctionOperator(torch.nn.Tanh().forward, "torch")))
    np.testing.assert_allclose(again.observe(ENSEMBLE, 0.0), np.tanh(ENSEMBLE), rtol=1e-14)


def test_torch_products_need_no_matrix(torch):
    state = np.linspace(0, 1, 200_000)  # The matrix would take 320 GB.
    model = FunctionModel(lambda x: x**2, jacobian="torch")
    tangent = model.forecast_with_tangent(state, 0, 1).tangent
    np.testing.assert_allclose(tangent.rmatvec(tangent.matvec(np.ones(len(state)))), 4 * state**2)


def test_a_torch_function_may_branch_write_in_place_and_lie_on_a_kink(torch):
    def read(x):
        out = torch.zeros(2)
        x *= 0.1
        out[0] = x[0] if x[0].item() > 0 else -3 * x[0]
        out[1] = torch.relu(x[1])
        return out

    operator = FunctionOperator(read, "torch")
    with torch.no_grad():
        assert operator.observe([[1.0, 0.0], [-1.0, 1.0]], 0.0)[0].tolist() == [0.1, 0]
        assert_jacobian_and_products(operator, [-1.0, 0.0], [[-0.3, 0], [0, 0]])


def test_a_torch_function_with_only_its_own_adjoint_has_both_products(torch):
    class Cube(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            context.x = x.detach().numpy()
            return torch.from_numpy(context.x**3)

        @staticmethod
        def backward(context, weights):
            return torch.from_numpy(3 * context.x**2 * weights.numpy())

    operator = FunctionOperator(lambda x: Cube.apply(x), "torch")
    assert_jacobian_and_products(operator, [1.0, 2.0], [[3, 0], [0, 12]])


def test_a_derivative_that_torch_would_lose_is_refused(torch):
    for function in (
        np.sin,
        lambda x: torch.tensor([x[0] * x[1]]),
        lambda x: x[0] + math.sin(x[1]),
        lambda x: x * x.detach(),
    ):
        with pytest.raises(InputError, match=r"torch\.stack"):
            FunctionOperator(function, "torch").jacobian(ENSEMBLE, 0.0)


def test_float32_in_torch_is_noticed(torch):
    layer = torch.nn.Linear(4, 2)
    for function, expected in [
        (layer, layer.weight.detach().numpy()),
        (lambda x: (2 * x.float()).double(), 2 * np.eye(4)),
    ]:
        with pytest.warns(EllidaWarning, match="float32"):
            assert_jacobian_and_products(FunctionOperator(function, "torch"), ENSEMBLE[0], expected)


@pytest.mark.filterwarnings("error::da_core.EllidaWarning")
def test_a_torch_module_in_float64_gets_no_warning(torch):
    layer = torch.nn.Linear(4, 2).double()
    operator = FunctionOperator(layer, "torch")
    assert_jacobian_and_products(operator, ENSEMBLE[0], layer.weight.detach().numpy())
    assert layer.weight.grad is None


def test_float32_in_jax_is_noticed(jax):
    with pytest.warns(EllidaWarning, match="float32"):
        FunctionOperator(lambda x: x + x.astype(np.float32), "jax").observe(ENSEMBLE, 0.0)


def test_jax_falls_back_on_the_reverse_mode(jax):
    from jax.experimental.ode import odeint

    def decay(x):
        return odeint(lambda y, t: -y, x, jax.numpy.array([0.0, 1.0]))[-1]

    assert_jacobian_and_products(FunctionOperator(decay, "jax"), [1.0, 2.0], np.eye(2) / np.e, 1e-6)


def test_jax_falls_back_on_the_forward_mode(jax):
    def root(x):
        a = x.sum()
        return jax.lax.while_loop(lambda y: abs(y * y - a) > 1e-13, lambda y: (y + a / y) / 2, a)

    assert_jacobian_and_products(FunctionOperator(root, "jax"), [1.0, 3.0], [[0.25, 0.25]], 1e-9)


def test_without_torch_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"\[torch\]"):
        FunctionOperator(np.sin, "torch")
