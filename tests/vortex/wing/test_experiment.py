import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_core import EllidaWarning, Experiment, InputError, design, run
from da_plugins.vortex import Taps, figures
from da_plugins.vortex.figures.wing import wing_animation, wing_figure

USED = (4, 7, 10, 13)
FOUR = {"observations.withhold": [f"l{n:02}-u{n:02}" for n in range(1, 16) if n not in USED]}
SHORT = {"twin.stop": 12.0, "true_wing.vortices": 60}


def wing(**settings):
    return run(Experiment.load("vortex.wing", settings))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


@pytest.fixture(scope="module")
def twin():
    return wing(**SHORT)


@pytest.fixture
def table(twin):
    """The twin's first rows as a tunnel would give them, with only the used taps filled in."""
    rows = twin.isel(time=slice(0, 80, 2))
    columns = {"time": rows["time"].values, "incidence": rows["wing_incidence"].values}
    for n, jump in enumerate(rows["observed"].values.T, 1):
        sides = (-0.75 * jump, 0.25 * jump) if n in USED else (np.nan, np.nan)
        columns[f"u{n:02}"], columns[f"l{n:02}"] = sides
    return pd.DataFrame(columns)


@pytest.fixture
def on(tmp_path):
    def on(table, **settings):
        table.to_csv(tmp_path / "run.csv", index=False)
        return wing(**{"observations.file": str(tmp_path / "run.csv")}, **settings)

    return on


def test_the_twin_is_consistent(twin):
    assert twin.attrs["verdict"] == "consistent"


def test_the_twins_force_is_ten_times_better_than_a_free_runs(twin):
    with pytest.warns(EllidaWarning, match="runs free"):
        free = wing(**SHORT, **{"observations.withhold": 1, "recorders.loads.chords_ahead": 0})
    assert twin["normal_force_rmse"] < free["normal_force_rmse"] / 10
    # The score is against the truth itself, and not against the integral of its noisy readings.
    assert not np.allclose(
        twin["normal_force_measured"], twin["observed"].values @ Taps(twin["station"]).widths
    )


def test_a_file_with_empty_taps_gives_every_load(twin, table, on):
    result = on(table)
    assert result["normal_force"].dims == result["pitching_moment_spread"].dims == ("time",)
    assert result["pressure_jump"].sizes == {"time": 40, "station": 15}
    true = twin["normal_force_measured"].sel(time=result["time"], method="nearest").values
    assert rms(result["normal_force"].values - true) < 0.1
    assert wing_figure(result) is not None


def test_seconds_and_pascals_give_what_chords_and_cp_do(table, on):
    lab = table * 900.0
    lab["time"], lab["incidence"] = table["time"] * 0.5 / 40, table["incidence"]
    units = {"wing.chord": 0.5, "wing.speed": 40.0, "observations.dynamic_pressure": 900.0}
    expected, found = on(table), on(lab, **units)
    for name in ("normal_force", "normal_force_forecast", "pressure_jump_spread"):
        np.testing.assert_allclose(found[name].values, expected[name].values, atol=1e-6)
    with pytest.warns(EllidaWarning, match="chord and speed"):
        on(lab, **{"observations.dynamic_pressure": 900.0})


def test_radians_get_a_warning_whose_remedy_works(table, on):
    radians = table.assign(incidence=np.radians(table["incidence"]))
    with pytest.warns(EllidaWarning, match="radians"):
        on(radians)
    mended = on(radians, **{"incidence.scale": 57.29578})
    xr.testing.assert_allclose(mended["normal_force"], on(table)["normal_force"], atol=1e-4)


def test_only_the_faulty_pair_is_blamed_and_none_without_readings(table, on):
    findings = on(table.assign(u10=table["u10"] - 8)).attrs["findings"]
    assert "so u10 or l10 seems faulty" in findings
    assert findings.count("seems faulty") == 1
    blame, _ = findings.split("No reading at all came from")
    assert not any(f"u{n:02}" in blame for n in range(1, 16) if n not in USED)


def test_a_missing_incidence_is_refused(table, on):
    with pytest.raises(InputError, match='no column "incidence"'):
        on(table.drop(columns="incidence"))


def test_a_twin_in_other_units_than_its_truth_is_refused():
    with pytest.raises(InputError, match="true_wing"):
        wing(**{"wing.speed": 2.0})


def test_the_pictures_show_the_estimate(twin, tmp_path):
    flow, pressure, force = wing_figure(twin, time=9.0).axes
    now = twin.sel(time=9.0, method="nearest")
    assert sum(len(dots.get_offsets()) for dots in flow.collections) == 12
    np.testing.assert_array_equal(pressure.lines[0].get_ydata(), now["pressure_jump"])
    np.testing.assert_array_equal(force.lines[0].get_ydata(), twin["normal_force"])
    wing_animation(twin, frames=2).save(tmp_path / "wing.gif", writer="pillow")
    assert wing_figure(twin.drop_vars("pressure_jump")) is None
    assert figures.tracks(twin) is None


def test_runs_that_took_no_part_in_tuning_beat_interpolation(data):
    rows = []
    for name in ("11012652", "11013631", "11020152"):
        result = wing(**{"observations.file": str(data("glasgow") / f"{name}.csv")}, **FOUR)
        misses = result["pressure_jump"].values - result["observed"].values
        keys = "rmse", "forecast_rmse", "forecast_held_rmse"
        scores = [float(result[f"normal_force_{key}"]) for key in keys]
        rows.append([rms(misses[:, [4, 5, 7, 8, 10, 11, 13, 14]]), *scores])
    jump, force, forecast, held = np.mean(rows, axis=0)
    assert jump < 0.8 * 0.321  # Interpolation gives 0.321 and 0.068 on these three.
    assert force < 0.068
    assert forecast < 0.8 * held


def test_the_force_does_not_drift_when_a_motion_repeats(data, on):
    period = pd.read_csv(data("glasgow") / "11013631.csv")
    length = len(period) * period["time"].diff().mean()
    table = pd.concat([period.assign(time=period["time"] + k * length) for k in range(10)])
    result = on(table, **FOUR, **{"recorders.loads.chords_ahead": 0})
    misses = (result["normal_force"] - result["normal_force_measured"]).values.reshape(10, -1)
    assert rms(misses[-2:]) < 1.2 * rms(misses[1:3])


def test_a_design_aims_at_the_force_unless_it_is_told_otherwise():
    short = Experiment.load("vortex.wing", {"twin.stop": 0.5})
    assert design(short, 1, draws=2).target == "normal_force"
    assert design(short, 1, draws=2, target="pitching_moment").target == "pitching_moment"


def test_the_faulty_tap_is_named_and_its_offset_can_be_estimated(data):
    file = {"observations.file": str(data("glasgow") / "faulty-tap.csv"), **FOUR}
    assert "u10" in wing(**file).attrs["findings"].splitlines()[0]
    remedy = {"key": "observations.offset[l10-u10]", "std": 1.0}
    mended = wing(**file, **{"unknowns.offset": remedy})
    assert mended.attrs["verdict"] == "consistent"
    assert float(mended["offset_mean"][-1]) == pytest.approx(-0.9, abs=0.25)
