import numpy as np
import pytest

from da_core import (
    Analysis,
    AnalysisScheme,
    GaussianNoise,
    InputError,
    Observation,
    StaticModel,
    assimilate,
)
from da_plugins.vortex import Flow, Pressure, WallPressure

FLOW = Flow(1, boundary="wall")
X = np.array([-1.0, 0.0, 2.5])


def wall_pressure(circulation):
    """Under a singular vortex at (0, 1), in closed form."""
    return (circulation / np.pi) ** 2 * (1 / (4 * (1 + X**2)) - 1 / (2 * (1 + X**2) ** 2))


class Keep(AnalysisScheme):
    def update(self, ensemble, observation, rng):
        return Analysis(ensemble)


def record(recorder, **options):
    """Five cycles, 0.1 apart, of members whose median circulation is 2."""
    sensor, noise = Pressure(FLOW, [(0, 0)]), GaussianNoise(std=10)
    observations = [Observation(0.1 * k, [0], sensor, noise) for k in range(1, 6)]
    ensemble = [[0, 1, 1], [0, 1, 2], [0, 1, 7]]
    return assimilate(
        StaticModel(), Keep(), ensemble, observations, recorders=[recorder], **options
    )


def test_the_median_is_recorded_as_often_as_asked():
    result = record(WallPressure(FLOW, x=X, every=2))
    np.testing.assert_allclose(result["wall_pressure"][1::2], [wall_pressure(2)] * 2, atol=1e-15)
    assert result["wall_pressure"][::2].isnull().all()
    assert result["wall_x"].values.tolist() == X.tolist()
    assert "pressure_error" not in result


def test_a_twin_is_scored_against_its_truth():
    result = record(WallPressure(FLOW, x=X), truth=[[0, 1, 3]] * 5)
    expected = np.sqrt(np.mean((wall_pressure(3) - wall_pressure(2)) ** 2))
    assert result["pressure_error"] == pytest.approx(expected)


def test_a_file_and_an_array_are_scored_at_their_times_within_the_window(tmp_path):
    rows = [[time, *(wall_pressure(2) + off)] for time, off in [(0, 9), (0.1, 1), (0.3, 2), (1, 9)]]
    np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header="time,-1,0,2.5", comments="")
    for recorder in WallPressure(FLOW, rows, X, 100), WallPressure(FLOW, tmp_path / "p.csv"):
        result = record(recorder)
        np.testing.assert_allclose(result["wall_pressure_error"], [1, np.nan, 2, np.nan, np.nan])
        assert result["pressure_error"] == pytest.approx(1.5)
        windowed = recorder.summarize(result.assign_attrs(window=[0.2, 0.3]))
        assert windowed["pressure_error"] == pytest.approx(2)


def test_a_reference_that_meets_no_cycle_gives_a_warning_and_no_score():
    with pytest.warns(UserWarning, match="no cycle"):
        result = record(WallPressure(FLOW, [[0.15, 0, 0, 0]], X))
    assert result["pressure_error"].isnull()


def test_wrong_arguments_are_refused(tmp_path):
    (tmp_path / "named.csv").write_text("time,p00,p01\n0,1,2\n")
    with pytest.raises(InputError, match="headed by its x"):
        WallPressure(FLOW, tmp_path / "named.csv")
    with pytest.raises(InputError, match="at 3 points"):
        WallPressure(FLOW, [[0, 1, 2]], X)
    with pytest.raises(InputError, match="must increase"):
        WallPressure(FLOW, [[1, 0], [0, 0]], [0])
    with pytest.raises(InputError, match='boundary = "wall"'):
        WallPressure(Flow(1))
