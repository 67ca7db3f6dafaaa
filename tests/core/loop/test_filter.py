import traceback
import warnings

import attrs
import numpy as np
import pytest

from da_core import (
    Analysis,
    AnalysisScheme,
    ComponentError,
    EllidaWarning,
    Filter,
    FilterError,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    ObservationOperator,
    RandomWalk,
    Recorder,
    StateSpaceModel,
    StaticModel,
    assimilate,
    simulate,
)
from tests.core.toy_plugin import Decay, Gauges, Learner

pytestmark = pytest.mark.filterwarnings("ignore:.*lost track")

MATRIX = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
OPERATOR, NOISE = MatrixOperator(MATRIX), GaussianNoise(0.1)
ENSEMBLE = np.random.default_rng(1).normal(size=(8, 2))


def observations(values=(0.5, -0.5, 0.0), count=4, operator=OPERATOR, noise=NOISE):
    return [Observation(time, values, operator, noise) for time in range(1, count + 1)]


@attrs.frozen(eq=False)
class Named(MatrixOperator):
    sensor_names: tuple = ()


@attrs.frozen
class Spoil(StateSpaceModel):
    members: int
    value: float = np.nan

    def forecast(self, ensemble, start, stop, rng):
        moved = ensemble.copy()
        moved[: self.members * (stop == 3), 0] = self.value
        return moved

    def constrain(self, ensemble):
        return np.fmax(ensemble, -100)  # This would hide both NaN and minus infinity.


class Idle(AnalysisScheme):
    def update(self, ensemble, observation, rng):
        return Analysis(ensemble.copy())


def test_a_cycle_is_forecast_constrain_update_constrain():
    calls = []

    class Model(StateSpaceModel):
        def forecast(self, ensemble, start, stop, rng):
            calls.append(("forecast", start, stop))
            return ensemble

        def constrain(self, ensemble):
            calls.append("constrain")
            return ensemble

    class Scheme(AnalysisScheme):
        def update(self, ensemble, observation, rng):
            calls.append("update")
            return Analysis(ensemble)

    assimilate(Model(), Scheme(), ENSEMBLE, observations(count=1), start=0.25)
    assert calls == [("forecast", 0.25, 1.0), "constrain", "update", "constrain"]


def test_the_result_is_what_the_steps_gave():
    loop = Filter(Decay(), Learner(), ENSEMBLE)
    members = np.array([loop.step(each).ensemble for each in observations()])
    result = assimilate(Decay(), Learner(), ENSEMBLE, iter(observations()))
    assert result.identical(loop.result())
    np.testing.assert_allclose(result["mean"], members.mean(axis=1))
    np.testing.assert_allclose(result["spread"], members.std(axis=1, ddof=1))
    np.testing.assert_allclose(result["predicted"], members.mean(axis=1) @ MATRIX.T)
    np.testing.assert_array_equal(result["ensemble"], members[-1])
    assert result["time"].values.tolist() == [1, 2, 3, 4]
    assert result["level"].dims == ("time",)


def test_innovations_are_in_units_of_the_forecast_spread_and_the_noise():
    result = assimilate(StaticModel(), Idle(), ENSEMBLE, observations(count=1))
    predicted = ENSEMBLE @ MATRIX.T
    expected = ([0.5, -0.5, 0] - predicted.mean(0)) / np.sqrt(predicted.var(0, ddof=1) + 0.01)
    np.testing.assert_allclose(result["innovation"][0], expected)
    assert result["innovation_ratio"][0] == pytest.approx(np.mean(expected**2))


def test_a_reused_buffer_of_readings_does_not_rewrite_the_past():
    loop, buffer = Filter(StaticModel(), Idle(), ENSEMBLE), np.zeros(3)
    for time in (1, 2):
        buffer[:] = time / 10
        loop.step(Observation(time, buffer, OPERATOR, NOISE)).mean[:] = 99
    assert loop.result()["observed"][:, 0].values.tolist() == [0.1, 0.2]
    assert loop.result()["mean"].max() < 99


def test_flush_hands_over_each_cycle_once():
    loop, times = Filter(Decay(), Learner(), ENSEMBLE), []
    for each in observations():
        loop.step(each)
        times += loop.flush()["time"].values.tolist()
    assert times == [1, 2, 3, 4]


