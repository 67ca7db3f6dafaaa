import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_core import (
    Experiment,
    FunctionModel,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    Reading,
    Recording,
    assimilate,
    run,
    simulate,
)
from da_plugins.enkf import ETKF

CLOCK, SENSOR = FunctionModel(lambda x, dt: x + np.array([dt, 0])), MatrixOperator([[0.0, 1.0]])
NOISE, MEMBERS = GaussianNoise(std=1), [[0, -1.0], [0, 1.0]]
MINUTES = np.array([1, 2, 60], "m8[m]")
NANOSECONDS = MINUTES.astype("m8[ns]")


@pytest.mark.parametrize(
    "times",
    [MINUTES, NANOSECONDS, MINUTES.tolist(), pd.to_timedelta(MINUTES), xr.DataArray(NANOSECONDS)],
)
def test_durations_are_seconds(times):
    given = [Observation(time, [0.0], SENSOR, NOISE) for time in times]
    simulated, truth = simulate(CLOCK, SENSOR, NOISE, [0, 0], times, start=times[0])
    assert [state[0] for state in truth] == [0, 60, 3540]
    for observations in (given, simulated):
        result = assimilate(CLOCK, ETKF(), MEMBERS, observations, start=times[0])
        assert result["time"].values.tolist() == [60, 120, 3600]
        np.testing.assert_allclose(result["mean"][:, 0], [0, 60, 3540], atol=1e-9)


def test_durations_in_an_experiment_are_seconds(toy):
    rows = [Reading(time, np.zeros(3)) for time in NANOSECONDS]
    changes = {"observations.file": Recording(rows), "start": NANOSECONDS[0]}
    assert run(Experiment.load(toy, changes))["time"].values.tolist() == [60, 120, 3600]


@pytest.mark.parametrize(
    "date",
    [np.datetime64("2025-03-04", "ns"), pd.Timestamp("2025-03-04"), datetime.date(2025, 3, 4)],
)
def test_dates_are_refused_with_the_remedy(date):
    with pytest.raises(InputError, match=r"2025-03-04.*Subtract"):
        Observation(date, [0.0], SENSOR, NOISE)
    with pytest.raises(InputError, match=r"start .*2025-03-04.*Subtract"):
        assimilate(CLOCK, ETKF(), MEMBERS, [], start=date)


@pytest.mark.parametrize("time", [np.timedelta64("NaT", "ns"), np.timedelta64(1, "M")])
def test_a_duration_of_no_certain_length_is_refused(time):
    with pytest.raises(InputError, match="timedelta64"):
        Observation(time, [0.0], SENSOR, NOISE)
