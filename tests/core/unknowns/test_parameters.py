import dataclasses
from functools import partial

import numpy as np
import pytest

from da_core import (
    DerivedOutput,
    DiagonalCovariance,
    EllidaWarning,
    Filter,
    Forecaster,
    FunctionModel,
    GaussianNoise,
    InputError,
    LinearModel,
    MatrixOperator,
    Observation,
    ObservationOperator,
    StateSpaceModel,
    StaticModel,
    Unknown,
    assimilate,
    simulate,
)
from da_core.testing import check_model, check_operator
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.blueprints import Anatomy
from da_plugins.enkf import ETKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF, LREnKF

NOISE = GaussianNoise(std=0.1)
SENSORS = MatrixOperator([[1.0], [2.0]])
PAIR = np.array([[-1.0], [1.0]]) / 2**0.5  # Of mean 0 and variance 1.


class Leak(StateSpaceModel):
    """It works something out in its constructor, and has no tangent."""

    def __init__(self, inflow, noise_std=0.05):
        self.inflow, self.noise_std, self._half = inflow, noise_std, inflow / 2

    def forecast(self, ensemble, start, stop, rng):
        return 0.8 * ensemble + 2 * self._half + self.noise_std * rng.normal(size=ensemble.shape)


@dataclasses.dataclass(frozen=True)
class Meter(ObservationOperator):
    scale: float = 1.0

    def observe(self, ensemble, time):
        return self.scale * ensemble


def leak(state, inflow=0.0):
    return 0.8 * state + inflow


def readings(count=25):
    observations = simulate(Leak(0.7), SENSORS, NOISE, [0.3], range(1, count + 1))[0]
    return [Observation(x.time, np.add(x.values, [0, 0.4]), SENSORS, NOISE) for x in observations]


def exact(observations, drift=0.0):
    """The Kalman filter of the level, the inflow and the second sensor's offset."""
    move, read = np.array([[0.8, 1, 0], [0, 1, 0], [0, 0, 1]]), np.array([[1, 0, 0], [2, 0, 1]])
    mean, covariance = np.array([0, 0.5, 0]), np.diag([1, 0.3**2, 0.5**2])
    for each in observations:
        mean = move @ mean
        covariance = move @ covariance @ move.T + np.diag([0.05**2, drift**2, 0])
        gain = covariance @ read.T @ np.linalg.inv(read @ covariance @ read.T + 0.01 * np.eye(2))
        mean, covariance = (
            mean + gain @ (each.values - read @ mean),
            covariance - gain @ read @ covariance,
        )
    return mean, covariance


def unknowns(drift=0.0):
    inflow = Unknown("model.inflow", std=0.3, drift=drift)
    return {"inflow": inflow, "bias": Unknown("observations.offset[1]", std=0.5)}


def final(result, word):
    return [result[word][-1, 0], result[f"inflow_{word}"][-1], result[f"bias_{word}"][-1]]


WITH_TANGENT = FunctionModel(partial(leak, inflow=0.5), 0.05, jacobian="complex-step")


@pytest.mark.parametrize("drift", [0.0, 0.03])
@pytest.mark.parametrize("background", [None, DiagonalCovariance([1.0])])
def test_the_kalman_filter_is_exact_with_unknowns(drift, background):
    scheme, data = ExtendedKalman(background), readings()
    result = assimilate(WITH_TANGENT, scheme, PAIR, data, unknowns=unknowns(drift))
    mean, covariance = exact(data, drift)
    np.testing.assert_allclose(final(result, "mean"), mean, atol=1e-8)
    np.testing.assert_allclose(final(result, "spread"), covariance.diagonal() ** 0.5, rtol=1e-7)
    np.testing.assert_allclose(result["predicted"][-1], [mean[0], 2 * mean[0] + mean[2]])
    assert result["ensemble"].shape == (2, 1)


