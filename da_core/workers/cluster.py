"""Running tasks on a Dask cluster. Each runs in a child of a Dask worker, which it cannot harm."""

import contextlib
import itertools
import logging
import multiprocessing
import pickle
import queue
import threading
import warnings
import weakref
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from da_core.errors import EllidaError, InputError
from da_core.workers.child import Child, pack, unpack
from da_core.workers.tasks import Death, Key, Shared, Task

_CONNECT_SECONDS = 10
_SILENT_SECONDS = 60  # After which a scheduler that gives no answer counts as lost.
_TASKS_IN_FLIGHT = 5000
_SECONDS_BETWEEN_CHECKS = 0.25
_CHECKS_BETWEEN_COUNTS = 40
_IDLE_SECONDS = 30


class Cluster:
    """An `Executor` on the workers of the Dask scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. In Ellida's checkout, run: pip install '.[cluster]'"
            ) from None

        class OwnClient(Client):  # type: ignore[misc]
            def __del__(self) -> None:
                """Dask's would wait at exit, and print a traceback, if it never connected."""

        try:
            self._client = OwnClient(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from None
        logging.getLogger("distributed.client").addFilter(self._is_news)
        self._address = address
        self._sent: weakref.WeakKeyDictionary[Shared, Any] = weakref.WeakKeyDictionary()
        self._threads: list[tuple[int, str]] | None = None
        with self._reaching():
            self._count_threads()

    @property
    def size(self) -> int:
        return max(len(self._threads or ()), 1)

    def results(self, tasks: Iterable[tuple[Key, Task]]) -> Generator[tuple[Key, Any], None, None]:
        waiting = enumerate(tasks)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, Key] = {}
        try:
            with self._reaching():
                self._count_threads()
            while True:
                batch = list(itertools.islice(waiting, _TASKS_IN_FLIGHT - len(running)))
                with self._reaching():
                    for number, (key, task) in batch:
                        running[future := self._submit(task, number)] = key
                        future.add_done_callback(finished.put)
                    if not running:
                        return
                    replies = self._next_replies(finished)
                for future, reply in replies.items():
                    future.release()
                    yield running.pop(future), unpack(reply)
        finally:
            for future in running:
                future.release()

    def close(self) -> None:
        with contextlib.suppress(OSError):  # A lost scheduler does not answer.
            self._client.close(timeout=2)
        logging.getLogger("distributed.client").removeFilter(self._is_news)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Dask logs the loss of its scheduler as tracebacks, where we raise one clear error."""
        return bool(self._client.status == "running")

    def _submit(self, task: Task, number: int) -> Any:
        """Dask would keep tasks near their shared object, so those are dealt out to its threads."""
        submit, shared, thread, where = self._client.submit, task.shared, 0, {}
        if shared is not None and self._threads:
            place = number if task.place is None else task.place
            thread, worker = self._threads[place % len(self._threads)]
            where = {"workers": [worker], "allow_other_workers": True}
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # On large arguments.
            if shared is not None and shared not in self._sent:
                # Unlike scattered data, a task's value is made again when its worker is lost.
                self._sent[shared] = submit(Shared, shared.pickled, shared.token, pure=False)
            sent = None if shared is None else self._sent[shared]
            return submit(_in_child, pack(task), sent, thread, pure=False, **where)

    def _next_replies(self, finished: "queue.SimpleQueue[Any]") -> dict[Any, bytes]:
        """Wait for a task, and fetch all that have finished."""
        from distributed import KilledWorker

        futures = []
        for check in itertools.count(1):
            with contextlib.suppress(queue.Empty):
                futures.append(finished.get(timeout=_SECONDS_BETWEEN_CHECKS))
                break
            if self._client.status != "running":
                raise ConnectionError("the connection is closed")
            if check % _CHECKS_BETWEEN_COUNTS == 0:
                self._count_threads()
        while not finished.empty():
            futures.append(finished.get())
        with contextlib.suppress(KilledWorker):
            return dict(zip(futures, self._client.gather(futures), strict=True))
        replies = {}
        for future in futures:
            try:
                replies[future] = future.result()
            except KilledWorker as error:
                how = f"and {error.allowed_failures + 1} Dask workers in turn"
                replies[future] = pickle.dumps(Death(how))
        return replies

    def _count_threads(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the connection is closed")
        counts = self._client.nthreads(callback_timeout=_SILENT_SECONDS)
        threads = sorted((thread, worker) for worker, n in counts.items() for thread in range(n))
        if not threads and self._threads != []:
            logging.getLogger("ellida").warning("Waiting for workers to join %s.", self._address)
        self._threads = threads

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, which depend on the moment."""
        try:
            yield
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                message = f"the Dask scheduler at {self._address} was lost. Start it again"
            elif isinstance(error, ImportError):
                message = f"the Dask workers cannot run Ellida ({error}). Install it there"
            else:
                raise
            raise EllidaError(
                f"{message}, or use --workers on this machine.", kind="cluster"
            ) from None


_children: list[Child] = []
_busy: set[Child] = set()
_lock = threading.Lock()


def _in_child(call: bytes, shared: Shared | None, thread: int) -> bytes:
    """The Dask task. It takes the worker's child number `thread`, unless that one is busy."""
    from distributed import Reschedule, get_worker

    # Python denies children to a daemon lest they outlive it; their guards see to that.
    multiprocessing.current_process().daemon = False
    worker = get_worker()
    key = worker.get_current_task()
    with _lock:
        _children.extend(Child(_IDLE_SECONDS) for _ in range(len(_children), thread + 1))
        if len(_busy) == len(_children):
            _children.append(Child(_IDLE_SECONDS))
        child = next(each for each in [_children[thread], *_children] if each not in _busy)
        _busy.add(child)
    try:
        child.begin(call, shared)
        while (reply := child.reply(_SECONDS_BETWEEN_CHECKS)) is None:
            # Dask cannot interrupt a thread, so see whether anyone still wants the value.
            state = getattr(worker.state.tasks.get(key), "state", "cancelled")
            if state == "cancelled" or worker.status.name in ("closing", "closed"):
                child.stop()
                raise Reschedule
        return reply
    finally:
        _busy.discard(child)
