"""Files built on HDF5: netCDF-4, and MATLAB 7.3."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.formats.conventions import ATTRIBUTES, decoded, plain_attribute
from da_core.files.formats.hdf5_heaps import HeapCheckedFile
from da_core.files.stored import Index, Stored


def open_netcdf(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The variables of a netCDF-4 or plain HDF5 file. One in a group is "group/name"."""
    return {
        name: _netcdf_variable(dataset)
        for name, dataset in _datasets(path, stack)
        if not str(plain_attribute(dataset.attrs.get("NAME"))).startswith("This is a netCDF dim")
    }


def open_matlab(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The numbers and text of a MATLAB 7.3 file, with the axes in MATLAB's order."""
    arrays = {}
    for name, dataset in _datasets(path, stack):
        if "MATLAB_sparse" in dataset.parent.attrs:
            if name.endswith("/jc"):
                arrays[name.removesuffix("/jc").replace("/", ".")] = _sparse(dataset.parent, path)
        elif variable := _matlab_variable(dataset, path):
            arrays[name.replace("/", ".")] = variable
    return arrays


def _datasets(path: Path, stack: ExitStack) -> Iterator[tuple[str, Any]]:
    import h5py

    file = stack.enter_context(HeapCheckedFile(path))
    groups = [("", stack.enter_context(h5py.File(file, "r")))]
    count = 0
    while groups:
        prefix, group = groups.pop()
        for name in group:
            count += 1
            if count > limits.VARIABLES or prefix.count("/") > limits.NESTING:
                raise InputError(
                    f"{path} has more than {limits.VARIABLES:,} variables, or groups more than "
                    f"{limits.NESTING} deep. Save the readings in a file of their own."
                )
            # Other links can lead to other files. MATLAB keeps its own things under "#".
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if isinstance(item, h5py.Group):
                groups.append((f"{prefix}{name}/", item))
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                yield prefix + name, _checked(item, path)


def _checked(dataset: Any, path: Path) -> Any:
    if dataset.is_virtual or dataset.external:
        raise InputError(
            f"{path}: {dataset.name} keeps its values in other files, which are not opened. "
            "Save the values in this one."
        )
    chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    remedy = "Save it with smaller chunks."
    limits.check_size(f"{path}: a chunk of {dataset.name}", chunk, limits.ARRAY_BYTES, remedy)
    return dataset


def _netcdf_variable(dataset: Any) -> Stored:
    found = {k: plain_attribute(dataset.attrs[k]) for k in ATTRIBUTES if k in dataset.attrs}
    if "DIMENSION_LIST" in dataset.attrs:
        scales = [dataset.file[links[-1]] for links in dataset.attrs["DIMENSION_LIST"]]
    else:
        scales = [dataset] if "CLASS" in dataset.attrs and dataset.ndim == 1 else []

    def read(index: Index) -> NDArray[Any]:
        return decoded(np.asarray(dataset[index]), found)

    dimensions = tuple(scale.name.lstrip("/") for scale in scales)
    return Stored(dataset.shape, dataset.dtype, read, dimensions, found)


def _matlab_variable(dataset: Any, path: Path) -> Stored | None:
    kind = plain_attribute(dataset.attrs.get("MATLAB_class", "double"))
    if "MATLAB_object_decode" in dataset.attrs:
        return None
    if "MATLAB_empty" in dataset.attrs:
        return Stored.of(np.empty((0, 0)))
    if kind == "char":
        return Stored.of(np.array(_words(dataset, path), dtype=str))
    if kind == "cell":
        if dataset.size > limits.COLUMNS:
            return None
        cells = [dataset.file[link] for link in dataset[()].T.flat]
        if any(plain_attribute(cell.attrs.get("MATLAB_class")) != "char" for cell in cells):
            return None
        if sum(cell.size for cell in cells) > limits.LINE_CHARACTERS:
            return None
        return Stored.of(np.array(["".join(_words(cell, path)) for cell in cells], dtype=str))
    if dataset.dtype.kind == "O":
        return None

    def read(index: Index) -> NDArray[Any]:
        every_axis = (*index, *[slice(None)] * (dataset.ndim - len(index)))
        values = _real_or_complex(np.asarray(dataset[every_axis[::-1]])).T
        return values.astype(bool) if kind == "logical" else values

    return Stored(dataset.shape[::-1], dataset.dtype, read)


def _real_or_complex(values: NDArray[Any]) -> NDArray[Any]:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _whole(dataset: Any, path: Path, limit: int) -> NDArray[Any]:
    size = _checked(dataset, path).size * max(dataset.dtype.itemsize, 8)
    limits.check_size(f"{path}: {dataset.name}", size, limit, "Leave it out of the file.")
    return np.asarray(dataset[()])


def _words(dataset: Any, path: Path) -> list[str]:
    if "MATLAB_empty" in dataset.attrs:
        return [""]
    rows = np.atleast_2d(_whole(dataset, path, limits.LINE_CHARACTERS)).T.astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]


def _sparse(group: Any, path: Path) -> Stored:
    shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)

    def read(index: Index) -> NDArray[Any]:
        if "data" not in group:
            return np.zeros(shape)[index]
        rows, starts, values = (
            _whole(group[part], path, limits.ARRAY_BYTES) for part in ("ir", "jc", "data")
        )
        values = _real_or_complex(values)
        dense = np.zeros(shape, values.dtype)
        dense[rows, np.searchsorted(starts, np.arange(len(rows)), side="right") - 1] = values
        return dense[index]

    return Stored(shape, np.dtype(float), read, whole=True)
