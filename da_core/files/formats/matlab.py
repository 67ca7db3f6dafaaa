"""MATLAB files of versions 5 to 7.

SciPy's reader trusts the sizes and type codes in a file: a damaged one can crash the process, and
a small one can unpack to any size. So the few kinds of array that hold data are read here, from
MathWorks' "MAT-File Format".
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_core.errors import InputError
from da_core.files import limits
from da_core.files.stored import Stored

_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _SPARSE = 1, 2, 4, 5
_COMPLEX, _LOGICAL = 0x800, 0x200
_ELEMENTS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_ELEMENTS |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))

Element = tuple[int, memoryview]


def open_matlab(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The numbers and text of a file. Objects, such as tables and strings, are left out."""
    reader = _Reader(path)
    return {name: Stored.of(values) for name, values in reader.arrays()}


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.used, self.count = path, 0, 0
        self._check_size(path.stat().st_size)
        self.data = memoryview(path.read_bytes())
        self.order = "<" if bytes(self.data[126:128]) == b"IM" else ">"

    def _check_size(self, size: int) -> None:
        remedy = "Save it with -v7.3, or save only the variables that are needed."
        limits.check_size(f"{self.path}, unpacked,", size, limits.ARRAY_BYTES, remedy)

    def _reserve(self, size: int) -> None:
        self.used += size
        self._check_size(self.used)

    def arrays(self) -> Iterator[tuple[str, NDArray[Any]]]:
        for kind, body in self._elements(self.data[128:]):
            if kind == _COMPRESSED:
                kind, body = self._unpacked(body)
            if kind != _MATRIX:
                raise ValueError(f"an element of type {kind} stands where an array should")
            yield from self._matrix(body, None, 0)

    def _unpacked(self, packed: memoryview) -> Element:
        kind, size = struct.unpack(self.order + "II", zlib.decompressobj().decompress(packed, 8))
        self._check_size(self.used + size)
        stream = zlib.decompressobj()
        body = stream.decompress(packed, size + 16)
        if not stream.eof:
            raise ValueError("a packed array does not end where it should")
        return kind, memoryview(body)[8 : 8 + size]

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:  # up to four bytes share eight with their tag
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError("an array runs past the end")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, parts: Iterator[Element]) -> NDArray[Any]:
        kind, body = next(parts, (0, memoryview(b"")))
        if kind not in _ELEMENTS:
            raise ValueError(f"an element of type {kind} stands where numbers should")
        return np.frombuffer(body, self.order + _ELEMENTS[kind])

    def _matrix(
        self, body: memoryview, name: str | None, depth: int
    ) -> Iterator[tuple[str, NDArray[Any]]]:
        self.count += 1
        if depth > limits.NESTING or self.count > limits.COLUMNS:
            raise InputError(
                f"{self.path} has structures more than {limits.NESTING} deep, or more than "
                f"{limits.COLUMNS:,} cells. Save the readings as plain arrays."
            )
        if not body:
            return
        parts = self._elements(body)
        flags = int(self._numbers(parts)[0])
        kind = flags & 0xFF
        if kind not in (*_CLASSES, _CELL, _STRUCT, _CHAR, _SPARSE):
            return
        shape = tuple(self._numbers(parts)[:32].tolist())
        own_name = self._numbers(parts).tobytes().decode("latin-1")
        if min(shape) < 0:
            raise ValueError(f"an array has the shape {shape}")
        if not (name := name or own_name):
            return  # MATLAB's own store of objects
        self._reserve(8 * math.prod(shape))
        if kind == _STRUCT:
            if math.prod(shape) == 1:
                yield from self._fields(parts, name, depth)
        elif kind == _CELL:
            cells = [list(self._matrix(cell, name, depth + 1)) for _, cell in parts]
            if all(len(c) == 1 and c[0][1].dtype.kind == "U" and c[0][1].size == 1 for c in cells):
                self._reserve(len(cells) * max((c[0][1].nbytes for c in cells), default=0))
                yield name, np.array([cell[0][1].item() for cell in cells], dtype=str)
        elif kind == _CHAR:
            yield name, self._text(parts, shape)
        else:
            yield name, self._values(parts, shape, flags)

    def _fields(
        self, parts: Iterator[Element], name: str, depth: int
    ) -> Iterator[tuple[str, NDArray[Any]]]:
        width = int(self._numbers(parts)[0])
        names = self._numbers(parts).tobytes()
        for index, (_, body) in enumerate(parts):
            field = names[index * width : (index + 1) * width].partition(b"\0")[0][:64]
            yield from self._matrix(body, f"{name}.{field.decode('latin-1')}", depth + 1)

    def _text(self, parts: Iterator[Element], shape: tuple[int, ...]) -> NDArray[Any]:
        if not math.prod(shape):
            return np.array([""])
        element = next(parts, (0, memoryview(b"")))
        if element[0] == _UTF8:
            codes = np.frombuffer(str(element[1], "utf-8").encode("utf-32-le"), "<u4")
        else:
            codes = self._numbers(iter([element]))
        rows = codes.astype("<u4").reshape(shape[0], -1, order="F")
        return np.array([row.tobytes().decode("utf-32-le", "replace").rstrip() for row in rows])

    def _values(self, parts: Iterator[Element], shape: tuple[int, ...], flags: int) -> NDArray[Any]:
        sparse = flags & 0xFF == _SPARSE
        if sparse:
            rows, starts = self._numbers(parts), self._numbers(parts)
        values = self._numbers(parts).astype(_CLASSES.get(flags & 0xFF, "f8"))
        if flags & _COMPLEX:
            values = values + 1j * self._numbers(parts)
        elif flags & _LOGICAL:
            values = values.astype(bool)
        if not sparse:
            return values.reshape(shape, order="F")
        columns = np.searchsorted(starts, np.arange(min(starts[-1], len(rows))), side="right") - 1
        dense = np.zeros(shape, values.dtype)
        dense[rows[: len(columns)], columns] = values[: len(columns)]
        return dense
