"""How large an input may be. Past a limit comes a quick refusal, not an exhausted machine."""

from da_core.errors import InputError

STREAMED_BYTES = 64 * 2**30
"""A recording that is read in rows or blocks. Arrays count unpacked and as float64."""

TEXT_BYTES = 256 * 2**20
"""Any other text file."""

LINE_CHARACTERS = 32 * 2**20
COLUMNS = 1_000_000

PREAMBLE_LINES = 1000
"""Titles, comments and headers above the first row of a table."""

ARRAY_BYTES = 2 * 2**30
"""The arrays of one file that are held in memory at once, unpacked and as float64."""

VARIABLES = 10_000

NESTING = 16
"""Groups within groups, or structures within structures."""


def _size_text(size: int) -> str:
    power = min(max(int(size).bit_length() - 1, 0) // 10, 4)
    return f"{min(size, 2**200) / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"


def check_size(what: str, size: int, limit: int, remedy: str) -> None:
    """Raise `InputError` if `what`, of `size` bytes, is past `limit`."""
    if size > limit:
        taken, most = _size_text(size), _size_text(limit)
        raise InputError(f"{what} takes {taken}, and the limit is {most}. {remedy}")


def check_count(where: object, count: int, limit: int, things: str, remedy: str) -> None:
    """Raise `InputError` if a file, or a place in one, has more than `limit` of some `things`."""
    if count > limit:
        raise InputError(f"{where} has more than {limit:,} {things}, which is the limit. {remedy}")
