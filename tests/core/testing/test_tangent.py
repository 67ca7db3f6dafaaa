import attrs
import numpy as np
import pytest
from scipy.sparse import diags_array, eye_array
from scipy.sparse.linalg import aslinearoperator

from da_core import (
    DiagonalCovariance,
    FunctionModel,
    InputError,
    LinearModel,
    RandomWalk,
    StateSpaceModel,
    StaticModel,
    TangentForecast,
)
from da_core.testing import check_model

ENSEMBLE = np.random.default_rng(0).uniform(1, 2, size=(6, 3))
MIXING = np.array([[0.9, 0.3, 0], [-0.2, 0.8, 0], [0, 0.1, 1]])
ROOT = np.array([[0.1, 0, 0], [0.1, 0.05, 0], [0, 0, 0]])
BUFFER = np.empty((3, 3))


@attrs.frozen
class Bent(StateSpaceModel):
    """A sound nonlinear model, until `spoil` changes what it says of itself."""

    spoil: object = lambda found: found

    def forecast(self, ensemble, start, stop, rng):
        return np.sin(ensemble) @ MIXING.T + rng.standard_normal(ensemble.shape) @ ROOT.T

    def forecast_with_tangent(self, state, start, stop):
        return self.spoil(TangentForecast(MIXING @ np.sin(state), MIXING * np.cos(state), ROOT))


def spoilt(name, change):
    return Bent(lambda found: attrs.evolve(found, **{name: change(getattr(found, name))}))


class Pendulums(StateSpaceModel):
    """Noise enters before a nonlinear step, so the first-order account of it is inexact."""

    def __init__(self, std):
        self.std = std

    def forecast(self, ensemble, start, stop, rng):
        return np.sin(rng.normal(ensemble, self.std))

    def forecast_with_tangent(self, state, start, stop):
        slope = diags_array(np.cos(state))
        return TangentForecast(np.sin(state), slope, self.std * slope)


FAULTS = [
    ("must return a TangentForecast", Bent(attrs.astuple)),
    (r"state returns the shape \(1, 3\)", spoilt("state", lambda x: x[None])),
    ("not the forecast with no noise", spoilt("state", lambda x: np.add(x, [0.05, 0, 0]))),
    ("not the forecast with no noise", spoilt("state", lambda x: np.add(x, [0, 0, 1e-3]))),
    ("tangent that disagrees", spoilt("tangent", np.transpose)),
    ("tangent that disagrees", spoilt("tangent", lambda m: 1.001 * m)),
    ("tangent that disagrees", spoilt("tangent", lambda m: None)),
    ("tangent is list", spoilt("tangent", np.ndarray.tolist)),
    ("not finite", spoilt("tangent", lambda m: m * np.nan)),
    ("overwrites an array", spoilt("tangent", lambda m: np.multiply(m, 1, out=BUFFER))),
    (r"noise_factor has the shape \(3,\)", spoilt("noise_factor", np.diag)),
    ("standard deviation", spoilt("noise_factor", lambda f: None)),
    ("standard deviation", spoilt("noise_factor", lambda f: f @ f.T)),
    ("standard deviation", spoilt("noise_factor", lambda f: 1.25 * f)),
    ("standard deviation", spoilt("noise_factor", lambda f: f + 1e-3 * np.eye(3))),
    ("correlation", spoilt("noise_factor", lambda f: np.diag(np.linalg.norm(f, axis=1)))),
]


@pytest.mark.parametrize(("message", "model"), FAULTS)
def test_each_fault_of_a_tangent_is_named(message, model):
    with pytest.raises(AssertionError, match=message):
        check_model(model, ENSEMBLE)


@pytest.mark.parametrize("ensemble", [ENSEMBLE, 1e4 + ENSEMBLE, np.zeros((3, 3))])
@pytest.mark.parametrize(
    "sound",
    [
        Bent(),
        spoilt("tangent", aslinearoperator),
        Pendulums(0.01),
        Pendulums(0.5),
        StaticModel(),
        RandomWalk(0.3),
        RandomWalk(2.0, DiagonalCovariance([1e-6, 0, 1e6])),
        LinearModel(MIXING, 0.2),
        LinearModel(MIXING, covariance=ROOT @ ROOT.T),
        LinearModel(MIXING, covariance=np.zeros((3, 3))),
    ],
)
def test_a_sound_tangent_passes(sound, ensemble):
    assert check_model(sound, ensemble, start=1, stop=1.3) is None


def test_a_large_model_is_checked_without_its_matrices():
    size = 3000
    ensemble, slope = np.random.default_rng(0).normal(size=(3, size)), 0.5 * eye_array(size)
    check_model(FunctionModel(lambda x: x / 2, 0.1, jacobian=lambda x: slope), ensemble)
    wrong = slope + eye_array(size, k=size - 1)
    with pytest.raises(AssertionError, match="tangent that disagrees"):
        check_model(FunctionModel(lambda x: x / 2, 0.1, jacobian=lambda x: wrong), ensemble)


def logistic(x, duration):
    return x + duration * x * (1 - x[::-1])


def logistic_slope(x, start, stop):
    return np.eye(3) + (stop - start) * (np.diag(1 - x[::-1]) - np.diag(x)[:, ::-1])


@pytest.mark.parametrize("route", [logistic_slope, "differences", "complex-step", "jax"])
def test_a_function_gains_a_tangent_by_each_route(route):
    if route == "jax":
        pytest.importorskip("jax")
    model = FunctionModel(logistic, [0.1, 0, 0.3], jacobian=route)
    found = model.forecast_with_tangent(ENSEMBLE[0], 1, 1.25)
    np.testing.assert_allclose(found.tangent, logistic_slope(ENSEMBLE[0], 1, 1.25), atol=1e-8)
    check_model(model, ENSEMBLE, start=1, stop=1.25)


def test_a_function_has_no_tangent_unasked_or_with_noise_of_its_own():
    assert FunctionModel(logistic).forecast_with_tangent(ENSEMBLE[0], 0, 1) is None
    with pytest.raises(InputError, match="noise_std"):
        FunctionModel(lambda x, start, stop, rng: rng.normal(x), jacobian="differences")
