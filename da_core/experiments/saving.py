"""A run that keeps checkpoints as it goes, and joins them into its result file."""

import contextlib
import itertools
import json
import logging
import math
import shlex
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from da_core.errors import EllidaError, EllidaWarning, InputError
from da_core.experiments import resources, sources
from da_core.experiments.description import differences
from da_core.experiments.interrupts import Interrupts
from da_core.experiments.resuming import check_same_run
from da_core.experiments.setup import Setup
from da_core.files.durable import check_writable, exclusive
from da_core.filter import APART, Filter
from da_core.interfaces.recorder import Cycle
from da_core.programs.ledger import Ledger
from da_core.results.blocks import Block
from da_core.results.checkpoints import Checkpoints
from da_core.results.snapshot import Snapshot
from da_core.results.storage import load_result, write_result
from da_core.workers.place import HERE, Place

if TYPE_CHECKING:
    import xarray as xr

OnCycle = Callable[[Cycle], None]

_CYCLES_BETWEEN_CHECKPOINTS = 1000
_SECONDS_BETWEEN_CHECKPOINTS = 30.0
_BYTES_BETWEEN_CHECKPOINTS = 16_000_000
_OTHER_FORMATS = frozenset(
    {".csv", ".tsv", ".txt", ".xls", ".xlsx", ".json", ".toml", ".parquet", ".pkl", ".zarr"}
    | {".npy", ".npz", ".mat", ".vtu", ".vtk", ".vtp", ".pvd", ".xdmf", ".msh", ".gz", ".zip"}
    | {".png", ".jpg", ".svg", ".pdf", ".gif", ".mp4", ".html"}
)
_WORK_PER_SAVE = 20


@attrs.frozen
class Output:
    """Where a run is saved. A `temporary` one only spares memory, and is never resumed."""

    path: Path
    overwrite: bool = False
    resume: bool = False
    every: int | None = None
    temporary: bool = False
    ledger: Ledger = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        if self.every is not None and not (isinstance(self.every, Integral) and self.every >= 1):
            raise InputError(
                f"--checkpoint-every must be a whole number of at least 1, not {self.every}."
            )
        check_writable(self.path)
        ledger = Ledger(Checkpoints(self.path).folder / "programs", self.resume)
        object.__setattr__(self, "ledger", ledger)
        if self.overwrite or self.resume:
            return
        if (checkpoints := Checkpoints(self.path)).exists():
            raise InputError(
                f"{checkpoints.folder} holds a run that can go on. Do so with --resume, or replace "
                "it with --overwrite."
            )
        if self.path.exists():
            raise InputError(
                f"{self.path} already exists. Replace it with --overwrite, or choose a new name."
            )

    @classmethod
    def of(
        cls, out: Path | None, overwrite: bool, resume: bool, every: int | None
    ) -> "Output | None":
        if out is None and (resume or every is not None):
            raise InputError("checkpoints are kept beside the result. Name it with --out FILE.nc.")
        return None if out is None else cls(out, overwrite, resume, every)


def run_to_file(
    setup: Setup, output: Output, on_cycle: OnCycle | None, place: Place = HERE
) -> "xr.Dataset":
    out, live = output.path, setup.observations.live
    if out.exists() and any(out.samefile(path) for path in setup.inputs):
        raise InputError(f"{out} is an input of this run. Choose another name for the result.")
    resources.check_result(setup.source.count or 0, setup.row_bytes, out.parent)
    checkpoints = Checkpoints(out)
    is_begun = output.resume and (checkpoints.exists() or out.exists())
    if out.suffix.lower() in _OTHER_FORMATS and not is_begun:
        raise InputError(
            f"--out {out}: a result is a netCDF file, and not {out.suffix}. Write --out "
            f"{shlex.quote(str(out.with_suffix('.nc')))}, and make other formats from that with "
            "`ellida export`, `ellida report` or --figure."
        )
    if output.resume and not checkpoints.exists() and out.exists() and not output.overwrite:
        finished = load_result(out)
        check_same_run(out, json.loads(finished.attrs.get("fingerprint", "{}")), setup)
        if finished.attrs["status"] == "done" and not live:
            return finished
        finished.close()
        raise InputError(f"{out} has no checkpoint to go on from. Start afresh with --overwrite.")
    with setup.new_filter(place.workers, place.scheduler) as loop, exclusive(checkpoints.folder):
        if not (resumed := output.resume and _restored(loop, checkpoints, setup, output)):
            checkpoints.begin(setup.fingerprint)
        output.ledger.open(resumed)
        try:
            _cycle_with_checkpoints(setup, loop, checkpoints, output, on_cycle)
            _join(out, loop, checkpoints, setup, "done")
        except EllidaError as error:
            _keep_failed_run(error, output, loop, checkpoints, setup)
            raise
        if not live:  # The end of live input may only be a pause.
            checkpoints.remove()
    return load_result(out)