@pytest.mark.parametrize(
    "scheme", [ETKF(), HybridEnKF(), ExtendedKalman(), LREnKF(whitening="ensemble", energy=1)]
)
def test_a_model_known_only_by_its_forecast_nears_the_exact_answer(scheme):
    ensemble, data = np.random.default_rng(0).normal(size=(100, 1)), readings(12)
    result = assimilate(Leak(0.5), scheme, ensemble, data, unknowns=unknowns())
    mean, covariance = exact(data)
    spread = covariance.diagonal() ** 0.5
    assert (np.abs(final(result, "mean") - mean) < 0.7 * spread).all()
    np.testing.assert_allclose(final(result, "spread"), spread, rtol=0.25)


def test_outputs_and_forecasts_carry_the_parameters_and_their_uncertainty():
    meter, data = Meter(3.0), readings()
    recorders = [DerivedOutput("triple", meter), Forecaster(lead=1.0)]
    result = assimilate(
        WITH_TANGENT, ExtendedKalman(), PAIR, data, unknowns=unknowns(), recorders=recorders
    )
    mean, covariance = exact(data)
    move = np.array([0.8, 1, 0])
    np.testing.assert_allclose(result["triple_spread"][-1], 3 * covariance[0, 0] ** 0.5)
    np.testing.assert_allclose(result["forecast_mean"][-1], [move @ mean])
    variance = move @ covariance @ move + 0.05**2
    np.testing.assert_allclose(result["forecast_spread"][-1], [variance**0.5])
    np.testing.assert_allclose(result["forecast_readings"][-1, 1], 2 * move @ mean + mean[2])


