"""Letting Ctrl-C and SIGTERM stop a run between two cycles, where it can be saved."""

import os
import signal
import threading
from types import FrameType
from typing import Any, NoReturn

_GRACE_SECONDS = 5.0


class Interrupts:
    """While `busy`, a signal waits for `raise_pending`, for a few seconds or until a second one.

    Ctrl-C then raises `KeyboardInterrupt`, and SIGTERM raises `SystemExit`.
    """

    def __init__(self) -> None:
        self.busy = False
        self.pending: int | None = None
        self._previous: dict[int, Any] = {}
        self._timer: threading.Timer | None = None

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *details: object) -> None:
        self._stop_timer()
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def raise_pending(self) -> None:
        if self.pending is not None:
            self._raise(self.pending)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self.pending is not None or not self.busy:
            self._raise(number)
        self.pending = number
        self._timer = threading.Timer(_GRACE_SECONDS, os.kill, (os.getpid(), number))
        self._timer.daemon = True
        self._timer.start()

    def _raise(self, number: int) -> NoReturn:
        self._stop_timer()
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
