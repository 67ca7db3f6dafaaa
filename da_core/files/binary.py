"""The arrays of NumPy, MATLAB and netCDF files. Nothing is read with pickle."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from da_core.errors import InputError, suggestion
from da_core.files import limits
from da_core.files.formats import hdf5, matlab, netcdf3, npy
from da_core.files.stored import Stored
from da_core.files.text import STANDARD_INPUT, open_bytes

_OPENERS = {
    "NumPy": npy.open_npy,
    "NumPy archive": npy.open_npz,
    "MATLAB": matlab.open_matlab,
    "MATLAB 7.3": hdf5.open_matlab,
    "netCDF-4": hdf5.open_netcdf,
    "netCDF-3": netcdf3.open_netcdf,
}
_SIGNATURES = {
    b"\x93NUMPY": "NumPy",
    b"PK\x03\x04": "NumPy archive",
    b"PK\x05\x06": "NumPy archive",
    b"\x89HDF\r\n\x1a\n": "netCDF-4",
    b"CDF\x01": "netCDF-3",
    b"CDF\x02": "netCDF-3",
    b"CDF\x05": "netCDF-3",
}


def binary_format(path: Path) -> str | None:
    """The binary format that the file's first bytes show, or `None`, as for text."""
    if path == STANDARD_INPUT:
        return None
    with open_bytes(path) as file:
        start = file.read(520)
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    if start[512:].startswith(b"\x89HDF"):
        return "MATLAB 7.3"
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MATLAB"
    if path.suffix.lower() in (".mat", ".npy", ".npz", ".nc") and b"\x00" in start[:128]:
        raise InputError(
            f"{path} does not start as a {path.suffix} file should: it is damaged, or of a very "
            "old version. Copy it again, or save it again (in MATLAB, with -v7)."
        )
    return None


@contextmanager
def library_faults(path: Path) -> Iterator[None]:
    """Turn what a library raises on a damaged file, which can be anything, into `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} is damaged or cut off ({detail}). Copy it again, or save it again."
        ) from error


@contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    """The file's arrays by name, not yet read. Read them inside `library_faults`."""
    kind = binary_format(path)
    if kind is None:
        raise InputError(
            f"{path} is not a NumPy (.npy, .npz), MATLAB (.mat) or netCDF (.nc) file. "
            "Check that it is the right file, and that it was copied whole."
        )
    with ExitStack() as stack:
        with library_faults(path):
            arrays = _OPENERS[kind](path, stack)
        yield arrays


def read_arrays(
    path: str | os.PathLike[str], names: Sequence[str] | None = None
) -> dict[str, NDArray[Any]]:
    """The arrays of a .npy, .npz, MATLAB or netCDF file by name: all of them, or only `names`.

    The array of a .npy file is called "values". MATLAB's arrays keep their shape, which has at
    least two axes; a field of a structure is "structure.field", and a sparse matrix is made dense.
    Text becomes arrays of strings. netCDF's fill values become NaN.
    """
    path = Path(path)
    with open_arrays(path) as arrays, library_faults(path):
        chosen = {name: pick(arrays, name, path) for name in (arrays if names is None else names)}
        size = sum(array.size for array in chosen.values())
        remedy = "Save the variables that are needed in a file of their own."
        limits.check_size(f"{path}, unpacked,", size, limits.ARRAY_BYTES, remedy)
        return {name: array.read(()) for name, array in chosen.items()}


def pick(arrays: dict[str, Stored], name: str, path: Path) -> Stored:
    """The array of this name, or an `InputError` that offers the nearest."""
    if name not in arrays:
        raise InputError(f'{path} has no variable "{name}". {suggestion(name, arrays)}')
    return arrays[name]
