"""One small recording, saved in each binary format by the library that users would use."""

import h5py
import numpy as np
import scipy.io
import xarray as xr

TIMES = np.array([0.5, 1.0, 2.5])
VALUES = np.array([[1.0, -2.0], [np.nan, 4.0], [5.0, 6.5]])
NAMES = ("left", "p2")


def dataset():
    return xr.Dataset({"p": (("time", "tap"), VALUES)}, {"time": TIMES, "tap": list(NAMES)})


def save_matlab_73(path, **arrays):
    """The layout of `save -v7.3`: a header of 512 bytes, axes reversed, text as 16-bit codes."""

    def store(group, name, value):
        if isinstance(value, str):
            data, kind = np.array([[ord(c)] for c in value], np.uint16), "char"
        elif isinstance(value, tuple):
            refs = group.require_group("#refs#")
            links = [store(refs, name + str(i), word).ref for i, word in enumerate(value)]
            data, kind = np.array([links], h5py.ref_dtype), "cell"
        else:
            data, kind = np.atleast_2d(value).T, "double"
        stored = group.create_dataset(name, data=data)
        stored.attrs["MATLAB_class"] = np.bytes_(kind)
        return stored

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _structured(path):
    np.save(path, np.rec.fromarrays([TIMES, *VALUES.T], names=["time", *NAMES]))


WRITERS = {
    "a.nc": lambda path: dataset().to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: dataset().to_netcdf(path, engine="scipy"),
    "transposed.nc": lambda path: dataset().transpose("tap", "time").to_netcdf(path),
    "by_sensor.nc": lambda path: dataset()["p"].to_dataset("tap").to_netcdf(path),
    "packed.nc": lambda path: dataset().to_netcdf(
        path, encoding={"p": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}}
    ),
    "a.npz": lambda path: np.savez(path, time=TIMES, values=VALUES, names=NAMES),
    "packed.npz": lambda path: np.savez_compressed(path, t=TIMES, p=VALUES.T, sensors=NAMES),
    "fields.npy": _structured,
    "a.mat": lambda path: scipy.io.savemat(path, {"t": TIMES, "P": VALUES, "names": list(NAMES)}),
    "packed.mat": lambda path: scipy.io.savemat(
        path,
        {"log": {"time": TIMES, "p": VALUES.T, "names": np.array(NAMES, object)}, "rate": 2},
        do_compression=True,
    ),
    "new.mat": lambda path: save_matlab_73(path, time=TIMES, p=VALUES, names=NAMES),
}
