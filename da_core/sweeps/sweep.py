"""Running a sweep, or what is still missing of one."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from da_core.experiments.experiment import Experiment, as_experiment
from da_core.files.durable import exclusive
from da_core.sweeps import folder as store
from da_core.sweeps.plan import check_folder, make_plan
from da_core.sweeps.task import outcomes
from da_core.workers.place import Place


def sweep(
    experiment: Experiment | str | os.PathLike[str],
    over: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] = 1,
    *,
    out: str | os.PathLike[str],
    workers: int | None = None,
    scheduler: str | None = None,
    keep_results: bool = False,
    on_progress: Callable[[int, int], None] | None = None,
) -> store.Sweep:
    """Run an experiment for each combination of settings and each seed, as `ellida sweep` does.

    Returns a `Sweep`, which has a row for each run and a `summary` for each setting.

    Args:
        experiment: An experiment, its file, or the name of a shipped one.
        over: For each dotted key, the values to try.
        seeds: The seeds, or how many to count from the experiment's own.
        out: The folder. Runs that it already holds are not repeated.
        workers: The number of local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        keep_results: Store each run's whole result, and not only its row.
        on_progress: Called with the numbers of finished runs and of all runs.

    >>> experiment = Experiment.load("lorenz.l63", {"twin.stop": 2.0, "window": [0.0, 2.0]})
    >>> study = sweep(experiment, {"members": [5, 10]}, seeds=2, out="study", workers=1)
    >>> [(setting["members"], setting["runs"]) for setting in study.summary()]
    [(5, 2), (10, 2)]
    """
    place = Place(workers, scheduler)
    folder, plan = Path(out), make_plan(as_experiment(experiment), over or {}, seeds)
    report = on_progress or (lambda done, planned: None)
    with ExitStack() as stack:
        executor = stack.enter_context(closing(place.executor()))
        stack.enter_context(exclusive(folder))
        check_folder(folder, plan)
        store.write_plan(folder, plan.stored)
        runs = store.read_runs(folder)
        so_far = store.as_sweep(folder, plan.stored, runs)
        stack.callback(store.write_tables, so_far)

        # Seed by seed, so that a sweep that is cut short has covered every setting.
        grid = ((setting, seed) for seed in plan.seeds for setting in range(len(plan.values)))
        missing = [key for key in grid if not _is_done(folder, key, runs, keep_results)]
        tasks = ((key, plan.experiments[key[0]].with_settings({"seed": key[1]})) for key in missing)
        finished = outcomes(tasks, keep_results, executor)

        report(len(runs), so_far.planned)
        due = 0.0
        for key, outcome in stack.enter_context(closing(finished)):
            swept = {**plan.values[key[0]], "seed": key[1]}
            row = swept | {name: x for name, x in outcome.cells.items() if name not in swept}
            store.write_run(folder, key, row, outcome.result)
            runs[key] = row
            if (began := time.monotonic()) >= due:
                store.write_tables(so_far)
                # The tables grow with the sweep; this keeps them to a tenth of its time.
                due = began + 10 * (time.monotonic() - began)
            report(len(runs), so_far.planned)
    return so_far


def _is_done(
    folder: Path, key: store.Key, runs: dict[store.Key, dict[str, Any]], keep_results: bool
) -> bool:
    if key not in runs:
        return False
    lacks_result = keep_results and not store.run_path(folder, key, ".nc").exists()
    return runs[key]["status"] != "ok" or not lacks_result
