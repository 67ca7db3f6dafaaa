"""One run of a sweep, in a process that it may kill without harm to any other run."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

from loky import ProcessPoolExecutor
from loky.process_executor import BrokenProcessPool

from da_core.discovery import plugin_files
from da_core.errors import EllidaError, EllidaWarning
from da_core.experiments.experiment import Experiment
from da_core.experiments.run import run_in_memory
from da_core.experiments.setup import set_up
from da_core.loop.summary import scalars

if TYPE_CHECKING:
    import xarray as xr

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_IDLE_SECONDS = 30
# A run gets a second process, in case the first was killed by something other than the run.
_ATTEMPTS = 2


class Outcome(NamedTuple):
    """A run's cells of `runs.csv`, and its result if that is kept."""

    cells: dict[str, Any]
    result: "xr.Dataset | None" = None


def failure(reason: str) -> Outcome:
    return Outcome({"status": "failed", "reason": " ".join(reason.split())})


class Worker:
    """A child process that takes one run at a time, and is replaced when it dies."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._stopped = False

    def run(self, experiment: Experiment, keep_result: bool) -> Outcome:
        for _ in range(_ATTEMPTS):
            if self._stopped:
                raise EllidaError("the sweep was stopped.")
            if self._pool is None:
                self._pool = ProcessPoolExecutor(
                    1, timeout=_IDLE_SECONDS, env=_ONE_THREAD, initializer=_serve_parent
                )
            try:
                outcome: Outcome = self._pool.submit(_run, experiment, keep_result).result()
            except BrokenProcessPool as error:
                self._pool = None
                if "un-serialize" in str(error):
                    cause = str(error.__cause__).strip().strip('"').strip().splitlines()[-1]
                    raise EllidaError(f"a worker cannot load the experiment: {cause}") from None
                reason = _death(str(error))
            else:
                return outcome
        return failure(reason)

    def stop(self) -> None:
        self._stopped = True
        if self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=True)


_of_thread = threading.local()


def run_on_cluster(experiment: Experiment, keep_result: bool) -> Outcome:
    """The Dask task. Each thread of a Dask worker keeps a child process, so no run can kill it."""
    if not hasattr(_of_thread, "worker"):
        # Python denies children to a daemon lest they outlive it; `_serve_parent` sees to that.
        multiprocessing.current_process().daemon = False
        _of_thread.worker = Worker()
    outcome: Outcome = _of_thread.worker.run(experiment, keep_result)
    return outcome


def _death(message: str) -> str:
    codes = message.partition("exit codes of the workers are ")[2].partition("}")[0].strip("{")
    return f"the run killed its worker process, with the exit code {codes or 'unknown'}"


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(experiment: Experiment, keep_result: bool) -> Outcome:
    from threadpoolctl import threadpool_limits

    result, cells = None, {}
    with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", EllidaWarning)
        began = time.perf_counter()
        try:
            with plugin_files(*experiment._plugin_files):
                result = run_in_memory(set_up(experiment))
            cells = {**scalars(result), "status": "ok", "reason": ""}
        except EllidaError as error:
            result, cells = error.result, failure(str(error)).cells
        except (Exception, SystemExit) as error:
            cells = failure(f"{type(error).__name__}: {error}").cells
    cells["seconds"] = round(time.perf_counter() - began, 3)
    cells["warning"] = str(caught[0].message) if caught else ""
    return Outcome(cells, result if keep_result else None)
