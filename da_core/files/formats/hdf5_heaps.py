"""A guard against the damage that sends the HDF5 library into an endless loop."""

import io
import os
import struct
from typing import Any


class HeapCheckedFile(io.FileIO):
    """A file for h5py that checks each global heap, where strings are kept, as it is read.

    HDF5 steps through a heap by its objects' sizes, and never returns from a step of zero.
    """

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        if count >= 16 and bytes(buffer[:5]) == b"GCOL\x01":
            self._check_heap(start)
            self.seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        end = start + self._entry(start)[1]
        at = start + 16
        while at + 16 <= end <= os.fstat(self.fileno()).st_size:
            index, size = self._entry(at)
            step = 16 + size + -size % 8 if index else size
            if not 0 < step <= end - at:
                raise OSError("a heap of strings is inconsistent")
            at += step

    def _entry(self, at: int) -> tuple[int, int]:
        self.seek(at)
        index, size = struct.unpack("<H6xQ", self.read(16))
        return index, size
