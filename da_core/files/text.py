"""The lines of a text file, in whichever encoding it was saved."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedReader, BytesIO
from itertools import chain, pairwise
from pathlib import Path
from typing import cast

from da_core.errors import InputError, suggestion
from da_core.files import limits

STANDARD_INPUT = Path("-")
_EXAMINED = 2**22  # The first bytes of a file, from which its encoding is told.
# With all of chardet's encodings to choose from, a table of numbers has too few letters to tell.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "cp1252"),
    *(f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")),
)

ZIP_ARCHIVE = "a spreadsheet workbook or a zip archive. Save the sheet as CSV, or unpack it"
_NOT_TEXT = {
    b"PK\x03\x04": ZIP_ARCHIVE,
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
        encoding: By default UTF-8, UTF-16, UTF-32 and Windows-1252 are recognised.
        limit: The largest file in bytes; 256 MiB by default.
    """
    path = Path(path)
    if path != STANDARD_INPUT:
        limit = limits.TEXT_BYTES if limit is None else limit
        with open_bytes(path):
            limits.check_size(str(path), path.stat().st_size, limit, "Split it into smaller files.")
    return _lines(_decoded(path, encoding), label(path))


def label(path: Path) -> str:
    """What messages call the file."""
    return "standard input" if path == STANDARD_INPUT else str(path)


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedReader]:
    """An ordinary file or standard input, open for reading. Any failure is an `InputError`."""
    try:
        if path == STANDARD_INPUT:
            yield cast(BufferedReader, sys.stdin.buffer)
        elif path.is_file():
            with path.open("rb") as file:
                yield file
        elif path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        elif path.exists():
            raise InputError(
                f'{path} is a pipe or a device. Name an ordinary file, or "-" for standard input.'
            )
        elif not path.parent.is_dir():
            raise InputError(f"{path}: there is no such file, nor a folder {path.parent}.")
        else:
            hint = suggestion(path.name, [entry.name for entry in path.parent.glob("*")][:2000])
            hint = hint if hint.startswith("Did") else "Check its name and its folder."
            raise InputError(f"{path}: there is no such file. {hint}")
    except OSError as error:
        raise InputError(f"{label(path)} cannot be read: {error.strerror or error}.") from None


def _decoded(path: Path, encoding: str | None) -> Iterator[str]:
    if path == STANDARD_INPUT and not hasattr(sys.stdin, "buffer"):
        yield from sys.stdin or ()
        return
    with open_bytes(path) as file:
        # Live input cannot wait for more than has arrived.
        block = file.read1(2**16) if path == STANDARD_INPUT else file.read(_EXAMINED)
        for signature, kind in _NOT_TEXT.items():
            if block.startswith(signature):
                raise InputError(f"{label(path)} is {kind}.")
        encoding = encoding or _detected(block)
        sources = BytesIO(block), file
        blocks = chain.from_iterable(iter(partial(x.read1, 2**16), b"") for x in sources)
        try:
            "".encode(encoding)  # refuses the codecs that are not for text, such as zlib
            yield from codecs.iterdecode(blocks, encoding)
        except UnicodeError:
            raise InputError(
                f"{label(path)} is not valid {encoding} text. Save it again as UTF-8, or, for "
                "readings, name its encoding in observations.encoding."
            ) from None
        except (LookupError, ValueError):
            raise InputError(f'There is no encoding "{encoding}". Try "cp1251" or "gbk".') from None


def _detected(start: bytes) -> str:
    import chardet

    found = chardet.detect(start, max_bytes=_EXAMINED, include_encodings=_ENCODINGS)["encoding"]
    return "utf-8" if found is None or found == "ascii" else found


def _lines(blocks: Iterator[str], name: str) -> Iterator[str]:
    unfinished, count = "", 0
    for before, block in pairwise(chain([""], filter(None, blocks))):
        # A line is given at its CR, without waiting to see whether an LF follows.
        text = block.removeprefix("\n") if before.endswith("\r") else block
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
