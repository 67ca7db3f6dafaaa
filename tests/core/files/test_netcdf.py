"""We read what the netCDF4 and cftime libraries read."""

import datetime
from pathlib import Path

import cftime
import h5netcdf
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

from da_core import FileReader, InputError, read_arrays

INPUTS = Path(__file__).parent / "inputs"
NAN = np.nan
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
FORMATS += ["NETCDF4_CLASSIC", "NETCDF4"]
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def table(recording):
    return np.array([[row.time, *row.values] for row in recording.rows])


def write(path, form="NETCDF4", **variables):
    """Each variable is (dimensions, values) or (dimensions, values, attributes)."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, (dimensions, values, *attributes) in variables.items():
            values = np.asarray(values)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            variable.setncatts(dict(*attributes))
    return path


def characters(*words):
    return np.array(words, "S24").view("S1").reshape(-1, 24)


@pytest.mark.parametrize(
    ("name", "names", "rows"),
    [
        ("bounds_vectors.nc", ("left", "right"), [[0, 10, 20], [1, 11, 21], [2, 12, 22]]),
        ("short_vectors.nc", ("left", "right"), [[0, 10, 20], [1, 11, 21], [2, 12, NAN]]),
        ("cf_station_name_4.nc", ("right", "left"), [[0, 1, 2], [1, 3, 4], [2, 5, 6]]),
        ("default_fill_i2_4.nc", None, [[0, 1, 2], [1, 3, NAN], [2, 5, 6]]),
        ("valid_range_4.nc", None, [[0, 1, 2], [1, 3, NAN], [2, 5, 6]]),
        ("unsigned_4.nc", None, [[0, 1, 2], [1, 40000, 4], [2, 5, 6]]),
        ("string_attr_hours.nc", ("p",), [[0, 1], [3600, 2], [7200, 3]]),
        ("Since.nc", None, [[0, 1, 2], [3600, 3, 4], [7200, 5, 6]]),
        ("noleap.nc", None, [[0, 1, 2], [86400, 3, 4], [172800, 5, 6]]),
        ("cf_example.nc", None, [[0, 1, 2], [1, 3, 4], [2, 5, 6]]),
        ("missing_text_4.nc", None, [[0, 1, 2], [1, 3, 4], [2, 5, 6]]),
        ("zstd.nc", None, [[i, 2 * i + 1, 2 * i + 2] for i in range(40)]),
        ("userblock512.h5", None, [[0, 1, 2, 3], [1, 4, 5, 6], [2, 7, 8, 9]]),
    ],
)
def test_files_that_use_the_conventions(name, names, rows):
    recording = FileReader(time_unit="s").read(INPUTS / name)
    assert recording.names == names
    np.testing.assert_array_equal(table(recording), rows)


def test_time_0_is_a_date_of_the_files_calendar_and_zone(tmp_path):
    assert FileReader().read(INPUTS / "noleap.nc").origin == "2024-02-27T00:00:00"
    assert FileReader().read(INPUTS / "cf_example.nc").origin == "1992-10-08T15:15:42.500000-06:00"
    in_utc = FileReader(origin="1992-10-08T21:15:00Z").read(INPUTS / "cf_example.nc")
    assert table(in_utc)[0, 0] == 42.5
    stated = {"units": "months since 2000-01-01", "calendar": "360_day"}
    path = write(tmp_path / "a.nc", time=("time", [2, 3], stated), p=("time", [1, 2]))
    recording = FileReader(origin="2000-02-30", time_unit="d").read(path)
    assert table(recording)[:, 0].tolist() == pytest.approx([1, 31])


@pytest.mark.parametrize(
    "stated",
    [
        {"units": "months since 2000-01-01"},
        {"units": "days since 2000-01-01 12:00 EST"},
        {"units": "days since 2001-02-29", "calendar": "noleap"},
        {"units": "days since 2000-01-01", "calendar": "lunar"},
    ],
)
def test_times_that_name_no_certain_date_are_refused(tmp_path, stated):
    path = write(tmp_path / "a.nc", time=("time", [2, 3], stated), p=("time", [1, 2]))
    with pytest.raises(InputError, match=stated["units"]):
        FileReader().read(path)


def write_at_random(path, rng):
    form = rng.choice(FORMATS)
    kinds = ["i1", "i2", "i4", "f4", "f8"]
    kinds += ["u1", "u2", "u4", "i8", "u8"] * (form in ("NETCDF4", "NETCDF3_64BIT_DATA"))
    kind, rows = np.dtype(rng.choice(kinds)), int(rng.integers(2, 7))
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("sensor", 3)
        file.createDimension("time", None if (growing := rng.random() < 0.5) else rows)
        time = file.createVariable("time", rng.choice(["i4", "f4", "f8"]), ("time",))
        time[:] = np.cumsum(rng.integers(1, 4000, rows)) / 4
        unit = rng.choice(["days", "Hours", "minutes", "s", "milliseconds"])
        start = rng.choice(["1-1-1", "1582-10-01", "1999-2-28 6:30", "2024-01-01T00:00:00.5Z"])
        time.setncatts({"units": f"{unit} since {start}", "calendar": rng.choice(CALENDARS)})
        axes = ("time", "sensor") if growing or rng.random() < 0.5 else ("sensor", "time")
        fill = rng.choice([None, False, 7])
        p = file.createVariable("p", kind, axes, fill_value=fill, zlib=rng.random() < 0.3)
        marks = [7, 8, 9, netCDF4.default_fillvals[kind.str[1:]], 0, 120, -3 * (kind.kind != "u")]
        shape = (rows, 3) if axes[0] == "time" else (3, rows)
        p[:] = rng.choice(np.array([*marks, 20, 30, 40], kind), shape)
        real = rng.choice([np.float32, np.float64])
        optional = {
            "missing_value": np.array([8, 9], kind)[: rng.integers(1, 3)],
            "scale_factor": real(0.01),
            "add_offset": real(273.15),
            "valid_range": np.array([1, 100], kind),
            "valid_min": kind.type(1),
            "valid_max": kind.type(100),
        }
        p.setncatts({name: value for name, value in optional.items() if rng.random() < 0.3})
        if kind.kind == "i" and fill == 7 and rng.random() < 0.5:
            p._Unsigned = "true"


@pytest.mark.parametrize("seed", range(4))
def test_random_files_are_read_as_the_library_reads_them(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for number in range(40):
        write_at_random(path := tmp_path / f"{number}.nc", rng)
        with netCDF4.Dataset(path) as file:
            values = np.ma.filled(file["p"][:].astype(float), NAN)
            if not {"scale_factor", "add_offset"} & set(file["p"].ncattrs()):
                values[values > 9e36] = NAN  # "Never written" holds beside a _FillValue too.
            by_time = values if file["p"].dimensions[0] == "time" else values.T
            dates = cftime.num2date(file["time"][:], file["time"].units, file["time"].calendar)
        recording = FileReader().read(path)
        found = table(recording)
        np.testing.assert_array_equal(read_arrays(path)["p"], values)
        np.testing.assert_array_equal(found[:, 1:], by_time)
        seconds = [(date - dates[0]) / datetime.timedelta(seconds=1) for date in dates]
        np.testing.assert_allclose(found[:, 0], seconds, rtol=0, atol=1e-6)
        assert recording.origin.removesuffix("+00:00") == dates[0].isoformat()


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_variables_that_describe_the_readings_are_not_readings(tmp_path, form):
    described = {"coordinates": "lat label", "ancillary_variables": "p_error"}
    path = write(
        tmp_path / "a.nc",
        form,
        p=("station obs", [[1.0, 2], [3, 4]], described),
        p_error=("station obs", np.ones((2, 2))),
        quality=("station obs", np.ones((2, 2), "i1"), {"flag_meanings": "good bad"}),
        lat=("obs", [50.0, 51]),
        label=("station letter", characters("right", "left")),
        name=("author letter", characters("a", "b")),
        moment=("obs", [0.0, 1], {"standard_name": "time", "climatology": "edges"}),
        edges=("obs side", np.ones((2, 2))),
    )
    recording = FileReader().read(path)
    assert recording.names == ("right", "left")
    assert table(recording).tolist() == [[0, 1, 3], [1, 2, 4]]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_dates_may_be_characters_and_a_double_may_mark_gaps_among_singles(tmp_path, form):
    time = ("time letter", characters("2024-03-01T00:00", "2024-03-01T00:01"))
    p = ("time", np.array([1, -999.9], "f4"), {"missing_value": -999.9})
    path = write(tmp_path / "a.nc", form, time=time, p=p)
    np.testing.assert_array_equal(table(FileReader().read(path)), [[0, 1], [60, NAN]])


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("rows", [1, 600_000])
def test_a_file_that_lacks_its_last_byte_is_refused(tmp_path, form, rows):
    path = write(tmp_path / "a.nc", form, p=("time", np.zeros(rows), {"note": "long " * 99}))
    assert read_arrays(path)["p"].shape == (rows,)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut off"):
        read_arrays(path)


@pytest.mark.parametrize("form", FORMATS[:3])
@pytest.mark.parametrize("kinds", [["i2"], ["i1", "f8"], ["f4", "i2"]])
def test_records_may_lack_their_last_padding_but_no_value(tmp_path, form, kinds):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=form) as file:
        file.createDimension("time", None)
        for kind in kinds:
            file.createVariable(kind, kind, ("time",))[:] = [1, 2, 3]
    whole, last = path.read_bytes(), np.array(3, f">{kinds[-1]}").tobytes()
    path.write_bytes(whole := whole[: whole.rindex(last) + len(last)])
    assert read_arrays(path)[kinds[-1]].tolist() == [1, 2, 3]
    path.write_bytes(whole[:-1])
    with pytest.raises(InputError, match="cut off"):
        read_arrays(path)


@pytest.mark.parametrize("block", [0, 512, 4096])
def test_plain_hdf5_has_no_default_gaps_and_may_use_h5pys_compression(tmp_path, block):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=block) as file:
        file["time"] = [0.0, 1.0]
        file.create_dataset("counts", data=np.array([255, 1], "u1"), compression="lzf")
        file["packed"] = np.array([4, -1], "i2")
        file["packed"].attrs.update(scale_factor=0.5, _FillValue=-1)
    found = table(FileReader().read(tmp_path / "a.h5"))
    np.testing.assert_array_equal(found, [[0, 255, 2], [1, 1, NAN]])


def test_a_variable_in_a_group_finds_its_names_there(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions["time"] = 2
        file.create_variable("time", ("time",), data=[0.0, 1.0])
        (rig := file.create_group("rig")).dimensions["tap"] = 2
        rig.create_variable("p", ("tap", "time"), data=np.array([[1.0, 2], [3, 4]]))
        names = rig.create_variable("code", ("tap",), h5py.string_dtype())
        names[:], names.attrs["cf_role"] = ["b", "a"], "timeseries_id"
    recording = FileReader().read(tmp_path / "a.nc")
    assert (recording.names, table(recording).tolist()) == (("b", "a"), [[0, 1, 3], [1, 2, 4]])


def test_names_that_scipy_wrote_in_latin_1_are_read(tmp_path):
    dates = ["2024-03-01T00:00:00", "2024-03-01T00:00:02"]
    data = xr.Dataset({"débit": ("time", [1.5, NAN]), "n": ("time", [1, 2])}, {"time": dates})
    packing = {"débit": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -9}}
    data.to_netcdf(tmp_path / "a.nc", engine="scipy", encoding=packing)
    recording = FileReader().read(tmp_path / "a.nc")
    assert recording.names == ("débit", "n")
    np.testing.assert_array_equal(table(recording), [[0, 1.5, 1], [2, NAN, 2]])


@pytest.mark.parametrize(
    "stated",
    [
        {"units": "hours since 2000-01-01", "calendar": "none"},
        {"units": "hours since 2000-01-01 00:00:00 0:00"},
        {"units": "hours since 2000-01-01 0"},
    ],
)
def test_unusual_spellings_of_time_0(tmp_path, stated):
    path = write(tmp_path / "a.nc", time=("time", [2, 3], stated), p=("time", [1, 2]))
    recording = FileReader().read(path)
    assert (recording.origin, table(recording)[1, 0]) == ("2000-01-01T02:00:00", 3600)
