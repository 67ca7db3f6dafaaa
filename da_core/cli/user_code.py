"""Keeping a user's code from ending a command with success, or from printing into its output."""

import ctypes
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import NoReturn, TextIO

from da_core.errors import FilterError

_STOPPED = 128 + signal.SIGTERM
_exit = os._exit
_REMEDY = "Have it raise an exception, or return NaN for a state that it cannot handle."


@contextmanager
def exits_as_failures() -> Iterator[None]:
    """`sys.exit()` becomes an error. So do `os._exit`, Fortran's `STOP` and C's `exit()`."""
    try:
        with _watching_os_exit(), _watching_c_exit():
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


def _fail_at_once(culprit: str) -> NoReturn:
    text = f"error: {culprit} stopped the process before it had finished. {_REMEDY}\n"
    os.write(2, text.encode())
    _exit(1)


@contextmanager
def _watching_os_exit() -> Iterator[None]:
    """It runs no handler, so it is wrapped. A forked child still ends by it as it likes."""
    watched = {os.getpid()}

    def wrapped(status: int) -> NoReturn:
        if os.getpid() in watched:
            _fail_at_once(f"os._exit({status})")
        _exit(status)

    os._exit = wrapped
    try:
        yield
    finally:
        watched.clear()
        os._exit = _exit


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
            _fail_at_once("compiled code")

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
