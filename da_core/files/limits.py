"""How large an input may be. Past a limit comes a quick refusal, not an exhausted machine."""

from da_core.errors import InputError

RECORDING_BYTES = 64 * 2**30
"""A recording in text, which is read a row at a time."""

TEXT_BYTES = 256 * 2**20
"""Any other text file."""

LINE_CHARACTERS = 32 * 2**20
COLUMNS = 1_000_000

PREAMBLE_LINES = 1000
"""Titles, comments and headers above the first row of a table."""

ARRAY_BYTES = 2 * 2**30
"""The arrays of one file that are held in memory at once, unpacked and as float64."""

STREAMED_BYTES = 64 * 2**30
"""An array that is read a block at a time, unpacked and as float64."""

VARIABLES = 10_000

NESTING = 16
"""Groups within groups, or structures within structures."""


def size_text(size: float) -> str:
    """A number of bytes, in the unit that suits it."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} TiB"


def check_size(what: str, size: int, limit: int, remedy: str) -> None:
    """Raise `InputError` if `what`, of `size` bytes, is past `limit`."""
    if size > limit:
        raise InputError(
            f"{what} takes {size_text(min(size, 2**200))}, and the limit is {size_text(limit)}. "
            + remedy
        )
