"""Running an experiment, with checkpoints if it has an output file."""

import contextlib
import itertools
import json
import math
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from da_core.errors import EllidaError, InputError
from da_core.experiments import resources, sources
from da_core.experiments.experiment import Experiment, as_experiment
from da_core.experiments.interrupts import Interrupts
from da_core.experiments.resuming import check_same_run
from da_core.experiments.setup import Setup, set_up
from da_core.files.checkpoints import Checkpoints
from da_core.files.durable import check_writable, exclusive
from da_core.files.results import load_result, write_result
from da_core.interfaces.recorder import Cycle
from da_core.loop.blocks import Block
from da_core.loop.resumable import ResumableFilter

if TYPE_CHECKING:
    import xarray as xr

OnCycle = Callable[[Cycle], None]

_CYCLES_BETWEEN_CHECKPOINTS = 1000
_SECONDS_BETWEEN_CHECKPOINTS = 30.0
_BYTES_BETWEEN_CHECKPOINTS = 16_000_000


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
    resources.check_result(setup.source.count or 0, _row_bytes(setup), None)
    loop = _filter(setup)
    with loop.keeping_result():
        for observation, truth in setup.source.steps():
            cycle = loop.step(observation, truth)
            if on_cycle is not None:
                on_cycle(cycle)
    return loop.result()


def run_to_file(
    setup: Setup,
    out: Path,
    overwrite: bool,
    resume: bool,
    every: int | None,
    on_cycle: OnCycle | None,
) -> "xr.Dataset":
    resources.check_result(setup.source.count or 0, _row_bytes(setup), out.parent)
    checkpoints = Checkpoints(out)
    if resume and not checkpoints.exists() and out.exists() and not overwrite:
        finished = load_result(out)
        check_same_run(out, json.loads(finished.attrs.get("fingerprint", "{}")), setup)
        if finished.attrs["status"] == "done":
            return finished
        finished.close()
    loop = _filter(setup)
    with exclusive(checkpoints.folder):
        if resume and checkpoints.exists():
            checkpoints.open()
            check_same_run(out, checkpoints.fingerprint, setup, checkpoints.blocks())
            if checkpoints.cycles:
                frame, snapshot = checkpoints.state()
                loop.restore(snapshot, frame["ensemble"].values, setup.operator)
        else:
            checkpoints.begin(setup.fingerprint)
        try:
            _cycle_with_checkpoints(setup, loop, checkpoints, every, on_cycle)
            _join(out, loop, checkpoints, setup, "done")
        except EllidaError as error:
            _keep_failed_run(error, out, loop, checkpoints, setup)
            raise
        checkpoints.remove()
    return load_result(out)


def _filter(setup: Setup) -> ResumableFilter:
    loop = ResumableFilter(
        *(setup.model, setup.scheme, setup.ensemble, setup.run.start),
        sources.stream(setup.run.seed, "filter"),
        recorders=setup.recorders,
        withhold=setup.observations.withhold,
        reject=setup.observations.reject,
    )
    loop.label(setup.attributes | {"fingerprint": json.dumps(setup.fingerprint)})
    return loop


def _row_bytes(setup: Setup) -> int:
    return resources.row_bytes(setup.ensemble.shape[1], setup.sensors)


def _cycle_with_checkpoints(
    setup: Setup,
    loop: ResumableFilter,
    checkpoints: Checkpoints,
    every: int | None,
    on_cycle: OnCycle | None,
) -> None:
    seconds = _SECONDS_BETWEEN_CHECKPOINTS if every is None else math.inf
    fitting = max(1, _BYTES_BETWEEN_CHECKPOINTS // _row_bytes(setup))
    cycles = every or min(_CYCLES_BETWEEN_CHECKPOINTS, fitting)

    def save() -> float:
        if loop.cycles > checkpoints.cycles:
            checkpoints.save(loop.unsaved(), loop.frame("incomplete"), loop.snapshot())
            loop.forget()
        return time.monotonic() + seconds

    due = time.monotonic() + seconds
    with Interrupts() as interrupts:
        try:
            for observation, truth in sources.remaining(setup.source, loop.cycles, loop.time):
                interrupts.busy = True
                cycle = loop.step(observation, truth)
                if loop.cycles % cycles == 0 or time.monotonic() > due:
                    due = save()
                interrupts.busy = False
                if on_cycle is not None:
                    on_cycle(cycle)
                interrupts.raise_pending()
        finally:
            # Halfway through a cycle or a save, the generator is ahead of the ensemble. Then the
            # last checkpoint has to stand.
            if not interrupts.busy:
                interrupts.busy = True
                save()
        interrupts.raise_pending()


def _join(
    out: Path,
    loop: ResumableFilter,
    checkpoints: Checkpoints,
    setup: Setup,
    status: str,
    reason: str = "",
) -> None:
    def blocks() -> Iterator[Block]:
        unsaved = loop.cycles > checkpoints.cycles or not loop.cycles
        return itertools.chain(checkpoints.blocks(), loop.unsaved() if unsaved else ())

    draft = checkpoints.folder / "joined.draft"
    write_result(out, loop.frame(status, reason), blocks, setup.recorders, draft)


def _keep_failed_run(
    error: EllidaError, out: Path, loop: ResumableFilter, checkpoints: Checkpoints, setup: Setup
) -> None:
    """Write the finished cycles, and keep the checkpoint for a fault that can be mended."""
    if not loop.cycles:
        checkpoints.remove()
        return
    error.result = None
    if type(error) is not EllidaError:  # That one is a failure to write.
        with contextlib.suppress(EllidaError):
            _join(out, loop, checkpoints, setup, "failed", str(error))
            error.result = load_result(out)
