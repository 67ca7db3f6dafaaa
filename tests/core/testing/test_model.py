import itertools
import threading

import numpy as np
import pytest

from da_core import FunctionModel, StateSpaceModel
from da_core.testing import check_model

ENSEMBLE = np.random.default_rng(0).uniform(1, 2, size=(6, 3))
BUFFER = np.empty((6, 3))
CALLS = itertools.count()


def model(step=lambda x, rng: 0.9 * x, **members):
    members["forecast"] = lambda self, x, start, stop, rng: step(x, rng)
    return type("Candidate", (StateSpaceModel,), members)()


def positive_noise(x, rng):
    """Draws again until the state is positive, so the number of draws depends on the states."""
    moved = np.full_like(x, -1)
    while (redo := moved < 0).any():
        moved[redo] = x[redo] + rng.normal(0, 3, redo.sum())
    return moved


FAULTS = {
    "forecast changes its input": model(lambda x, rng: np.multiply(x, 0.9, out=x)),
    r"shape \(3, 6\)": model(lambda x, rng: x.T),
    "dtype float32": model(lambda x, rng: np.float32(x)),
    "returns NoneType": model(lambda x, rng: None),
    'inf for member 0, state component "y"': model(
        lambda x, rng: x * [1, np.inf, 1], state_names=["x", "y", "z"]
    ),
    "raised ZeroDivisionError": model(lambda x, rng: 1 / 0),
    "same arguments and seed": model(lambda x, rng: np.random.default_rng().normal(x)),
    "Keep nothing between calls": model(lambda x, rng: x + next(CALLS)),
    "overwrites an array": model(lambda x, rng: np.multiply(x, 0.9, out=BUFFER)),
    "not independent.*member 0": model(lambda x, rng: rng.normal(x) + 1e-3 * x.mean(axis=0)),
    "not independent.*member 5": model(lambda x, rng: x + x[0]),
    "all members the same noise": model(lambda x, rng: x + rng.normal(size=3)),
    "for any seed": model(lambda x, rng: np.random.default_rng(0).normal(x)),
    "cannot be pickled": model(__init__=lambda self: setattr(self, "lock", threading.Lock())),
    "constrain changes its input": model(constrain=lambda s, x: np.maximum(x, 0, out=x)),
    "constrain returns NoneType": model(constrain=lambda s, x: None),
    "already constrained": model(constrain=lambda s, x: x / 2),
    "constrain is not independent": model(constrain=lambda s, x: x - x.mean(axis=0)),
    "2 entries for 3": model(state_names=["x", "y"]),
    "state_size is 2": model(state_size=2),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named_and_the_callers_array_is_safe(message):
    given = ENSEMBLE.copy()
    with pytest.raises(AssertionError, match=message):
        check_model(FAULTS[message], given)
    assert (given == ENSEMBLE).all()


@pytest.mark.parametrize("ensemble", [ENSEMBLE, 1e6 + ENSEMBLE, np.ones((4, 3), int)])
@pytest.mark.parametrize(
    "sound",
    [
        model(),
        model(lambda x, rng: x),
        model(lambda x, rng: rng.normal(x, np.abs(x))),
        model(positive_noise, constrain=lambda s, x: np.maximum(x, 0)),
        model(constrain=lambda s, x: x % (2 * np.pi)),
        model(constrain=lambda s, x: x / np.linalg.norm(x, axis=1, keepdims=True)),
        FunctionModel(lambda x: np.sin(x), noise_std=[0.1, 0, 1]),
    ],
)
def test_a_sound_model_passes(sound, ensemble):
    assert check_model(sound, ensemble) is None


def test_the_times_and_the_tolerance_can_be_chosen():
    check_model(FunctionModel(lambda x, a, b: x * {(2, 2.5): 1}[a, b]), ENSEMBLE, start=2, stop=2.5)
    coupled = model(lambda x, rng: x + 1e-3 * x.mean(axis=0))
    with pytest.raises(AssertionError, match="not independent"):
        check_model(coupled, ENSEMBLE)
    coupled.check_tolerance = 0.01
    check_model(coupled, ENSEMBLE)
