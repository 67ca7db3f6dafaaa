"""Keeping a user's code from ending a command with success, or from printing into its output."""

import ctypes
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TextIO

from da_core.errors import FilterError

_STOPPED = 128 + signal.SIGTERM
_REMEDY = "Have it raise an exception, or return NaN for a state that it cannot handle."


@contextmanager
def exits_as_failures() -> Iterator[None]:
    """`sys.exit()` becomes an error. So does the `STOP` of Fortran, or `exit()` in C."""
    try:
        with _watching_c_exit():
            yield
    except SystemExit as stop:
        if stop.code == _STOPPED:
            raise
        frames = [x for x in traceback.extract_tb(stop.__traceback__) if x.filename[0] != "<"]
        given = "" if stop.code is None else repr(stop.code)
        raise FilterError(
            f"{frames[-1].filename}, line {frames[-1].lineno}, called exit({given}) before the "
            f"command had finished. {_REMEDY}",
            kind="component",
        ) from None


@contextmanager
def _watching_c_exit() -> Iterator[None]:
    """Python runs nothing of its own then, so the C library is given a handler."""
    libc = ctypes.CDLL(None) if os.name == "posix" else None
    if libc is None or not hasattr(libc, "__cxa_atexit"):
        yield
        return
    watched = {os.getpid()}

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)  # type: ignore[untyped-decorator]
    def handler(_: object) -> None:
        if os.getpid() in watched:
            libc.fflush(None)
            text = f"error: compiled code stopped the process before it had finished. {_REMEDY}\n"
            os.write(2, text.encode())
            os._exit(1)

    libc["__cxa_atexit"](handler, None, handler)
    try:
        yield
    finally:
        watched.clear()
        libc["__cxa_finalize"](handler)  # This calls the handler, and forgets it.


@contextmanager
def own_output(for_good: bool) -> Iterator[TextIO]:
    """Standard output for the command alone. What anything else prints goes to standard error.

    That includes compiled code and child processes. `for_good` suits a process that ends with the
    command, since Fortran empties its buffers only then.
    """
    ours = sys.stdout
    if id(ours) != id(sys.__stdout__):  # A caller has put its own stream there.
        with redirect_stdout(sys.stderr):
            yield ours
        return
    ours.flush()
    with os.fdopen(os.dup(1), "w", encoding=ours.encoding, errors=ours.errors) as kept:
        os.dup2(2, 1)
        try:
            with redirect_stdout(sys.stderr):
                yield kept
        finally:
            if not for_good:
                with suppress(OSError):
                    ours.flush()
                os.dup2(kept.fileno(), 1)
