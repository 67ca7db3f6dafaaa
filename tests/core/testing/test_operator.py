import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core import FunctionOperator, InputError, ObservationOperator, StackedOperator
from da_core.interfaces.named import NamedSensors
from da_core.testing import check_operator

ENSEMBLE = np.random.default_rng(0).normal(size=(6, 3))
MATRIX = np.array([[1.0, 2.0, 0.0], [0.5, -1.0, 3.0]])
BUFFER = np.empty((1000, 2))


class Sound(ObservationOperator):
    sensor_names = ("left", "right")
    state_names = ("a", "b", "c")

    def observe(self, ensemble, time):
        return np.sin(ensemble) @ MATRIX.T

    def jacobian(self, ensemble, time):
        return MATRIX * np.cos(ensemble)[:, None]


def variant(**members):
    return type("Faulty", (Sound,), members)()


def reading(change):
    return variant(observe=lambda self, x, t: change(Sound.observe(self, x, t)))


def derivative(change):
    return variant(jacobian=lambda self, x, t: change(Sound.jacobian(self, x, t)))


def products(forward=lambda j, v: j @ v, backward=lambda j, w: j.T @ w, **more):
    def linearize(self, state, time):
        j = MATRIX * np.cos(state)
        transpose = backward and (lambda w: backward(j, w))
        return LinearOperator(j.shape, lambda v: forward(j, v), transpose, dtype=float, **more)

    return variant(linearize=linearize)


def gramians(self, ensemble, time, state_scale, noise_std):
    g = self.jacobian(ensemble, time) * state_scale / noise_std[:, None]
    return (g.mT @ g).mean(axis=0), (g @ g.mT).mean(axis=0)


def into_buffer(values):
    BUFFER[: len(values)] = values
    return BUFFER[: len(values)]


