"""Recordings that could be misread without a word."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr

from da_core import Column, EllidaWarning, Experiment, FileReader, FunctionOperator, InputError, run

pytestmark = pytest.mark.filterwarnings("error::da_core.EllidaWarning")


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path, **options):
    return [[row.time, *row.values] for row in FileReader(**options).read(path).rows]


def observed(heading, unit):
    Path("log.csv").write_text(f"time,other [m],{heading}\n0,7,2\n")
    operator = FunctionOperator(lambda x: x, sensor_names=["p", "other"], sensor_units=[unit, ""])
    experiment = {
        "members": 3,
        "model": {"use": "core.static"},
        "prior": {"use": "core.gaussian-prior", "mean": [0, 0], "std": 1e4},
        "operator": operator,
        "scheme": {"use": "enkf.etkf"},
        "observations": {"file": "log.csv", "noise_std": 1.0},
    }
    return run(Experiment(experiment))["observed"].values[0].tolist()


@pytest.mark.parametrize(
    ("heading", "unit", "value"),
    [
        ("p [kPa]", "Pa", 2000),
        ("p (°C)", "K", 275.15),
        ("p [Volts]", "mV", 2000),
        ("p [NTU]", "Pa", 2),
    ],
)
def test_readings_come_in_the_operators_unit(heading, unit, value):
    assert observed(heading, unit) == pytest.approx([value, 7])


def test_units_of_different_kinds_are_pointed_out():
    with pytest.warns(EllidaWarning, match="mV.*Pa"):
        assert observed("p [mV]", "Pa") == [2, 7]


@pytest.mark.parametrize(
    ("step", "is_sound"), [(1, False), (200, False), (128, True), (3600, True)]
)
def test_single_precision_times_must_tell_rows_apart(step, is_sound):
    times = (1.7e9 + step * np.arange(50)).astype(np.float32)
    np.savez("a.npz", time=times, level=np.arange(50.0))
    if is_sound:
        assert len({row[0] for row in rows("a.npz", origin="first")}) == 50
        return
    with pytest.raises(InputError, match="float32"):
        rows("a.npz", origin="first")
    assert rows("a.npz", interval=step, ignore="time")[-1] == [49 * step, 49]


def test_times_that_a_spreadsheet_has_rounded_are_pointed_out():
    Path("a.csv").write_text("time,p\n" + "2024-03-01 12:00,1\n" * 30)
    with pytest.warns(EllidaWarning, match="29 of"):
        rows("a.csv")


@pytest.mark.parametrize(
    "index",
    [
        ("obs", [0, 1, 0, 1], {"instance_dimension": "station"}),
        ("station", [2, 2], {"sample_dimension": "obs"}),
    ],
)
def test_a_ragged_array_is_refused(index):
    variables = {"time": ("obs", [0.0, 0, 1, 1]), "head": ("obs", [10.0, 50, 11, 51])}
    xr.Dataset({**variables, "which": index, "x": ("station", [0, 1])}).to_netcdf("a.nc")
    with pytest.raises(InputError, match='"which"'):
        rows("a.nc")


def test_labview_rows_go_on_after_a_special_block():
    text = (Path(__file__).parent / "inputs" / "two_channels.lvm").read_text()
    special = "***Start_Special***\nPacket_Notes\n7\t8\t9\n***End_Special***\n"
    Path("a.lvm").write_text(text.replace("0.200000", special + "0.200000"))
    assert rows("a.lvm") == [[0, 1.5, 2.5], [0.1, 1.6, 2.6], [0.2, 1.7, 2.7]]
    assert FileReader().read("a.lvm").units == ("Pa", "Pa")


@pytest.mark.parametrize(
    ("first", "day"), [(739312, "2024-03-01"), (2460370.5, "2024-03-01"), (20240301, "20240301")]
)
def test_a_date_that_is_stored_as_a_number_is_pointed_out(first, day):
    scipy.io.savemat("a.mat", {"time": [first, first + 1.0], "p": [1.0, 2.0]})
    with pytest.warns(EllidaWarning, match=day):
        rows("a.mat")


def test_a_lone_matlab_vector_needs_an_interval():
    scipy.io.savemat("a.mat", {"y": [5.0, 6.0, 7.0]})
    with pytest.raises(InputError, match="interval"):
        rows("a.mat")
    assert rows("a.mat", interval=2) == [[0, 5], [2, 6], [4, 7]]


@pytest.mark.parametrize("mark", [-999, -9999.9, 99999, -32768])
def test_a_mark_for_a_gap_is_no_input(mark):
    Path("a.csv").write_text(f"time,pump\n0,3\n1,{mark}\n")
    with pytest.raises(InputError, match=f"line 3.*{mark}"):
        Column("pump").read(FileReader().read("a.csv"))
    assert Column("pump", fill=True).read(FileReader(missing=[mark]).read("a.csv"))(1.0) == 3


def test_an_input_may_pass_through_such_a_value():
    Path("a.csv").write_text("time,pump\n0,-990\n1,-999\n")
    assert Column("pump").read(FileReader().read("a.csv"))(1.0) == -999
