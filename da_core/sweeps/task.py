"""One run of a sweep, in a process that it may kill without harm to any other run."""

import time
import warnings
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

from da_core.discovery import plugin_files
from da_core.errors import EllidaError, EllidaWarning
from da_core.experiments.experiment import Experiment
from da_core.experiments.run import run_in_memory
from da_core.experiments.setup import set_up
from da_core.results.summary import scalars
from da_core.sweeps.folder import Key
from da_core.verdict.judgement import judge
from da_core.workers.tasks import Death, Executor, Task

if TYPE_CHECKING:
    import xarray as xr


class Outcome(NamedTuple):
    """A run's cells of `runs.csv`, and its result if that is kept."""

    cells: dict[str, Any]
    result: "xr.Dataset | None" = None


def outcomes(
    runs: Iterable[tuple[Key, Experiment]], keep_results: bool, executor: Executor
) -> Generator[tuple[Key, Outcome], None, None]:
    """Each run's outcome, as it finishes."""
    tasks = ((key, Task(_run, (experiment, keep_results))) for key, experiment in runs)
    with closing(executor.results(tasks)) as results:
        for key, value in results:
            if isinstance(value, Death):
                value = Outcome(_failed("worker", f"the run killed its worker process {value.how}"))
            yield key, value


def _failed(kind: str, reason: str) -> dict[str, Any]:
    return {"status": "failed", "failure_kind": kind, "reason": " ".join(reason.split())}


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
            result, cells = error.result, _failed(error.kind, str(error))
        except (Exception, SystemExit) as error:
            cells = _failed("component", f"{type(error).__name__}: {error}")
    if result is not None:
        verdict = judge(result)
        cells = {"verdict": verdict.level, "findings": " ".join(verdict.findings)} | cells
    cells["seconds"] = round(time.perf_counter() - began, 3)
    cells["warning"] = str(caught[0].message) if caught else ""
    return Outcome(cells, result if keep_result else None)
