"""A run that keeps checkpoints as it goes, and joins them into its result file."""

import contextlib
import itertools
import json
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from da_core.errors import EllidaError
from da_core.experiments import resources, sources
from da_core.experiments.interrupts import Interrupts
from da_core.experiments.resuming import check_same_run
from da_core.experiments.setup import Setup
from da_core.files.checkpoints import Checkpoints
from da_core.files.durable import exclusive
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


def run_to_file(
    setup: Setup,
    out: Path,
    overwrite: bool,
    resume: bool,
    every: int | None,
    on_cycle: OnCycle | None,
) -> "xr.Dataset":
    resources.check_result(setup.source.count or 0, setup.row_bytes, out.parent)
    checkpoints = Checkpoints(out)
    if resume and not checkpoints.exists() and out.exists() and not overwrite:
        finished = load_result(out)
        check_same_run(out, json.loads(finished.attrs.get("fingerprint", "{}")), setup)
        if finished.attrs["status"] == "done":
            return finished
        finished.close()
    loop = setup.new_filter()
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


def _cycle_with_checkpoints(
    setup: Setup,
    loop: ResumableFilter,
    checkpoints: Checkpoints,
    every: int | None,
    on_cycle: OnCycle | None,
) -> None:
    seconds = _SECONDS_BETWEEN_CHECKPOINTS if every is None else math.inf
    fitting = max(1, _BYTES_BETWEEN_CHECKPOINTS // setup.row_bytes)
    cycles = every or min(_CYCLES_BETWEEN_CHECKPOINTS, fitting)

    def save() -> float:
        if loop.journal.cycles > checkpoints.cycles:
            checkpoints.save(
                loop.journal.history.blocks(),
                loop.journal.frame(loop.ensemble, "incomplete"),
                loop.snapshot(),
            )
            loop.journal.history.clear()
        return time.monotonic() + seconds

    due = time.monotonic() + seconds
    with Interrupts() as interrupts:
        try:
            for observation, truth in sources.remaining(
                setup.source, loop.journal.cycles, loop.time
            ):
                interrupts.busy = True
                cycle = loop.step(observation, truth)
                if loop.journal.cycles % cycles == 0 or time.monotonic() > due:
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
        unsaved = loop.journal.cycles > checkpoints.cycles or not loop.journal.cycles
        return itertools.chain(
            checkpoints.blocks(), loop.journal.history.blocks() if unsaved else ()
        )

    draft = checkpoints.folder / "joined.draft"
    write_result(
        out, loop.journal.frame(loop.ensemble, status, reason), blocks, setup.recorders, draft
    )


def _keep_failed_run(
    error: EllidaError, out: Path, loop: ResumableFilter, checkpoints: Checkpoints, setup: Setup
) -> None:
    """Write the finished cycles, and keep the checkpoint for a fault that can be mended."""
    if not loop.journal.cycles:
        checkpoints.remove()
        return
    error.result = None
    if type(error) is not EllidaError:  # That one is a failure to write.
        with contextlib.suppress(EllidaError):
            _join(out, loop, checkpoints, setup, "failed", str(error))
            error.result = load_result(out)