@pytest.mark.parametrize("cov", [np.diag([1, 2, 3]), np.eye(3) + 0.5])
def test_a_missing_reading_equals_a_removed_sensor(cov):
    missing = observations([0.5, np.nan, 0], noise=GaussianNoise(cov=cov))
    rest = MatrixOperator(MATRIX[[0, 2]]), GaussianNoise(cov=cov[::2, ::2])
    one = assimilate(Decay(), Learner(), ENSEMBLE, missing)
    other = assimilate(Decay(), Learner(), ENSEMBLE, observations([0.5, 0], 4, *rest))
    np.testing.assert_allclose(one["ensemble"], other["ensemble"], rtol=1e-12)
    assert one["missing_count"].values.tolist() == [0, 4, 0]
    assert np.isfinite(one["predicted"]).all()


def test_with_no_readings_the_forecast_is_kept():
    result = assimilate(StaticModel(), Learner(), ENSEMBLE, observations([np.nan] * 3))
    np.testing.assert_array_equal(result["ensemble"], ENSEMBLE)
    assert result.sizes["time"] == 4


def test_sensors_may_come_and_go():
    class Reads(Recorder):
        def record(self, cycle):
            return {"twice": ("sensor", 2 * cycle.observation.values)}

    def one(time, names, values):
        operator = Named(MATRIX[: max(1, len(names))], tuple(names))
        return Observation(time, values, operator, NOISE)

    steps = [one(1, "abc", [1, 2, 3]), one(2, "c", [4]), one(3, "", []), one(4, "da", [5, 6])]
    result = assimilate(StaticModel(), Idle(), ENSEMBLE, steps, recorders=[Reads()])
    nan = np.nan
    expected = [[1, 2, 3, nan], [nan, nan, 4, nan], [nan] * 4, [6, nan, nan, 5]]
    assert result["sensor"].values.tolist() == ["a", "b", "c", "d"]
    np.testing.assert_array_equal(result["observed"], expected)
    np.testing.assert_array_equal(result["twice"], 2 * np.array(expected))


def test_withheld_readings_are_scored_and_have_no_effect():
    one = assimilate(Decay(), Learner(), ENSEMBLE, observations([0.5, -0.5, 0]), withhold=2)
    other = assimilate(Decay(), Learner(), ENSEMBLE, observations([9, -0.5, 9]), withhold=2)
    np.testing.assert_array_equal(one["ensemble"], other["ensemble"])
    misses = (other["observed"] - other["predicted"]).values[:, [0, 2]]
    assert other["withheld_rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert other["withheld"].values.tolist() == [True, False, True]


def test_a_rejected_spike_is_a_missing_reading():
    def run(spike, **options):
        steps = observations()
        steps[2] = Observation(3, [0.5, spike, 0], OPERATOR, NOISE)
        return assimilate(Decay(), Learner(), ENSEMBLE, steps, **options)

    rejecting = run(50, reject=6)
    np.testing.assert_array_equal(rejecting["ensemble"], run(np.nan)["ensemble"])
    assert rejecting["rejected_count"].values.tolist() == [0, 1, 0]
    assert rejecting["observed"][2, 1] == 50
    assert rejecting["residual_rmse"] < 0.2


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_failed_member_becomes_a_new_mix_of_the_others(value):
    ensemble = np.random.default_rng(0).normal(size=(4, 6))
    steps = observations([0], operator=MatrixOperator(np.ones((1, 6))))
    result = assimilate(Spoil(1, value), Idle(), ensemble, steps)
    assert result["replaced"].values.tolist() == [0, 0, 1, 0]
    new, others = result["ensemble"].values[0], ensemble[1:]
    assert np.linalg.matrix_rank(np.vstack([others, new]) - others.mean(0), tol=1e-9) == 2
    assert np.abs(others - new).max(axis=1).min() > 1e-3


def test_a_member_whose_readings_are_not_finite_is_replaced():
    class Logarithm(ObservationOperator):
        def observe(self, ensemble, time):
            return np.where(ensemble > 0, np.log(np.abs(ensemble)), np.nan)

    ensemble = [[-1.0], [2.0], [2.1], [2.2]]
    result = assimilate(StaticModel(), Learner(), ensemble, observations([0.7], 1, Logarithm()))
    assert result["replaced_total"] == 1
    assert result["ensemble"].min() > 1


def test_the_run_stops_with_its_result_when_most_members_fail():
    assert assimilate(Spoil(4), Idle(), ENSEMBLE, observations())["replaced_total"] == 4
    with pytest.raises(FilterError, match=r"time 3: 5 of 8") as caught:
        assimilate(Spoil(5), Idle(), ENSEMBLE, observations())
    assert caught.value.time == 3
    assert caught.value.result["time"].values.tolist() == [1, 2]
    assert caught.value.result.attrs["status"] == "failed"


def test_identical_members_get_a_warning():
    with pytest.warns(EllidaWarning, match="identical"):
        result = assimilate(StaticModel(), Idle(), np.full((7, 2), 0.1), observations(count=1))
    assert (result["spread"] == 0).all()


def test_a_components_error_names_it_and_keeps_its_traceback():
    class Fragile(MatrixOperator):
        def jacobian(self, ensemble, time):
            return super().jacobian(ensemble, time) * (1 / (time - 2))

    class Differentiates(AnalysisScheme):
        def update(self, ensemble, observation, rng):
            observation.operator.jacobian(ensemble, observation.time)
            return Analysis(ensemble)

    steps = observations([0, np.nan, 0], operator=Fragile(MATRIX))
    with pytest.raises(ComponentError, match=r"cycle 2.*operator Fragile.jacobian") as caught:
        assimilate(StaticModel(), Differentiates(), ENSEMBLE, steps)
    assert "(1 / (time - 2))" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ensemble": ENSEMBLE[:1]}, "at least 2 members"),
        ({"ensemble": ENSEMBLE[:, 0]}, r"\(members, state\)"),
        ({"ensemble": ENSEMBLE.T}, r"\(state, members\)"),
        ({"ensemble": ENSEMBLE * np.nan}, "member 0"),
        ({"ensemble": np.ones((4, 3))}, "2 state components"),
        ({"observations": observations()[::-1]}, "backwards"),
        ({"observations": iter(observations()[::-1])}, "backwards"),
        ({"observations": observations([1, 2])}, "2 readings"),
        ({"observations": observations([1, np.inf, 2])}, "reading 1"),
        ({"observations": [(1, [0, 0, 0])]}, "Observation"),
        ({"observations": observations(operator=Named(MATRIX, "aab"))}, '"a"'),
        ({"observations": observations()[0]}, "must be a list"),
        ({"start": 2.0}, "before the start"),
        ({"scheme": Learner}, "AnalysisScheme"),
        ({"rng": -1}, "rng"),
        ({"withhold": 0}, "withhold"),
        ({"truth": [[0, 0]]}, "truth has 1"),
        ({"truth": [[0, 0, 0]] * 4}, "truth must be 2"),
        (
            {"ensemble": ENSEMBLE.T, "observations": observations(operator=Gauges(MATRIX))},
            r"\(state, members\)",
        ),
    ],
)
def test_bad_input_is_refused(changes, cause):
    arguments = {"scheme": Learner(), "ensemble": ENSEMBLE, "observations": observations()}
    with pytest.raises(InputError, match=cause):
        assimilate(Decay(), **arguments | changes)


