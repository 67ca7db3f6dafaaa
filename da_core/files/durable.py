"""Writing files so that a crash leaves the old content or the new, and never half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from da_core.errors import EllidaError, InputError

# Within `keeping_earlier_files`, the files that have been written since it began.
_WRITTEN: ContextVar[set[Path] | None] = ContextVar("written", default=None)


def replacing(path: str | os.PathLike[str]) -> AbstractContextManager[Path]:
    """Write a file so that it appears whole or not at all, even if the process is killed.

    The block gets the path of a draft to write. When it ends without an error, the draft takes the
    place of `path` in one step. Missing folders are created, and a failure to write raises
    `EllidaError`. The draft is a hidden file beside `path` with the same suffix.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with replacing(f"{folder}/note.txt") as draft:
    ...         _ = draft.write_text("whole")
    ...     pathlib.Path(folder, "note.txt").read_text()
    'whole'
    """
    path = Path(path)
    if (written := _WRITTEN.get()) is not None and path.resolve() not in written:
        check_new(path)
        written.add(path.resolve())
    return through_draft(path.parent / f".{uuid.uuid4().hex}.draft{path.suffix}", path)


@contextmanager
def through_draft(draft: Path, path: Path) -> Iterator[Path]:
    """`replacing`, with a chosen draft on the same disk."""
    with suppress(OSError):  # The check says what is wrong.
        path.parent.mkdir(parents=True, exist_ok=True)
    check_writable(path)
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise EllidaError(
            f"{path} could not be written: {error.strerror or error}. Free some space, or check "
            "the folder's permissions."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def keeping_earlier_files() -> Iterator[None]:
    """Within this block, `replacing` refuses a file that was there before."""
    token = _WRITTEN.set(set())
    try:
        yield
    finally:
        _WRITTEN.reset(token)


def check_new(path: Path) -> None:
    """Refuse to write over a file."""
    if path.exists():
        raise InputError(
            f"{path} already exists. Replace it with --overwrite, or choose a new name."
        )


def check_writable(path: Path) -> None:
    """Refuse, before any work, an output file that could not be written at the end."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}. Create it.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: its folder is read-only. Choose another.")


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Create `folder` and keep other processes of ours out. The lock ends with the process."""
    import filelock

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"the folder {folder} cannot be created: {error.strerror}. Choose another place."
        ) from None
    # A marker file in place of a true lock would outlive a process that is killed.
    lock = filelock.FileLock(folder / ".lock", timeout=0, fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except filelock.Timeout:
            raise InputError(
                f"another process is writing to {folder}. Wait for it, or choose another output."
            ) from None
        except (OSError, NotImplementedError):  # Some network file systems have no locks.
            pass
        yield
