"""NumPy's .npy and .npz files."""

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
    """The one array of a .npy file."""
    file = stack.enter_context(path.open("rb"))
    return {"values": _array(file, path.stat().st_size, str(path))}


def open_npz(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The arrays of a .npz file."""
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            raise InputError(f"{path} is a spreadsheet workbook. Save the sheet as CSV.")
        raise InputError(f"{path} is a zip archive with no NumPy arrays in it. Unpack it.")
    if len(members) > limits.VARIABLES:
        raise InputError(f"{path} has more than {limits.VARIABLES:,} arrays. Save fewer in it.")
    arrays = {}
    for member in members:
        # The other methods unpack without a bound on memory, and NumPy never writes them.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} is not packed as NumPy does it. Save it with numpy.savez.")
        name = member.filename.removesuffix(".npy")
        file = stack.enter_context(archive.open(member))
        arrays[name] = _array(file, member.file_size, f"{path}, array {name}")
    return arrays


def _array(file: IO[bytes], size: int, place: str) -> Stored:
    shape, by_columns, dtype = _header(file)
    start = file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{place} holds Python objects, which only pickle can read, and pickle can run code. "
            "Save it as numbers or strings, with .astype(float) or .astype(str)."
        )
    if min(shape, default=0) < 0 or start + math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"it is too short for the shape {shape}")
    whole = by_columns or not shape

    def read(index: Index) -> NDArray[Any]:
        if whole or not index:
            first, part = 0, shape
        else:
            first, last, _ = index[0].indices(shape[0])
            part, index = (last - first, *shape[1:]), (slice(None), *index[1:])
        file.seek(start + first * math.prod(shape[1:]) * dtype.itemsize)
        values = np.frombuffer(file.read(math.prod(part) * dtype.itemsize), dtype)
        values = np.array(values.reshape(part, order="F" if by_columns else "C")[index])
        return as_text(values) if dtype.kind == "S" else values

    return Stored(shape, dtype, read, whole=whole)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    if int.from_bytes(file.read(4), "little") > 2**16:
        raise ValueError("its header is too long")
    file.seek(8)
    return np.lib.format.read_array_header_2_0(file)