def _restored(loop: Filter, checkpoints: Checkpoints, setup: Setup, output: Output) -> bool:
    """Put the filter where the last checkpoint of this same run left it, if there is one."""
    if not checkpoints.exists():
        return False
    checkpoints.open()
    if output.overwrite and differences(checkpoints.fingerprint, setup.fingerprint):
        return False
    check_same_run(output.path, checkpoints.fingerprint, setup, checkpoints.blocks())
    checkpoints.check()
    if checkpoints.cycles:
        frame, snapshot = checkpoints.state()
        snapshot = attrs.evolve(snapshot, backlog=checkpoints.backlog())
        loop.state = snapshot.restore(loop.state, frame["ensemble"].values, loop.journal)
        loop.journal.first_operator = setup.operator
        _match_noise(loop, APART in frame.attrs)
        setup.recorded_inputs.remember(checkpoints.blocks())
    return True


def _match_noise(loop: Filter, was_apart: bool) -> None:
    """On workers each member has a generator of its own, and without them all share one."""
    if was_apart and not loop.has_workers:
        logging.getLogger("ellida").warning("This run began on workers, so it goes on with one.")
        loop.use_workers(1)
    elif loop.has_workers and not was_apart:
        warnings.warn(
            "this run began without workers, which draw other random numbers. The result is as "
            "valid, but no unbroken run will repeat it exactly.",
            EllidaWarning,
            stacklevel=2,
        )


def _cycle_with_checkpoints(
    setup: Setup,
    loop: Filter,
    checkpoints: Checkpoints,
    output: Output,
    on_cycle: OnCycle | None,
) -> None:
    seconds = _SECONDS_BETWEEN_CHECKPOINTS if output.every is None else math.inf
    fitting = max(1, _BYTES_BETWEEN_CHECKPOINTS // setup.row_bytes)
    cycles = output.every or min(_CYCLES_BETWEEN_CHECKPOINTS, fitting)

    # Workers mean costly cycles, and a cluster may be lost at any time.
    is_eager = loop.has_workers and output.every is None and not output.temporary

    def save() -> float:
        began = time.monotonic()
        if loop.journal.cycles > checkpoints.cycles:
            checkpoints.save(
                loop.journal.history.blocks(),
                loop.journal.frame(loop.state, "incomplete"),
                Snapshot.of(loop.state, loop.journal, resumable=not output.temporary),
            )
            loop.journal.history.clear()
            output.ledger.forget_cycles()
        now = time.monotonic()
        return now + (min(seconds, _WORK_PER_SAVE * (now - began)) if is_eager else seconds)

    def save_between_cycles() -> None:
        with turn:
            if not interrupts.busy:
                save()

    due, turn = time.monotonic() + (0.0 if is_eager else seconds), threading.Lock()
    steps = sources.remaining(setup.source, loop.journal.cycles, loop.time)
    may_stall = setup.observations.live and not output.temporary
    with Interrupts() as interrupts:
        try:
            with _regularly(save_between_cycles) if may_stall else contextlib.nullcontext():
                for observation, truth in steps:
                    with turn:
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


@contextlib.contextmanager
def _regularly(save: Callable[[], None]) -> Iterator[None]:
    """Save from a second thread, since the first may wait for its next row for any time."""

    def repeat() -> None:
        while not ended.wait(_SECONDS_BETWEEN_CHECKPOINTS):
            try:
                save()
            except EllidaError as error:  # The cycles stay in memory, for the next attempt.
                warnings.warn(f"no checkpoint was kept: {error}", EllidaWarning, stacklevel=1)

    ended, thread = threading.Event(), threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _join(
    out: Path,
    loop: Filter,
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
    frame = loop.journal.frame(loop.state, status, reason)
    whole = loop.journal.completed(blocks, loop.state)
    write_result(out, frame, whole, setup.recorders, setup.scheme, draft)


def _keep_failed_run(
    error: EllidaError, output: Output, loop: Filter, checkpoints: Checkpoints, setup: Setup
) -> None:
    """Write the finished cycles, and keep the checkpoint for a fault that can be mended."""
    out, error.result = output.path, None
    if not loop.journal.cycles:
        if error.kind != "cluster" and not output.ledger.has_cycles():
            checkpoints.remove()
        return
    if type(error) is not EllidaError:  # That one is a failure to write.
        with contextlib.suppress(EllidaError):
            _join(out, loop, checkpoints, setup, "failed", str(error))
            error.result = load_result(out)
