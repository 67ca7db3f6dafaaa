"""A scene on the cut of a bearing must give what the same scene gives half a turn away."""

import numpy as np
import pytest

from da_core import (
    Experiment,
    FunctionOperator,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    PeriodicSensors,
    StackedOperator,
    StaticModel,
    assimilate,
    run,
)
from da_core.interfaces.named import NamedSensors
from da_core.testing import check_operator
from da_plugins.enkf import ESMDA, ETKF, DEnKF, EnKFN, StochasticEnKF
from da_plugins.lowrank import ExtendedKalman, HybridEnKF, LREnKF

TURN = 2 * np.pi
ANOMALIES = 3 * np.random.default_rng(0).normal(size=(20, 2))
ANOMALIES -= ANOMALIES.mean(axis=0)


def polar(p):
    return np.array([np.hypot(*p), np.arctan2(p[1], p[0])])


RADAR = FunctionOperator(polar, sensor_periods=[0, TURN])
RANGE, BEARING = FunctionOperator(lambda p: polar(p)[0]), FunctionOperator(lambda p: polar(p)[1])
OPERATORS = [
    RADAR,
    PeriodicSensors(FunctionOperator(polar), [None, TURN]),
    StackedOperator([RANGE, PeriodicSensors(BEARING, TURN)]),
    PeriodicSensors(StackedOperator([RANGE, BEARING]), [0, TURN]),
    NamedSensors(RADAR, ["range", "bearing"]),
]
SCHEMES = [
    ETKF(),
    DEnKF(),
    EnKFN(),
    StochasticEnKF(),
    ESMDA(),
    LREnKF(),
    HybridEnKF(),
    HybridEnKF(iterations=4),
    HybridEnKF(weight=0.5),
    ExtendedKalman(),
    ExtendedKalman(iterations=4),
]


def both_sides(scheme, operator, missing=(0, 0), **options):
    for side in (1, -1):
        values = polar(side * np.array([100.0, -1.0])) + missing
        reading = Observation(0, values, operator, GaussianNoise(std=[1, 0.01]))
        members = side * np.add([100, 0], ANOMALIES)
        yield assimilate(StaticModel(), scheme, members, [reading], **options)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_crosses_the_cut(scheme):
    clear, cut = both_sides(scheme, RADAR)
    np.testing.assert_allclose(-cut["mean"], clear["mean"], atol=0.3)
    np.testing.assert_allclose(cut["spread"], clear["spread"], rtol=0.3)


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("missing", [(0, 0), (np.nan, 0), (0, 5 * TURN)])
def test_the_periods_pass_through_every_wrapper_and_into_the_result(operator, missing):
    clear, cut = both_sides(ETKF(), operator, missing, reject=4)
    np.testing.assert_allclose(-cut["mean"], clear["mean"], atol=1e-9)
    residuals = [r["observed"] - r["predicted"] for r in (clear, cut)]
    np.testing.assert_allclose(*residuals, atol=1e-9)
    assert abs(residuals[1][0, 1]) < 0.01


@pytest.mark.parametrize("operator", OPERATORS)
def test_differences_on_the_cut_give_the_slope(operator):
    states, slope = np.array([[-100.0, 0.0], [-90.0, 0.0]]), [[-1, 0], [0, -0.01]]
    np.testing.assert_allclose(operator.jacobian(states, 0)[0], slope, atol=1e-7)
    np.testing.assert_allclose(operator.linearize(states[0], 0) @ np.eye(2), slope, atol=1e-7)
    check_operator(operator, states)


def test_members_opposite_to_the_reading_stay_together_and_a_failed_one_stays_visible():
    compass = PeriodicSensors(MatrixOperator([[1.0]]), 360)
    predicted = Observation(0, [178], compass, GaussianNoise(std=1)).predict(
        np.array([[355], [np.nan], [1], [730]])
    )
    np.testing.assert_allclose(predicted.ravel(), [-5, np.nan, 1, 10])


@pytest.mark.parametrize("periods", [-1, [1, 2, 3], [[1, 2]], np.nan])
def test_wrong_periods_are_refused(periods):
    with pytest.raises(InputError, match="periods"):
        next(both_sides(ETKF(), FunctionOperator(polar, sensor_periods=periods)))


def test_an_experiment_file_declares_periods(tmp_path):
    (tmp_path / "compass.csv").write_text("time,heading\n1,358\n2,2\n3,359\n4,1\n")
    (tmp_path / "compass.toml").write_text(
        """
        members = 20
        model = { use = "core.static" }
        scheme = { use = "enkf.etkf" }
        prior = { use = "core.gaussian-prior", mean = [10], std = 20 }
        compass = { use = "core.matrix-operator", matrix = [[1]] }
        operator = { use = "core.periodic-sensors", operator = "@compass", sensor_periods = 360 }
        observations = { file = "compass.csv", noise_std = 2 }
        """
    )
    assert abs(run(Experiment.load(tmp_path / "compass.toml"))["mean"][-1, 0]) < 0.1
