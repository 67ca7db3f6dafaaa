"""The arrays of NumPy, MATLAB and netCDF files. Nothing is read with pickle."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from da_core.errors import InputError, suggestion
from da_core.files import limits
from da_core.files.formats import hdf5, matlab, netcdf, npy
from da_core.files.stored import Stored
from da_core.files.text import STANDARD_INPUT, open_bytes

Opener = Callable[[Path, ExitStack], dict[str, Stored]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNKNOWN = (
    "is not a NumPy (.npy, .npz), MATLAB (.mat) or netCDF (.nc) file, or is damaged or of a very "
    "old version. Check that it is the right file. Copy or save it again (in MATLAB, with -v7)."
)
_OPENERS: dict[tuple[bytes, ...], Opener] = {
    (b"\x93NUMPY",): npy.open_npy,
    (b"PK\x03\x04", b"PK\x05\x06"): npy.open_npz,
    (_HDF5,): hdf5.open_hdf5,
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): netcdf.open_classic,
}


def binary_format(path: Path) -> Opener | None:
    """What opens the binary format that the file's first bytes show, or `None`, as for text."""
    if path == STANDARD_INPUT:
        return None
    with open_bytes(path) as file:
        start = file.read(128)
        for signatures, opener in _OPENERS.items():
            if start.startswith(signatures):
                return opener
        for power in range(9, path.stat().st_size.bit_length()):  # HDF5 after a user's block
            if file.seek(2**power) and file.read(8) == _HDF5:
                return hdf5.open_matlab if start.startswith(b"MATLAB") else hdf5.open_hdf5
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return matlab.open_matlab
    if path.suffix.lower() in (".mat", ".npy", ".npz", ".nc") and b"\x00" in start:
        raise InputError(f"{path} {_UNKNOWN}")
    return None


@contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    """The file's arrays by name, not yet read. A damaged one can make a library raise anything."""
    if (opener := binary_format(path)) is None:
        raise InputError(f"{path} {_UNKNOWN}")
    try:
        with ExitStack() as stack:
            with warnings.catch_warnings(action="ignore"):
                arrays = opener(path, stack)
            yield arrays
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        if re.search("Python objects in dtype|allow_pickle", detail):
            raise InputError(
                f"{path} holds Python objects, which only pickle can read, and pickle can run "
                "code. Save them as numbers or strings, with .astype(float) or .astype(str)."
            ) from None
        raise InputError(
            f"{path} is damaged or cut off ({detail}). Copy it again, or save it again."
        ) from error


def read_arrays(
    path: str | os.PathLike[str], names: Sequence[str] | None = None
) -> dict[str, NDArray[Any]]:
    """The arrays of a .npy, .npz, MATLAB or netCDF file by name: all of them, or only `names`.

    The array of a .npy file is called "values". MATLAB's arrays keep their shape, which has at
    least two axes; a field of a structure is "structure.field", and a sparse matrix is made dense.
    Text becomes arrays of strings. netCDF's fill values become NaN.
    """
    path = Path(path)
    with open_arrays(path) as arrays:
        chosen = {name: pick(arrays, name, path) for name in (arrays if names is None else names)}
        size = sum(array.size for array in chosen.values())
        remedy = "Save the variables that are needed in a file of their own."
        limits.check_size(f"{path}, unpacked,", size, limits.ARRAY_BYTES, remedy)
        return {name: array.read() for name, array in chosen.items()}


def pick(arrays: dict[str, Stored], name: str, path: Path | str) -> Stored:
    """The array of this name, or an `InputError` that offers the nearest."""
    if name not in arrays:
        raise InputError(f'{path} has no variable "{name}". {suggestion(name, arrays)}')
    return arrays[name]
