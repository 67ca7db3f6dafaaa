"""NumPy's .npy and .npz files."""

import io
import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib.format import read_array, read_array_header_1_0, read_array_header_2_0, read_magic

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.stored import Index, Stored
from da_core.files.text import ZIP_ARCHIVE


def open_npy(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The one array of a .npy file. It is mapped anew for each block, to free the last."""
    first = np.load(path, mmap_mode="r")
    return {"values": Stored(first.shape, first.dtype, lambda at: np.load(path, "r")[at].copy())}


def open_npz(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The arrays of a .npz file."""
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise InputError(f"{path} is {ZIP_ARCHIVE}.")
    limits.check_count(path, len(members), limits.VARIABLES, "arrays", "Save fewer in it.")
    # The other methods unpack without a bound on memory, and NumPy never writes them.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(f"{path} is not packed as NumPy does it. Save it with numpy.savez.")
    return {m.filename[:-4]: _member(stack.enter_context(archive.open(m))) for m in members}


def _member(file: IO[bytes]) -> Stored:
    """An array in an archive. NumPy reads one only whole, so rows are cut from its bytes."""
    header = io.BytesIO(file.read(2**16))
    read_header = read_array_header_1_0 if read_magic(header) == (1, 0) else read_array_header_2_0
    shape, by_columns, dtype = read_header(header)
    start, whole = header.tell(), by_columns or not shape or dtype.hasobject
    row = math.prod(shape[1:]) * dtype.itemsize

    def read(index: Index) -> Any:
        if whole or not index:
            file.seek(0)
            return read_array(file)[index]
        first, last, _ = index[0].indices(shape[0])
        file.seek(start + first * row)
        rows = np.frombuffer(file.read((last - first) * row), dtype)
        return rows.reshape(last - first, *shape[1:])[:, *index[1:]]

    return Stored(shape, dtype, read, whole=whole)