def test_integers_and_float32_equal_those_values_in_float64():
    ensemble = np.random.default_rng(0).integers(-3, 3, size=(8, 2))
    results = [
        assimilate(Decay(), Learner(), ensemble.astype(kind), observations(np.ones(3, kind)))
        for kind in (np.float64, np.float32, np.int32)
    ]
    assert results[0].identical(results[1])
    assert results[0].identical(results[2])


def test_a_lost_track_gets_a_warning_and_a_kept_one_does_not():
    def run(scheme):
        steps, _ = simulate(RandomWalk(0.2), OPERATOR, NOISE, [0, 0], range(1, 300))
        model = RandomWalk(0.2) if isinstance(scheme, Learner) else StaticModel()
        return assimilate(model, scheme, np.tile(ENSEMBLE / 10, (4, 1)), steps)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run(Learner())["lost_fraction"] == 0
    with pytest.warns(EllidaWarning, match="lost track"):
        assert run(Idle())["lost_fraction"] > 0.8


@pytest.mark.parametrize("factor", [1.0, -1.0, 1 + 2e-16, 1.5])
@pytest.mark.parametrize("size", [2, 3000])
def test_a_scheme_that_changes_its_members_in_place_gets_their_new_readings(factor, size):
    calls, found = [], []

    class Counted(MatrixOperator):
        def observe(self, ensemble, time):
            calls.append(len(ensemble))
            return super().observe(ensemble, time)

    class InPlace(AnalysisScheme):
        def update(self, ensemble, observation, rng):
            ensemble *= factor
            found.append(observation.predict(ensemble))
            return Analysis(ensemble)

    first = np.linspace(1.0, 8.0, 4 * size).reshape(4, size)
    reading = Observation(0, [0.0, 0.0], Counted(np.eye(2, size)), GaussianNoise(std=100.0))
    assimilate(StaticModel(), InPlace(), first, [reading])
    np.testing.assert_array_equal(found[0], factor * first[:, :2])
    assert calls.count(4) == (1 if factor == 1 else 2)
