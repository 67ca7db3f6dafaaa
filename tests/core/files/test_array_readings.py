import tracemalloc

import numpy as np
import pytest
import xarray as xr

from da_core import FileReader, InputError
from tests.core.files.samples import NAMES, TIMES, VALUES, WRITERS, dataset

TABLE = np.column_stack([TIMES, VALUES])


def table(recording):
    return [[row.time, *row.values] for row in recording.rows]


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_recording_whatever_its_suffix(tmp_path, name):
    WRITERS[name](tmp_path / name)
    recording = FileReader().read((tmp_path / name).rename(tmp_path / "log.csv"))
    assert recording.names == NAMES
    np.testing.assert_array_equal(table(recording), TABLE)
    np.testing.assert_array_equal(table(recording), TABLE)


@pytest.mark.parametrize("order", "CF")
def test_a_lone_matrix_has_its_times_in_the_first_column(tmp_path, order):
    np.save(tmp_path / "a.npy", np.asarray(TABLE, ">f4", order=order))
    recording = FileReader().read(tmp_path / "a.npy")
    assert recording.names is None
    np.testing.assert_array_equal(table(recording), TABLE)


def test_a_result_is_a_recording_of_what_it_observed(tmp_path):
    result = dataset().rename(p="observed", tap="sensor")
    result = result.assign(predicted=result["observed"] + 1, error=("time", TIMES))
    result.assign_coords(sensor_units=("sensor", ["Pa", "m"])).to_netcdf(tmp_path / "a.nc")
    recording = FileReader(ignore="left").read(tmp_path / "a.nc")
    assert (recording.names, recording.units) == (("p2",), ("m",))
    np.testing.assert_array_equal(table(recording), TABLE[:, [0, 2]])


def test_dates_count_from_the_first_row_in_every_format(tmp_path):
    dates = np.array(["2024-03-01T12:00", "2024-03-01T13:30", "2024-03-02T12:00"], "M8[ns]")
    encoding = {"time": {"units": "hours since 1970-01-01", "dtype": "f8"}}
    dataset().assign_coords(time=dates).to_netcdf(tmp_path / "a.nc", encoding=encoding)
    np.savez(tmp_path / "a.npz", time=dates, p=VALUES)
    np.savez(tmp_path / "b.npz", time=dates.astype(str), p=VALUES)
    for path in tmp_path.iterdir():
        recording = FileReader().read(path)
        assert [row.time for row in recording.rows] == [0, 5400, 86400]
        assert recording.origin.startswith("2024-03-01T12:00:00")
        shifted = FileReader(origin="2024-03-01", time_unit="h").read(path)
        assert [row.time for row in shifted.rows] == [12, 13.5, 36]


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_durations_are_seconds(tmp_path, unit):
    np.savez(
        tmp_path / "a.npz", time=(TIMES * 1e3).astype("m8[ms]").astype(f"m8[{unit}]"), p=VALUES
    )
    np.testing.assert_array_equal(table(FileReader().read(tmp_path / "a.npz")), TABLE)


@pytest.mark.parametrize(("unit", "word"), [("M", "months"), ("Y", "years")])
def test_durations_of_no_fixed_length_are_refused(tmp_path, unit, word):
    np.savez(tmp_path / "a.npz", time=np.array([1, 2], f"m8[{unit}]"), a=[1.0, 2.0])
    with pytest.raises(InputError, match=f"row 1: 1 {word} cannot be turned into seconds"):
        FileReader().read(tmp_path / "a.npz")


def test_arrays_with_no_times_are_read_with_an_interval(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    np.savez(tmp_path / "b.npz", left=VALUES[None, :, 0], right=VALUES[:, 1], rate=4)
    dataset().drop_vars("time").assign(p=lambda d: d.p.assign_attrs(units="ms")).to_netcdf(
        tmp_path / "c.nc"
    )
    dataset().drop_vars("time").transpose("tap", "time").to_netcdf(tmp_path / "d.nc")
    for path in tmp_path.iterdir():
        found = table(FileReader(interval=0.25).read(path))
        np.testing.assert_array_equal(found, np.column_stack([[0, 0.25, 0.5], VALUES]))
    WRITERS["a.npz"](tmp_path / "timed.npz")
    with pytest.raises(InputError, match="interval is set"):
        FileReader(interval=0.25).read(tmp_path / "timed.npz")


def test_ignoring_the_only_times_leaves_them_out_only_for_an_interval(tmp_path):
    WRITERS["a.npz"](path := tmp_path / "a.npz")
    np.testing.assert_array_equal(table(FileReader(ignore="time").read(path)), TABLE)
    found = table(FileReader(ignore="time", interval=2).read(path))
    np.testing.assert_array_equal(found, np.column_stack([[0, 2, 4], VALUES]))


def test_the_user_chooses_between_variables_and_marks_gaps(tmp_path):
    np.savez(tmp_path / "a.npz", clock=TIMES, raw=VALUES, smooth=np.full((3, 2), -99.9, "f4"))
    with pytest.raises(InputError, match=r"no variable called time.*clock \(3,\)"):
        FileReader().read(tmp_path / "a.npz")
    with pytest.raises(InputError, match="raw and smooth could each be the readings"):
        FileReader(time="clock").read(tmp_path / "a.npz")
    with pytest.raises(InputError, match='Did you mean "smooth"'):
        FileReader(time="clock", variable="smoth").read(tmp_path / "a.npz")
    recording = FileReader(time="clock", variable="smooth", missing=-99.9).read(tmp_path / "a.npz")
    assert np.isnan(table(recording)).sum() == 6


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"time": TIMES[::-1], "p": VALUES}, "row 2: the time goes backwards"),
        ({"time": [0, np.nan, 1], "p": VALUES}, "row 2: the time is missing"),
        ({"time": TIMES, "a": [0, 1, np.inf]}, "row 3, column a: inf is infinite"),
        ({"time": TIMES, "p": np.ones((4, 2))}, "each of the 3 times"),
        ({"time": TIMES, "p": np.ones((3, 2, 2))}, r"shape \(3, sensors\)"),
        ({"time": TIMES, "p": VALUES * 1j}, "each of the 3 times"),
        ({"time": TIMES, "p": VALUES, "names": ["a", "A"]}, "two columns are named"),
        ({"time": TIMES, "p": VALUES, "names": ["a", "b", "c"]}, "3 names for 2 columns"),
        ({"time": [], "p": np.ones((0, 2))}, "no readings"),
    ],
)
def test_faulty_arrays_are_refused_with_the_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        table(FileReader().read(tmp_path / "a.npz"))


@pytest.mark.parametrize("suffix", ["npz", "nc"])
def test_memory_does_not_grow_with_the_length_of_a_file(tmp_path, suffix):
    def peak(rows):
        path, time = tmp_path / f"{rows}.{suffix}", np.arange(rows)
        values = time[:, None] + np.zeros(500)
        if suffix == "nc":
            xr.Dataset({"p": (("time", "tap"), values)}, {"time": time}).to_netcdf(path)
        else:
            np.savez_compressed(path, time=time, p=values)
        tracemalloc.start()
        assert sum(row.values[-1] == row.time for row in FileReader().read(path).rows) == rows
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(6000) < 1.5 * peak(600)
