"""Letting Ctrl-C and SIGTERM stop a run between two cycles, where it can be saved."""

import os
import signal
import subprocess
import sys
import threading
from types import FrameType
from typing import Any, NoReturn

from da_core.experiments import watchdog

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_entered: list["Interrupts"] = []
_forking = threading.local()


class Interrupts:
    """While `busy`, a signal waits for `raise_pending`, for a few seconds or until a second one.

    Ctrl-C then raises `KeyboardInterrupt`, and SIGTERM raises `SystemExit`. Python runs no handler
    inside compiled code, which may even keep other threads out, so another process keeps the time.
    As a last resort it kills this one, unless that is an interactive session.
    """

    def __init__(self) -> None:
        self.busy = False
        self.pending: int | None = None
        self._previous: dict[int, Any] = {}
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._pipe, self._wakes = -1, False

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            usual = (signal.SIG_DFL, signal.default_int_handler)
            if numbers := [number for number in _SIGNALS if signal.getsignal(number) in usual]:
                self._start_watchdog(alone=len(numbers) == len(_SIGNALS))
                _entered.append(self)
            for number in numbers:
                self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *details: object) -> None:
        self._stop_watchdog()
        self._leave()

    def raise_pending(self) -> None:
        if self.pending is not None:
            self._raise(self.pending)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self.pending is not None or not self.busy:
            self._raise(number)
        self.pending = number
        if self._watchdog is not None and self._watchdog.poll() is None:
            os.write(self._pipe, bytes([number]))

    def _raise(self, number: int) -> NoReturn:
        self._stop_watchdog()
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def _start_watchdog(self, alone: bool) -> None:
        """Unless a signal is another's to handle, the watchdog hears of it even before Python."""
        theirs, self._pipe = os.pipe()
        arguments = [watchdog.__file__, str(os.getpid()), str(not hasattr(sys, "ps1"))]
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", *arguments],
            stdin=theirs,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(theirs)
        if alone and os.name == "posix":
            os.set_blocking(self._pipe, False)
            before = signal.set_wakeup_fd(self._pipe, warn_on_full_buffer=False)
            if not (wakes := before == -1):  # An event loop has it.
                signal.set_wakeup_fd(before)
            self._wakes = wakes

    def _stop_watchdog(self) -> None:
        process, self._watchdog = self._watchdog, None
        self._stop_waking()
        if process is not None:
            process.kill()
            process.wait()

    def _stop_waking(self) -> None:
        if self._wakes:
            self._wakes = False
            signal.set_wakeup_fd(-1)

    def _leave(self) -> None:
        if self in _entered:
            _entered.remove(self)
            self._stop_waking()
            for number, handler in self._previous.items():
                signal.signal(number, handler)
            os.close(self._pipe)


# A component's own pool of forked processes ends them with SIGTERM, which is not meant for us.
def _before_fork() -> None:
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS if _entered else ())


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_forked_child() -> None:
    for interrupts in reversed(_entered):
        interrupts._watchdog = None
        interrupts._leave()
    _after_fork()


if os.name == "posix":
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_child
    )
