import threading

import attrs
import numpy as np
import pytest

from da_core import (
    AdaptiveInflation,
    Analysis,
    AnalysisScheme,
    DenseCovariance,
    GaussianPrior,
    RelaxToPriorSpread,
)
from da_core.testing import check_scheme
from da_core.testing.problem import linear_problem, uncorrelated
from da_plugins.enkf import ETKF, LETKF, DEnKF, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF, LREnKF

LINE = np.arange(30)
SMOOTH = DenseCovariance(4 * np.exp(-np.abs(LINE[:, None] - LINE) / 5))


def enkf(x, observation, rng, gain=1.0, power=2, perturb=1.0, keep=lambda matrix: matrix):
    """The textbook filter, with a knob for each classic mistake."""
    y = observation.predict(x)
    std = np.broadcast_to(observation.noise.std, y.shape[1])
    joint = np.cov(x.T, y.T)
    size = x.shape[1]
    total = keep(joint[size:, size:]) + np.diag(std**power)
    innovations = observation.values + perturb * std * rng.standard_normal(y.shape) - y
    return x + gain * innovations @ np.linalg.solve(total, joint[size:, :size])


def scheme(update=lambda *given: Analysis(enkf(*given)), **members):
    members["update"] = lambda self, *given: update(*given)
    return type("Candidate", (AnalysisScheme,), members)()


def mistuned(**knobs):
    return scheme(lambda *given: Analysis(enkf(*given, **knobs)))


def overwriting(target):
    def update(x, observation, rng):
        analysis = Analysis(enkf(x, observation, rng))
        target(x, observation)[:] = 0
        return analysis

    return scheme(update)


@attrs.frozen
class Adapting(AnalysisScheme):
    memory: object
    later: object

    def update(self, *given):
        return Analysis(enkf(*given), successor=attrs.evolve(self, memory=self.later))


class Idle(HybridEnKF):
    def condition(self, belief, observation, expected, rng):
        return belief


class Still(ExtendedKalman):
    def propagate(self, belief, model, start, stop, rng):
        return belief


class Hoarding(ExtendedKalman):
    def condition(self, *given):
        belief = super().condition(*given)
        return attrs.evolve(belief, carried={**belief.carried, "lock": threading.Lock()})


FAULTS = [
    ("Idle.condition is far from the Kalman", Idle()),
    ("Kalman", Still()),
    ("checkpoint cannot store", Hoarding()),
    ("Kalman.*mean", scheme(lambda x, o, rng: Analysis(x))),
    ("Kalman.*mean", mistuned(gain=0.8)),
    ("Kalman.*mean", mistuned(gain=-1)),
    ("Kalman", mistuned(power=1)),
    ("Kalman.*spread of", mistuned(perturb=0)),
    ("Kalman.*mean", mistuned(keep=lambda matrix: np.diag(np.diag(matrix)))),
    ("Kalman", scheme(lambda x, o, rng: Analysis(enkf(x, o.select([0]), rng)))),
    ("changes its input ensemble", overwriting(lambda x, o: x)),
    ("changes its observation's values", overwriting(lambda x, o: o.values)),
    ("changes its observation's predictions", overwriting(lambda x, o: o.predict(x))),
    (r"Return Analysis\(ensemble\)", scheme(enkf)),
    (r"shape \(12, 15\)", scheme(lambda *given: Analysis(enkf(*given).T))),
    ("dtype float32", scheme(lambda *given: Analysis(np.float32(enkf(*given))))),
    ("not finite", mistuned(gain=np.nan)),
    (
        "same arguments and seed",
        scheme(lambda x, o, _: Analysis(enkf(x, o, np.random.default_rng()))),
    ),
    ("raised IndexError", scheme(lambda x, o, rng: Analysis(x + o.noise.std[0]))),
    ("cannot be pickled", scheme(__init__=lambda self: setattr(self, "lock", threading.Lock()))),
    ('"mode" as text', scheme(lambda *given: Analysis(enkf(*given), {"mode": "fast"}))),
    ("no checkpoint can store", scheme(lambda *given: Analysis(enkf(*given), {}, scheme()))),
    ("`memory` went from 'calm' to 'wild'", Adapting("calm", "wild")),
]


@pytest.mark.parametrize(("message", "faulty"), FAULTS)
def test_each_fault_is_named(message, faulty):
    with pytest.raises(AssertionError, match=message):
        check_scheme(faulty)


@pytest.mark.parametrize(
    "sound",
    [
        scheme(),
        HybridEnKF(),
        ExtendedKalman(),
        Adapting(None, np.ones(3)),
        StochasticEnKF(noise_covariance="sampled"),
        StochasticEnKF(localization=0.5),
        LETKF(localization=0.1),
        ETKF(inflation=1.3, rotate=True),
        DEnKF(inflation=RelaxToPriorSpread(0.9)),
        DEnKF(inflation=AdaptiveInflation()),
        LREnKF(ranks=(1, 1)),
        LREnKF(energy=0.5, whitening="ensemble"),
        LREnKF(whitening=SMOOTH),
        HybridEnKF(background=SMOOTH, iterations=3),
        HybridEnKF(background=GaussianPrior(np.zeros(3), std=[0, 1e-6, 1e6])),
    ],
)
def test_a_sound_scheme_passes(sound):
    assert check_scheme(sound) is None


def test_an_author_can_set_the_tolerance():
    timid = mistuned(gain=0.8)
    check_scheme(timid, tolerance=0.5)
    timid.check_tolerance = 0.5
    check_scheme(timid)
    check_scheme(ETKF(), tolerance=1e-9, members=30)
    with pytest.raises(AssertionError, match="Kalman"):
        check_scheme(DEnKF(), tolerance=0.01)


def test_an_infinite_tolerance_skips_only_the_kalman_comparison():
    check_scheme(scheme(lambda x, o, rng: Analysis(x), check_tolerance=np.inf))
    with pytest.raises(AssertionError, match="changes its input"):
        check_scheme(overwriting(lambda x, o: x), tolerance=np.inf)


@pytest.mark.parametrize("sensors", [1, 8])
@pytest.mark.parametrize("covariance", [uncorrelated(1), uncorrelated(12), SMOOTH])
def test_the_problems_answer_is_the_kalman_filters(covariance, sensors):
    problem = linear_problem(covariance, 50, sensors, np.random.default_rng(0))
    x, observation = problem.forecast, problem.observation
    h, p = observation.operator.jacobian(x, 0.0)[0], np.atleast_2d(np.cov(x.T))
    factor = covariance.factor @ np.eye(x.shape[1])
    np.testing.assert_allclose(p @ h.T, factor @ factor.T @ h.T, atol=1e-12)
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.eye(sensors) * observation.noise.std**2)
    mean = x.mean(axis=0) + gain @ (observation.values - h @ x.mean(axis=0))
    np.testing.assert_allclose(problem.mean[:-1], mean)
    np.testing.assert_allclose(problem.spread[:-1] ** 2, np.diag(p - gain @ h @ p))