@pytest.mark.parametrize("key", ["operator.scale", "scale", "observations.gain"])
def test_each_observation_may_bring_its_own_operator(key):
    data = [Observation(t, [2 * 1.3], Meter(), NOISE) for t in range(4)]
    ensemble = 2 + 1e-9 * PAIR
    result = assimilate(
        StaticModel(), ExtendedKalman(), ensemble, data, unknowns={"k": Unknown(key, std=0.2)}
    )
    precision = 1 / 0.2**2 + 4 * (2 / 0.1) ** 2
    np.testing.assert_allclose(result["k_spread"][-1], precision**-0.5, rtol=1e-6)
    np.testing.assert_allclose(result["k_mean"][-1], 1.3 - 0.3 / 0.2**2 / precision, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*lost track")  # The truth is outside the bounds.
@pytest.mark.parametrize("bounds", [(0.45, 0.6), (0.4, np.inf), (-np.inf, 0.6)])
@pytest.mark.parametrize("scheme", [ETKF(), ExtendedKalman()])
def test_a_bounded_prior_has_its_stated_moments_and_no_member_leaves_it(bounds, scheme):
    seen = []

    def spy(state, inflow=0.5):
        seen.append(inflow)
        return 0.8 * state + inflow

    ensemble = np.random.default_rng(0).normal(size=(150, 1))
    blank = Observation(0, [np.nan] * 2, SENSORS, NOISE)
    inflow = {"inflow": Unknown("model.inflow", std=0.03, bounds=bounds)}
    data = [blank, *readings(8)]
    result = assimilate(FunctionModel(spy, 0.05), scheme, ensemble, data, unknowns=inflow)
    assert result["inflow_mean"][0] == pytest.approx(0.5, abs=1e-3)
    assert result["inflow_spread"][0] == pytest.approx(0.03, rel=0.07)
    assert bounds[0] <= min(seen) < max(seen) <= bounds[1]
    assert result["inflow_mean"][-1] > 0.57


@pytest.mark.parametrize("size", [2, 320])
def test_the_augmented_components_pass_the_conformance_checks(size):
    rng = np.random.default_rng(0)
    model = LinearModel(np.eye(size) + rng.normal(size=(size, size)) / size, 0.1)
    first = Observation(1, [0, 0], MatrixOperator(rng.normal(size=(2, size))), NOISE)
    declared = {
        "a": Unknown("model.matrix[0]", std=0.1, drift=0.1)
        if size == 2
        else Unknown("model.matrix[0, 1]", 0.1),
        "h": Unknown("operator.matrix[1, 0]", std=0.1),
        "gain": Unknown("observations.gain", std=0.1, bounds=(0, 2)),
        "offset": Unknown("observations.offset", std=0.1, bounds=(-1, np.inf)),
    }
    ensemble = rng.normal(size=(4, size))
    problem = Augmentation(declared, model, first, ensemble, 0.0, Anatomy())
    states = problem.appendix.appended(ensemble, rng)
    check_operator(problem.sensors(first), states)
    if size == 2:
        check_model(problem.model({}), states)
    else:
        step, moved = (
            problem.model({}).forecast_with_tangent(x, 0, 1)
            for x in (states[0], states[0] + 1e-6 * states[1])
        )
        np.testing.assert_allclose(
            step.tangent @ states[1], (moved.state - step.state) / 1e-6, atol=1e-5
        )
        assert step.noise_factor.shape == (size + 6, size)


@pytest.mark.parametrize("scheme", [LREnKF(), HybridEnKF(weight=1.0)])
def test_a_scheme_that_cannot_learn_an_unread_parameter_is_refused(scheme):
    ensemble = np.random.default_rng(0).normal(size=(20, 1))
    with pytest.raises(InputError, match=r"unknowns\.inflow.*lowrank\.kalman"):
        assimilate(Leak(0.5), scheme, ensemble, readings(2), unknowns=unknowns())
    read = {"bias": unknowns()["bias"]}
    assert assimilate(Leak(0.7), scheme, ensemble, readings(), unknowns=read)["bias_mean"][-1] > 0.2


def test_too_few_members_for_the_parameters_are_warned_of():
    with pytest.warns(EllidaWarning, match="2 members cannot span 2"):
        assimilate(Leak(0.5), ETKF(), PAIR, readings(1), unknowns=unknowns())


class Forgetful(Leak):
    def __init__(self, inflow):
        super().__init__(2 * inflow)


class Relaying(Leak):
    def __init__(self, inflow, **more):
        super().__init__(inflow, **more)


@pytest.mark.parametrize(
    ("model", "declared", "words"),
    [
        (Leak(0.5), {"u": Unknown("model.inflw", 1)}, '"inflw".*inflow'),
        (Leak(0.5), {"u": Unknown("modle.inflow", 1)}, '"modle".*model'),
        (Leak(0.5), {"u": Unknown("model.inflow")}, '"std" is missing'),
        (Leak(0.5), {"u": Unknown("model.inflow[2]", 1)}, r"no entry \[2\]"),
        (Leak(0.5), {"u": Unknown("model.inflow", 1, (1, 2))}, r"0\.5.*\[1, 2\]"),
        (Leak(0.5), {"u": Unknown("model.inflow", 1, (0, 1))}, "std is 1.*at most"),
        (Leak(0.5), {"u": Unknown("model.inflow", [1, 2])}, r"shape \(2,\)"),
        (Leak(0.5), {"u": Unknown("observations.ofset", 1)}, '"ofset".*offset'),
        (Leak(0.5), {"u": Unknown("observations.gain[7]", 1)}, 'no sensor "7"'),
        (Leak(0.5), dict.fromkeys("uv", Unknown("inflow", 1)), r"unknowns\.v.*unknowns\.u"),
        (Leak(0.5), {"rms": Unknown("inflow", 1)}, "rms_spread"),
        (Leak(0.5, 0.0), {"u": Unknown("model.noise_std")}, "above 0"),
        (Forgetful(0.5), {"u": Unknown("inflow", 1)}, "Forgetful cannot be built again"),
        (Relaying(0.5, noise_std=1), {"u": Unknown("inflow", 1)}, "noise_std"),
    ],
)
def test_a_bad_unknown_is_refused_before_the_first_cycle(model, declared, words):
    loop = Filter(model, ExtendedKalman(), PAIR, unknowns=declared)
    with pytest.raises(InputError, match=words) as raised:
        loop.step(readings(1)[0])
    assert raised.value.result.sizes["time"] == 0
