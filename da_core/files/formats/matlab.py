"""MATLAB files of versions 5 to 7, which SciPy reads.

SciPy trusts the sizes and type codes in a file: a damaged one can crash the process, and a small
one can unpack to any size. So those are checked first, by MathWorks' "MAT-File Format".
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from da_core.files import limits
from da_core.files.stored import Stored

_MATRIX, _COMPRESSED, _NUMBERS = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _OPAQUE, _COMPLEX = 4, 5, 17, 0x800
_FLATTEN = "Save the readings as plain arrays."


def open_matlab(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The numbers and text of a file. Objects, such as tables and strings, are left out."""
    from scipy.io import loadmat

    check = _Check(path)
    codec = "utf-16-le" if check.order == "<" else "utf-16-be"
    arrays = dict(_arrays(loadmat(path, mat_dtype=True, uint16_codec=codec), "", check))
    if check.complex:  # With MATLAB's types, SciPy drops imaginary parts.
        arrays |= {k: v for k, v in _arrays(loadmat(path), "", check) if v.dtype.kind == "c"}
    return {name: Stored.of(values) for name, values in arrays.items()}


def _arrays(values: dict[str, Any], prefix: str, check: "_Check") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if hasattr(value, "toarray"):
            (value := value.tocsc()).check_format()
            value = value.toarray().astype(np.result_type(value.dtype, float))
        if type(value) is not np.ndarray or name.startswith("__"):
            continue
        if value.dtype.names:
            fields = {key: value[key].item() for key in value.dtype.names if value.size == 1}
            yield from _arrays(fields, f"{prefix}{name}.", check)
        elif value.dtype.kind == "U":
            yield prefix + name, np.char.rstrip(value) if value.size else np.array([""])
        elif value.dtype.kind != "O":
            yield prefix + name, value.astype(value.dtype.newbyteorder("="), copy=False)
        elif all(np.asarray(c).dtype.kind == "U" and c.size <= 1 for c in value.flat):
            check.reserve(value.size * max((cell.nbytes for cell in value.flat), default=0))
            yield prefix + name, np.array(["".join(c.flat).rstrip() for c in value.T.flat], str)


class _Check:
    """One walk through the tags of a file, which raises if SciPy should not be given it."""

    def __init__(self, path: Path) -> None:
        self.path, self.used, self.count, self.complex = path, 0, 0, False
        self.reserve(path.stat().st_size, keep=False)
        data = memoryview(path.read_bytes())
        self.order = "<" if bytes(data[126:128]) == b"IM" else ">"
        for kind, body in self._elements(data[128:]):
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(body, 8)
                (size,) = struct.unpack(self.order + "4xI", tag)
                self.reserve(size, keep=False)
                body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
            self._matrix(body, 0)

    def reserve(self, size: int, keep: bool = True) -> None:
        remedy = "Save it with -v7.3, or save only the variables that are needed."
        limits.check_size(f"{self.path}, unpacked,", self.used + size, limits.ARRAY_BYTES, remedy)
        self.used += size * keep

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while data:
            kind, size = struct.unpack_from(self.order + "II", data)
            # Up to four bytes share eight with their tag.
            kind, size, start = (kind & 0xFFFF, kind >> 16, 4) if kind >> 16 else (kind, size, 8)
            if (end := start + size) > len(data):
                raise ValueError("an array runs past the end")
            yield kind, data[start:end]
            data = data[end + (0 if kind == _COMPRESSED else -end % 8) :]

    def _matrix(self, body: memoryview, depth: int) -> None:
        self.count += 1
        parts = list(islice(self._elements(body), limits.COLUMNS + 9))
        limits.check_count(self.path, depth, limits.NESTING, "levels of nesting", _FLATTEN)
        limits.check_count(self.path, self.count, limits.COLUMNS, "cells", _FLATTEN)
        flags, _ = struct.unpack(self.order + "II", parts[0][1])
        kind, imaginary = flags & 0xFF, bool(flags & _COMPLEX)
        self.complex |= imaginary
        if kind != _OPAQUE:
            shape = np.frombuffer(parts[1][1], self.order + "i4")[:32].tolist()
            self.reserve(8 * abs(math.prod(shape)))
        if _CHAR <= kind <= 15:  # Flags, shape, name, a sparse array's places, and the values.
            count = 4 + 2 * (kind == _SPARSE) + imaginary
            if len(parts) != count or not _NUMBERS.issuperset(part[0] for part in parts):
                raise ValueError("an array does not have the parts that it should")
        for code, part in parts:
            if code == _MATRIX and part:
                self._matrix(part, depth + 1)
