"""A child process that takes one task at a time, and is replaced when it dies."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from da_core.errors import EllidaError
from da_core.programs.guard import Guard
from da_core.workers.tasks import Death, Shared, Task

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# A task gets a second process, in case the first was killed by something other than the task.
_ATTEMPTS = 2
_SHARED_KEPT = 16
_SEND_SHARED = b"?"


def pack(task: Task) -> bytes:
    return bytes(cloudpickle.dumps((task.function, task.arguments)))


def unpack(reply: bytes) -> Any:
    """A task's value. This raises what kept the child from getting one."""
    value = pickle.loads(reply)
    if isinstance(value, EllidaError):
        raise value
    return value


class Child:
    """It starts with its first task, and ends with its parent or after `idle_seconds` with none."""

    def __init__(self, idle_seconds: float | None = None) -> None:
        self.connection: Connection
        self._idle_seconds = idle_seconds
        self._process: Any = None
        self._call = b""
        self._shared: Shared | None = None
        self._attempts = 0

    def begin(self, call: bytes, shared: Shared | None) -> None:
        self._call, self._shared, self._attempts = call, shared, 1
        self._send(with_shared=False)

    def reply(self, seconds: float = 0.0) -> bytes | None:
        """The packed value of the task, or `None` if it has not finished after `seconds`."""
        with contextlib.suppress(EOFError, OSError):
            alive = self._process.is_alive()
            if self.connection.poll(seconds):
                if (reply := self.connection.recv_bytes()) != _SEND_SHARED:
                    return reply
                self._send(with_shared=True)
                return None
            if alive:
                return None
        self._process.join(1)
        code = self._process.exitcode
        self.stop()
        if self._attempts == _ATTEMPTS:
            how = f"on signal {-code}" if code and code < 0 else f"with the exit code {code}"
            return pickle.dumps(Death(how))
        self._attempts += 1
        self._send(with_shared=False)
        return None

    def stop(self) -> None:
        """End the process, and all that it started."""
        process, self._process = self._process, None
        if process is not None:
            if process.is_alive():
                os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._guard.release()
            process.join()
            self.connection.close()

    def _send(self, with_shared: bool) -> None:
        if self._process is None or not (with_shared or self._process.is_alive()):
            self._start()
        token = self._shared and self._shared.token
        pickled = self._shared.pickled if self._shared and with_shared else None
        with contextlib.suppress(OSError):  # `reply` will find that it has died.
            self.connection.send((self._call, token, pickled))

    def _start(self) -> None:
        from loky.backend import get_context

        self.stop()
        self._guard = Guard()
        self.connection, theirs = multiprocessing.Pipe()
        process = get_context("loky").Process(
            target=_serve, args=(theirs, self._idle_seconds), daemon=True, env=_ONE_THREAD
        )
        with theirs:
            process.start()
        self._process = process
        self._guard.watch(process.pid)


def _serve(connection: Connection, idle_seconds: float | None) -> None:
    if hasattr(os, "setsid"):  # Ctrl-C is the parent's to handle, and its guard ends this group.
        os.setsid()
    multiprocessing.current_process().daemon = False  # A task may start processes of its own.
    loaded: dict[str, Any] = {}
    with contextlib.suppress(EOFError, OSError):
        while connection.poll(idle_seconds):
            call, token, pickled = connection.recv()
            if token is not None and token not in loaded and pickled is None:
                connection.send_bytes(_SEND_SHARED)
                continue
            try:
                value = _load(call, token, pickled, loaded)()
            except EllidaError as error:
                value = error
            sys.stdout.flush()  # This process will be killed, with no chance to do so.
            connection.send_bytes(cloudpickle.dumps(value))


def _load(
    call: bytes, token: str | None, pickled: bytes | None, loaded: dict[str, Any]
) -> Callable[[], Any]:
    try:
        function, arguments = pickle.loads(call)
        if token is None:
            return partial(function, *arguments)
        loaded[token] = loaded.pop(token) if pickled is None else pickle.loads(pickled)
    except Exception as error:
        raise EllidaError(
            f"a worker cannot load the experiment: {type(error).__name__}: {error}. Give the "
            "workers the same packages, and your files under the same paths.",
            kind="worker",
        ) from None
    if len(loaded) > _SHARED_KEPT:
        del loaded[next(iter(loaded))]
    return partial(function, loaded[token], *arguments)
