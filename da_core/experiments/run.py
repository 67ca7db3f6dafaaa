"""Running an experiment."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from da_core.experiments import resources
from da_core.experiments.experiment import Experiment, as_experiment
from da_core.experiments.saving import OnCycle, Output, run_to_file
from da_core.experiments.setup import Setup, set_up
from da_core.filter import run_through
from da_core.workers.place import HERE, Place

if TYPE_CHECKING:
    import xarray as xr


def run(
    experiment: Experiment | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: int | None = None,
    on_cycle: OnCycle | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> "xr.Dataset":
    """Run an experiment, as `ellida run` does, and return its result.

    The result is an `xarray.Dataset`, like that of `assimilate`.

    Args:
        experiment: An experiment, its file, or the name of a shipped one.
        out: The netCDF file to write. With it, finished cycles go to disk as the run goes.
        overwrite: Replace an earlier result or an unfinished run.
        resume: Go on from the last checkpoint of `out`, if there is one.
        checkpoint_every: Cycles between checkpoints. By default they come every 1000 cycles, 30
            seconds or 16 MB, whichever is first.
        on_cycle: Called with each finished cycle.
        workers: Send the members' forecasts, readings and Jacobians to this many processes. The
            result is the same for any number.
        scheduler: The address of a Dask scheduler, to send them there instead.

    >>> result = run(Experiment.load("lorenz.l63", {"twin.stop": 2.0, "window": [0.0, 2.0]}))
    >>> result["mean"].dims, result.attrs["status"]
    (('time', 'state'), 'done')
    """
    output = Output.of(None if out is None else Path(out), overwrite, resume, checkpoint_every)
    place = Place(workers, scheduler)
    if output is None:
        return run_in_memory(set_up(as_experiment(experiment)), on_cycle, place)
    with output.ledger.in_use():
        return run_to_file(set_up(as_experiment(experiment)), output, on_cycle, place)


def run_in_memory(
    setup: Setup, on_cycle: OnCycle | None = None, place: Place = HERE
) -> "xr.Dataset":
    resources.check_result(setup.source.count or 0, setup.row_bytes, None)
    return run_through(
        setup.new_filter(place.workers, place.scheduler), setup.source.steps(), on_cycle
    )
