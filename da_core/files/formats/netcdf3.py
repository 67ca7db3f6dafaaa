"""Classic netCDF files."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError
from da_core.files.formats.conventions import ATTRIBUTES, decoded, plain_attribute
from da_core.files.stored import Index, Stored


def open_netcdf(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The variables of a file, which is mapped into memory and not loaded."""
    from scipy.io import netcdf_file

    file = stack.enter_context(path.open("rb"))
    if file.read(4) == b"CDF\x05":
        raise InputError(f"{path} is in netCDF's CDF-5 format. Convert it with `nccopy -k nc4`.")
    file.seek(0)
    dataset = netcdf_file(file, mmap=True)
    stack.callback(_close, dataset)
    return {name: _stored(variable) for name, variable in dataset.variables.items()}


def _close(dataset: Any) -> None:
    with warnings.catch_warnings():
        # SciPy warns that views of the map remain. They go with the `Stored` objects.
        warnings.simplefilter("ignore", RuntimeWarning)
        dataset.close()


def _stored(variable: Any) -> Stored:
    data = variable.data
    found = {k: plain_attribute(getattr(variable, k)) for k in ATTRIBUTES if hasattr(variable, k)}

    def read(index: Index) -> NDArray[Any]:
        return decoded(np.array(data[index], data.dtype.newbyteorder("=")), found)

    return Stored(data.shape, data.dtype, read, tuple(variable.dimensions), found)
