"""NumPy's .npy and .npz files."""

import io
import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.stored import Index, Stored, as_text


def open_npy(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The one array of a .npy file. It is mapped anew for each block, to free the last."""
    mapped = np.load(path, mmap_mode="r")

    def read(index: Index) -> NDArray[Any]:
        return _plain(np.load(path, mmap_mode="r")[index])

    return {"values": Stored(mapped.shape, mapped.dtype, read)}


def open_npz(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The arrays of a .npz file."""
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            raise InputError(f"{path} is a spreadsheet workbook. Save the sheet as CSV.")
        raise InputError(f"{path} is a zip archive with no NumPy arrays in it. Unpack it.")
    limits.check_count(path, len(members), limits.VARIABLES, "arrays", "Save fewer in it.")
    # The other methods unpack without a bound on memory, and NumPy never writes them.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(f"{path} is not packed as NumPy does it. Save it with numpy.savez.")
    return {m.filename[:-4]: _member(stack.enter_context(archive.open(m))) for m in members}


def _member(file: IO[bytes]) -> Stored:
    """An array in an archive. NumPy reads one only whole, so rows are cut from its bytes."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, by_columns, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        header = io.BytesIO(file.read(2**16))
        shape, by_columns, dtype = np.lib.format.read_array_header_2_0(header)
        file.seek(8 + header.tell())
    start, whole = file.tell(), by_columns or not shape or dtype.hasobject
    row = math.prod(shape[1:]) * dtype.itemsize

    def read(index: Index) -> NDArray[Any]:
        if whole or not index:
            file.seek(0)
            return _plain(np.lib.format.read_array(file)[index])
        first, last, _ = index[0].indices(shape[0])
        file.seek(start + first * row)
        rows = np.frombuffer(file.read((last - first) * row), dtype)
        return _plain(rows.reshape(last - first, *shape[1:])[:, *index[1:]])

    return Stored(shape, dtype, read, whole=whole)


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    return as_text(values) if values.dtype.kind == "S" else np.array(values)
