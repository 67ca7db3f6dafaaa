"""Writing a text file so that it appears whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from da_core.files.durable import check_writable, replacing


@contextmanager
def new_text(path: Path) -> Iterator[TextIO]:
    """A UTF-8 file that takes the place of `path` once the block has ended without an error."""
    with suppress(OSError):  # the check says what is wrong
        path.parent.mkdir(parents=True, exist_ok=True)
    check_writable(path)
    with (
        replacing(path) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        yield file
