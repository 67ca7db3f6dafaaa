"""The lines of a text file, in whichever encoding it was saved."""

import codecs
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import cast

from da_core.errors import InputError, suggestion
from da_core.files import limits

STANDARD_INPUT = Path("-")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"\x89HDF": "a netCDF or HDF5 file, where text is needed. Save the values as CSV",
    b"\x93NUMPY": "a NumPy file, where text is needed. Save the values as CSV",
    b"\x80\x04\x95": "a pickle, which could run code. Save the values as CSV or .npz",
    b"\x80\x05\x95": "a pickle, which could run code. Save the values as CSV or .npz",
    b"PAR1\x15": "a Parquet file. Save the table as CSV",
    b"%PDF-": "a PDF document. Save the table as CSV",
}


def read_lines(
    path: str | os.PathLike[str], *, encoding: str | None = None, limit: int | None = None
) -> Iterator[str]:
    """The lines of a text file, one at a time and without their ends (LF, CRLF or CR).

    Args:
        path: The file, or "-" for standard input, whose lines are given as they arrive.
        encoding: By default UTF-8, UTF-16 and UTF-32 are recognised, and bytes that are not
            UTF-8 are read as Windows-1252.
        limit: The largest file in bytes; 256 MiB by default.
    """
    path = Path(path)
    if path != STANDARD_INPUT:
        limit = limits.TEXT_BYTES if limit is None else limit
        limits.check_size(str(path), file_size(path), limit, "Split it into smaller files.")
    return _lines(_decoded(path, encoding), label(path))


def label(path: Path) -> str:
    """What messages call the file."""
    return "standard input" if path == STANDARD_INPUT else str(path)


def file_size(path: Path) -> int:
    """The size in bytes of an ordinary file. Anything else raises `InputError`."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_neighbour(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {_reason(error)}.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f'{path} is a pipe or a device. Name an ordinary file, or "-" for standard input.'
        )
    return status.st_size


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedReader]:
    """The file, open for reading. A failure of the system becomes an `InputError`."""
    try:
        if path == STANDARD_INPUT:
            yield cast(BufferedReader, sys.stdin.buffer)
        else:
            file_size(path)
            with path.open("rb") as file:
                yield file
    except OSError as error:
        raise InputError(f"{label(path)} cannot be read: {_reason(error)}.") from None


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)


def _neighbour(path: Path) -> str:
    try:
        hint = suggestion(path.name, [entry.name for entry in path.parent.iterdir()][:2000])
    except OSError:
        return f"Its folder, {path.parent}, is missing too."
    return hint if hint.startswith("Did") else "Check its name and its folder."


def _decoded(path: Path, encoding: str | None) -> Iterator[str]:
    if path == STANDARD_INPUT and not hasattr(sys.stdin, "buffer"):
        yield from sys.stdin or ()
        return
    with open_bytes(path) as file:
        block = file.read1(2**16)
        while 0 < len(block) < 4 and (more := file.read1(2**16)):
            block += more
        for signature, kind in _NOT_TEXT.items():
            if block.startswith(signature):
                raise InputError(f"{label(path)} is {kind}.")
        encoding = encoding or _encoding(block)
        decoder = _decoder(encoding)
        try:
            while block:
                yield decoder.decode(block)
                block = file.read1(2**16)
            yield decoder.decode(b"", final=True)
        except UnicodeError:
            raise InputError(
                f"{label(path)} is not valid {encoding} text. Save it again as UTF-8."
            ) from None


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    zeros = [byte == 0 for byte in start[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)  # refuses the codecs that are not for text, such as zlib
        errors = "ellida-windows" if encoding == "utf-8" else "strict"
        return codecs.getincrementaldecoder(encoding)(errors)
    except (LookupError, ValueError):
        raise InputError(f'There is no encoding "{encoding}". Try "cp1251" or "gbk".') from None


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ellida-windows", _as_windows)


def _lines(blocks: Iterator[str], name: str) -> Iterator[str]:
    unfinished, count, after_return = "", 0, False
    for block in filter(None, blocks):
        # A line is given at its CR, without waiting to see whether an LF follows.
        text = block.removeprefix("\n") if after_return else block
        after_return = block.endswith("\r")
        lines = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").split("\n")
        unfinished += lines[0]
        if len(unfinished) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{name}, line {count + 1}: a line may have {limits.LINE_CHARACTERS:,} characters, "
                "and this has more. Check that the file is a table in text."
            )
        if len(lines) > 1:
            lines[0], unfinished = unfinished, lines.pop()
            count += len(lines)
            yield from lines
    if unfinished:
        yield unfinished
