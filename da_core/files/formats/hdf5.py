"""Files built on HDF5: plain ones, netCDF-4, and MATLAB 7.3."""

import io
import math
import os
import struct
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.formats.netcdf import open_netcdf
from da_core.files.stored import Index, Stored

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_APART = "Save the readings in a file of their own."


class HeapCheckedFile(io.FileIO):
    """A file for h5py that checks each global heap, where strings are kept, before it is read.

    HDF5 steps through a heap by its objects' sizes, and never returns from a step of zero.
    """

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        if len(buffer) >= 16 and self.read(5) == b"GCOL\x01":
            at, end = start + 16, start + self._entry(start)[1]
            while at + 16 <= end <= os.fstat(self.fileno()).st_size:
                index, size = self._entry(at)
                step = 16 + size + -size % 8 if index else size
                if not 0 < step <= end - at:
                    raise OSError("a heap of strings is inconsistent")
                at += step
        self.seek(start)
        return super().readinto(buffer) or 0

    def _entry(self, at: int) -> tuple[int, ...]:
        self.seek(at)
        return struct.unpack("<H6xQ", self.read(16))


def open_hdf5(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The variables of a netCDF-4 or plain HDF5 file. One in a group is "group/name"."""
    datasets, groups, linked = _contents(path, stack)
    # All the text is read through the guard, before the netCDF library can hang on it.
    attributes = {name: _attributes(item) for name, item in (datasets | groups).items()}
    arrays = {
        name.replace("_nc4_non_coord_", ""): _plain_variable(dataset, attributes[name])
        for name, dataset in datasets.items()
        if not str(attributes[name].get("NAME")).startswith("This is a netCDF dim")
    }
    # That library follows links to other files, and lacks h5py's own compression.
    foreign = linked or any(dataset.compression == "lzf" for dataset in datasets.values())
    if foreign or not all(array.dimensions for array in arrays.values() if array.shape):
        return arrays
    return arrays | {k: v for k, v in open_netcdf(path, stack).items() if v.dtype.kind in "iufS"}


def open_matlab(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The numbers and text of a MATLAB 7.3 file, with the axes in MATLAB's order."""
    arrays = {}
    for name, dataset in _contents(path, stack)[0].items():
        if "MATLAB_sparse" in dataset.parent.attrs:
            if name.endswith("/jc"):
                arrays[name.removesuffix("/jc").replace("/", ".")] = _sparse(dataset.parent, path)
        elif variable := _matlab_variable(dataset, path):
            arrays[name.replace("/", ".")] = variable
    return arrays


def _contents(path: Path, stack: ExitStack) -> tuple[dict[str, Any], dict[str, Any], bool]:
    """The datasets and the groups by name, and whether links were passed over."""
    import h5py

    root = stack.enter_context(h5py.File(stack.enter_context(HeapCheckedFile(path)), "r"))
    datasets, groups, waiting, linked, count = {}, {}, [("", root)], False, 0
    while waiting:
        prefix, group = waiting.pop()
        groups[prefix] = group
        for name in group:
            limits.check_count(path, count := count + 1, limits.VARIABLES, "variables", _APART)
            limits.check_count(path, prefix.count("/"), limits.NESTING, "levels of nesting", _APART)
            # Other links can lead to other files. MATLAB keeps its own things under "#".
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                linked = True
            elif isinstance(item := group[name], h5py.Group):
                waiting.append((f"{prefix}{name}/", item))
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                datasets[prefix + name] = _checked(item, path)
    return datasets, groups, linked


def _attributes(item: Any) -> dict[str, Any]:
    """The attributes, with each text as one string."""
    found = {}
    for name in item.attrs:
        with suppress(TypeError):  # A type that NumPy does not have.
            value = np.asarray(item.attrs[name])
            is_text = value.size == 1 and isinstance(value.item(), str | bytes)
            found[name] = Stored.of(value).read().item() if is_text else value
    return found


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


def _plain_variable(dataset: Any, attributes: dict[str, Any]) -> Stored:
    scales = [dataset.file[link] for axis in attributes.get("DIMENSION_LIST", ()) for link in axis]
    if attributes.get("CLASS") == "DIMENSION_SCALE":
        scales = [dataset] * dataset.ndim
    packing = {
        name: np.squeeze(value).astype(dataset.dtype if name in _PACKING[:2] else float)[()]
        for name, value in attributes.items()
        if name in _PACKING and dataset.dtype.kind in "iuf" and not isinstance(value, str)
    }

    def unpacked(index: Index) -> Any:
        import xarray as xr

        values = np.asarray(dataset[index])
        packed = xr.Dataset({"v": ([f"axis{i}" for i in range(values.ndim)], values, packing)})
        return xr.decode_cf(packed)["v"]

    read = unpacked if packing else dataset.__getitem__
    dimensions = tuple(scale.name.lstrip("/") for scale in scales if len(scales) == dataset.ndim)
    return Stored(dataset.shape, dataset.dtype, read, dimensions, attributes)


def _matlab_variable(dataset: Any, path: Path) -> Stored | None:
    kind = _attributes(dataset).get("MATLAB_class", "double")
    if "MATLAB_object_decode" in dataset.attrs:
        return None
    if "MATLAB_empty" in dataset.attrs:
        return Stored.of(np.empty((0, 0)))
    if kind == "cell" and dataset.size <= limits.COLUMNS:
        cells = [dataset.file[link] for link in dataset[()].T.flat]
        is_text = all(_attributes(cell).get("MATLAB_class") == "char" for cell in cells)
        if is_text and sum(cell.size for cell in cells) <= limits.LINE_CHARACTERS:
            return Stored.of(np.array(["".join(_words(cell, path)) for cell in cells], dtype=str))
    if kind == "cell" or dataset.dtype.kind == "O":
        return None
    if kind == "char":
        return Stored.of(np.array(_words(dataset, path), dtype=str))
    return Stored(dataset.shape[::-1], dataset.dtype, partial(_values, dataset, kind == "logical"))


def _values(dataset: Any, is_logical: bool = False, index: Index = ()) -> Any:
    """MATLAB's numbers, whose axes are stored in reverse, and complex ones as pairs."""
    values = np.asarray(dataset[..., *index[::-1]]).T
    values = values["real"] + 1j * values["imag"] if values.dtype.names else values
    return values.astype(bool) if is_logical else values


def _whole(dataset: Any, path: Path, limit: int = limits.ARRAY_BYTES) -> Any:
    size = _checked(dataset, path).size * max(dataset.dtype.itemsize, 8)
    limits.check_size(f"{path}: {dataset.name}", size, limit, "Leave it out of the file.")
    return _values(dataset)


def _words(dataset: Any, path: Path) -> list[str]:
    if "MATLAB_empty" in dataset.attrs:
        return [""]
    rows = np.atleast_2d(_whole(dataset, path, limits.LINE_CHARACTERS).T).T.astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]


def _sparse(group: Any, path: Path) -> Stored:
    from scipy.sparse import csc_array

    shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)

    def read(index: Index) -> Any:
        parts: Any = (_whole(group[k], path) if k in group else [] for k in ("data", "ir", "jc"))
        (matrix := csc_array(tuple(parts), shape)).check_format()
        return matrix.toarray()[index]

    return Stored(shape, np.dtype(float), read, whole=True)
