"""Running an experiment."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from da_core.errors import InputError
from da_core.experiments import resources
from da_core.experiments.experiment import Experiment, as_experiment
from da_core.experiments.saving import OnCycle, run_to_file
from da_core.experiments.setup import Setup, set_up
from da_core.files.checkpoints import Checkpoints
from da_core.files.durable import check_writable
from da_core.loop.filter import run_through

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
) -> "xr.Dataset":
    """Run an experiment, as `ellida run` does, and return its result.

    Args:
        experiment: An experiment, its file, or the name of a shipped one.
        out: The netCDF file to write. With it, finished cycles go to disk as the run goes.
        overwrite: Replace an earlier result or an unfinished run.
        resume: Go on from the last checkpoint of `out`, if there is one.
        checkpoint_every: Cycles between checkpoints. By default they come every 1000 cycles, 30
            seconds or 16 MB, whichever is first.
        on_cycle: Called with each finished cycle.
    """
    path = None if out is None else Path(out)
    check_output(path, overwrite, resume, checkpoint_every)
    setup = set_up(as_experiment(experiment))
    if path is None:
        return run_in_memory(setup, on_cycle)
    return run_to_file(setup, path, overwrite, resume, checkpoint_every, on_cycle)


def check_output(out: Path | None, overwrite: bool, resume: bool, every: int | None) -> None:
    if every is not None and not (isinstance(every, int) and every >= 1):
        raise InputError(f"--checkpoint-every must be a whole number of at least 1, not {every}.")
    if out is None:
        if resume or every is not None:
            raise InputError("checkpoints are kept beside the result. Name it with --out FILE.nc.")
        return
    check_writable(out)
    if overwrite or resume:
        return
    checkpoints = Checkpoints(out)
    if checkpoints.exists():
        raise InputError(
            f"{checkpoints.folder} holds an unfinished run. Go on with --resume, or replace it "
            "with --overwrite."
        )
    if out.exists():
        raise InputError(
            f"{out} already exists. Replace it with --overwrite, or choose a new name."
        )


def run_in_memory(setup: Setup, on_cycle: OnCycle | None = None) -> "xr.Dataset":
    resources.check_result(setup.source.count or 0, setup.row_bytes, None)
    return run_through(setup.new_filter(), setup.source.steps(), on_cycle)