FAULTS = {
    "observe changes its input": variant(observe=lambda s, x, t: np.sin(x, out=x) @ MATRIX.T),
    "jacobian changes its input": variant(
        jacobian=lambda s, x, t: MATRIX * np.cos(x, out=x)[:, None]
    ),
    r"shape \(2, 6\), not \(members, sensors\)": reading(np.transpose),
    r"shape \(2,\)": reading(np.squeeze),
    "dtype float32": reading(np.float32),
    "returns list": reading(np.ndarray.tolist),
    'nan for member 0, sensor "right"': reading(lambda y: y * [1, np.nan]),
    "raised KeyError": reading(lambda y: {}["gain"]),
    "another result for the same": reading(lambda y: y + np.random.default_rng().normal(0, 1e-6)),
    "overwrites an array": reading(into_buffer),
    "not independent.*alone": reading(lambda y: y - 1e-3 * y.mean(axis=0)),
    "not independent.*reverse": reading(lambda y: np.sort(y, axis=0)),
    "cannot be pickled": variant(__init__=lambda self: setattr(self, "lock", threading.Lock())),
    "another result after pickling": variant(
        gain=2.0,
        __init__=lambda self: setattr(self, "gain", 1.0),
        __getstate__=lambda self: None,
        observe=lambda self, x, t: self.gain * Sound.observe(self, x, t),
    ),
    r"jacobian gives.*factor of 2\)": derivative(lambda j: 2 * j),
    'sensor "right", state component "b"': derivative(lambda j: j * [[1, 1, 1], [1, 1.001, 1]]),
    "jacobian gives.*member 1": derivative(lambda j: np.repeat(j[:1], len(j), axis=0)),
    r"not \(members, sensors, state\)": derivative(lambda j: j.mT),
    r"linearize gives.*factor of -1\)": products(lambda j, v: -j @ v, lambda j, w: -j.T @ w),
    "wrong adjoint": products(backward=lambda j, w: 1.01 * j.T @ w),
    "rmatmat raised": products(backward=None),
    "matmat changes its input": products(lambda j, v: j @ np.multiply(v, 2, out=v) / 2),
    "`matvec` another product": products(
        lambda j, v: 2 * j @ v, matmat=lambda v: MATRIX * np.cos(ENSEMBLE[0]) @ v
    ),
    "must return a SciPy LinearOperator": variant(linearize=lambda s, x, t: MATRIX),
    r"has the shape \(3, 2\)": variant(linearize=lambda s, x, t: aslinearoperator(MATRIX.T)),
    "gramians disagrees": variant(gramians=lambda s, x, t, a, b: gramians(s, x, t, a, b**2)),
    "1 entries for 2 readings": variant(sensor_units=["Pa"]),
    '"p" more than once': variant(sensor_names=["p", "p"]),
    "list of strings": variant(sensor_names="pq"),
    "state_size is 4": variant(state_size=4),
    "metadata gives": variant(metadata=lambda self: {"mesh": object()}),
    r"not \(state, sensors\)": variant(state_distances=lambda s, x, t: np.ones((2, 3))),
    "at least 0": variant(state_distances=lambda s, x, t: MATRIX.T),
    "not symmetric": variant(sensor_distances=lambda s, x, t: np.array([[0.0, 1], [2, 0]])),
    "distance from itself": variant(sensor_distances=lambda s, x, t: np.ones((2, 2))),
    "subclass of da_core.ObservationOperator": np.sin,
    "is a class": Sound,
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named_and_the_callers_array_is_safe(message):
    given = ENSEMBLE.copy()
    with pytest.raises(AssertionError, match=message):
        check_operator(FAULTS[message], given)
    assert (given == ENSEMBLE).all()


@pytest.mark.parametrize("ensemble", [ENSEMBLE, [[1, 2, 3]], np.zeros((4, 3))])
@pytest.mark.parametrize(
    "operator",
    [
        Sound(),
        products(),
        variant(gramians=gramians),
        variant(state_distances=lambda s, x, t: np.abs(x.mean(axis=0)[:, None] - [0, np.inf])),
        reading(lambda y: y + 1e11),
        reading(lambda y: y + 1e-10 * np.sin(1e15 * (y + 9))),
        FunctionOperator(lambda x: x @ x),
        FunctionOperator(lambda x: [1.0, x[0] ** 3], "complex-step"),
        StackedOperator([Sound(), products()]),
    ],
)
def test_a_sound_operator_passes(operator, ensemble):
    assert check_operator(operator, ensemble) is None


@pytest.mark.parametrize("column", range(3))
def test_units_neither_raise_an_alarm_nor_hide_a_fault(column):
    units, gains = np.array([1e-6, 1, 1e6]), np.array([1e6, 1e-6])

    def scaled(error):
        return variant(
            observe=lambda s, x, t: Sound.observe(s, x / units, t) * gains,
            jacobian=lambda s, x, t: (
                Sound.jacobian(s, x / units, t) * gains[:, None] / units * error
            ),
        )

    check_operator(scaled(1), ENSEMBLE * units)
    error = np.ones((2, 3))
    error[1, column] = 2
    with pytest.raises(AssertionError, match=f'"right", state component "{"abc"[column]}"'):
        check_operator(scaled(error), ENSEMBLE * units)


def test_an_author_can_set_the_tolerance():
    rough = derivative(lambda j: 1.001 * j)
    check_operator(rough, ENSEMBLE, tolerance=0.01)
    rough.check_tolerance = 0.01
    check_operator(StackedOperator([Sound(), rough]), ENSEMBLE)
    check_operator(NamedSensors(rough, ["p", "q"]), ENSEMBLE)
    with pytest.raises(AssertionError, match="finite differences"):
        check_operator(rough, ENSEMBLE, tolerance=1e-5)
    with pytest.raises(InputError, match="above 0"):
        check_operator(rough, ENSEMBLE, tolerance=float("nan"))


class Large(ObservationOperator):
    def __init__(self, error):
        self.matrix = np.random.default_rng(0).uniform(1, 2, size=(5, 10_000))
        self.error, self.solves = error, 0

    def observe(self, ensemble, time):
        self.solves += len(ensemble)
        return np.exp(ensemble) @ self.matrix.T

    def linearize(self, state, time):
        matrix = self.matrix * np.exp(state)
        matrix[3, 7654] *= self.error
        return aslinearoperator(matrix)


def test_a_large_state_takes_few_solves_and_one_wrong_entry_is_still_found():
    ensemble = 0.3 * np.random.default_rng(1).normal(size=(5, 10_000))
    sound = Large(1)
    check_operator(sound, ensemble)
    assert sound.solves < 100
    plain = FunctionOperator(lambda x: sound.observe(x[None], 0.0)[0])
    check_operator(StackedOperator([plain]), ensemble)
    assert sound.solves < 200
    with pytest.raises(AssertionError, match=r"sensor 3, state component 7654 .*factor of 2\)"):
        check_operator(Large(2), ensemble)


def test_the_checks_also_fail_without_assert_statements():
    code = (
        "from da_core import FunctionOperator as F, testing;"
        "testing.check_operator(F(lambda x: x, lambda x: 2), [[1], [2]])"
    )
    done = subprocess.run([sys.executable, "-O", "-c", code], capture_output=True, text=True)
    assert "AssertionError: FunctionOperator.jacobian" in done.stderr
