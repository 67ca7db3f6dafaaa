"""`ellida run`."""

import argparse
import math
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from da_core.cli import assignments, figure, summary, terminal
from da_core.errors import EllidaError
from da_core.experiments.interrupts import Interrupts
from da_core.experiments.saving import OnCycle, Output, run_to_file
from da_core.experiments.setup import Setup, set_up
from da_core.files.csv_output import csv_line
from da_core.files.versions import to_json
from da_core.interfaces.recorder import Cycle
from da_core.outputs.derived import DerivedOutput
from da_core.results.checkpoints import Checkpoints
from da_core.workers.place import Place

if TYPE_CHECKING:
    import xarray as xr


def execute(arguments: argparse.Namespace) -> int:
    experiment = assignments.experiment(arguments)
    options = arguments.overwrite, arguments.resume, arguments.checkpoint_every
    output = Output.of(arguments.out, *options)
    if arguments.figure is not None:
        figure.check(arguments.figure, arguments.out, arguments.overwrite)
    place = Place(arguments.workers, arguments.scheduler)
    with ExitStack() as stack:
        if output is None:  # The cycles still go to disk, so that memory does not grow.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            output = Output(folder / "run.nc", temporary=True)
        stack.enter_context(output.ledger.in_use())
        with Interrupts():  # The set-up already calls the operator.
            setup = set_up(experiment)
        began = time.perf_counter()
        # In live use, standard output holds the estimates and nothing else.
        live = setup.observations.live
        printer = _printer(setup, arguments.json, arguments.own_output()) if live else None
        result = stack.enter_context(_run(setup, output, place, printer))
        seconds = time.perf_counter() - began
        if arguments.json:
            print(to_json(summary.as_json(result, seconds)), file=arguments.own_output())
        else:
            print(summary.as_text(result, seconds, arguments.out, arguments.figure))
        if arguments.figure is not None:
            figure.save(result, arguments.figure)
    return 0


def _run(setup: Setup, output: Output, place: Place, printer: OnCycle | None) -> "xr.Dataset":
    out, is_kept = output.path, not output.temporary
    try:
        if printer is not None:
            return run_to_file(setup, output, printer, place)
        with terminal.progress("cycles") as move:
            total = setup.source.count
            return run_to_file(setup, output, lambda cycle: move(cycle.index + 1, total), place)
    except EllidaError as error:
        if is_kept and error.result is not None:
            kept = f"The {error.result.sizes['time']:,} finished cycles are in {out}."
            error.args = (f"{error}\n{kept}",)
        elif is_kept and (type(error) is EllidaError or output.ledger.has_cycles()):
            error.args = (f"{error}\n{_saved(output)}".strip(),)
        raise
    except (KeyboardInterrupt, SystemExit):
        print(f"Stopped. {_saved(output) if is_kept else ''}", file=sys.stderr)
        raise


def _saved(output: Output) -> str:
    checkpoints = Checkpoints(output.path)
    if not checkpoints.exists():
        return ""
    checkpoints.open()
    runs = " and the program's finished runs" if output.ledger.has_cycles() else ""
    return (
        f"{checkpoints.cycles:,} cycles{runs} are saved in {checkpoints.folder}. Repeat the "
        "command with --resume to go on."
    )


def _printer(setup: Setup, as_json: bool, stream: TextIO) -> OnCycle:
    """Prints each estimate as a row of CSV, or as a line of JSON."""
    names = setup.model.state_names
    if names is None:
        names = [f"state_{index}" for index in range(setup.ensemble.shape[1])]
    estimates = () if setup.problem is None else setup.problem.estimates
    more = [f"{x.name}_{word}" for x in estimates if not x.mean.ndim for word in ("mean", "spread")]
    derived = [x for x in setup.recorders if isinstance(x, DerivedOutput)]
    header = ["time", *names, *(f"{name}_spread" for name in names), *more]
    if not as_json and not derived:
        print(csv_line(header), file=stream, flush=True)
    numbers: list[str] = []

    def show(cycle: Cycle) -> None:
        mean, spread, recorded = cycle.mean.tolist(), cycle.spread.tolist(), cycle.recorded or {}
        if derived:  # Only the first cycle shows which of them are single numbers.
            for output in derived:
                if isinstance(recorded.get(output.name), float):
                    ends = ["", "_spread", *["_forecast", "_forecast_spread"] * bool(output.lead)]
                    numbers.extend(output.name + end for end in ends)
            derived.clear()
            if not as_json:
                print(csv_line([*header, *numbers]), file=stream)
        extra = {name: cycle.diagnostics[name] for name in more}
        extra |= {name: recorded.get(name, math.nan) for name in numbers}
        if as_json:
            line = {"time": cycle.time, "mean": mean, "spread": spread, **extra}
            print(to_json(line), file=stream, flush=True)
        else:
            row = cycle.time, *mean, *spread, *extra.values()
            print(",".join(map(repr, row)), file=stream, flush=True)

    return show
