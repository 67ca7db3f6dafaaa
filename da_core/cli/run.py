"""`ellida run`."""

import argparse
import json
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from da_core.cli import assignments, figure, summary, terminal
from da_core.errors import EllidaError
from da_core.experiments.run import check_output
from da_core.experiments.saving import OnCycle, run_to_file
from da_core.experiments.setup import Setup, set_up
from da_core.files.checkpoints import Checkpoints
from da_core.files.csv_output import csv_line
from da_core.interfaces.recorder import Cycle

if TYPE_CHECKING:
    import xarray as xr


def execute(arguments: argparse.Namespace) -> int:
    experiment = assignments.experiment(arguments)
    check_output(arguments.out, arguments.overwrite, arguments.resume, arguments.checkpoint_every)
    if arguments.figure is not None:
        figure.check(arguments.figure, arguments.out)
    setup = set_up(experiment)
    with ExitStack() as stack:
        # With no --out the cycles still go to disk, so that memory does not grow with the run.
        out = arguments.out or Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run.nc"
        began = time.perf_counter()
        result = stack.enter_context(_run(setup, out, arguments))
        seconds = time.perf_counter() - began
        if arguments.json:
            print(json.dumps(summary.as_json(result, seconds)))
        else:
            # In live use, standard output holds the estimates and nothing else.
            stream = sys.stderr if setup.observations.live else sys.stdout
            print(summary.as_text(result, seconds, arguments.out, arguments.figure), file=stream)
        if arguments.figure is not None:
            figure.save(result, arguments.figure)
    return 0


def _run(setup: Setup, out: Path, arguments: argparse.Namespace) -> "xr.Dataset":
    options = arguments.overwrite, arguments.resume, arguments.checkpoint_every
    try:
        if setup.observations.live:
            return run_to_file(setup, out, *options, _printer(setup, arguments.json))
        with terminal.progress("cycles") as move:
            total = setup.source.count
            return run_to_file(setup, out, *options, lambda cycle: move(cycle.index + 1, total))
    except EllidaError as error:
        if arguments.out and error.result is not None:
            kept = f"The {error.result.sizes['time']:,} finished cycles are in {out}."
            error.args = (f"{error}\n{kept}",)
        elif arguments.out and type(error) is EllidaError:
            error.args = (f"{error}\n{_saved(out)}".strip(),)
        raise
    except (KeyboardInterrupt, SystemExit):
        print(f"Stopped. {_saved(out) if arguments.out else ''}", file=sys.stderr)
        raise


def _saved(out: Path) -> str:
    checkpoints = Checkpoints(out)
    if not checkpoints.exists():
        return ""
    checkpoints.open()
    return (
        f"{checkpoints.cycles:,} cycles are saved in {checkpoints.folder}. Repeat the command "
        "with --resume to go on."
    )


def _printer(setup: Setup, as_json: bool) -> OnCycle:
    """Prints each estimate as a row of CSV, or as a line of JSON."""
    names = setup.model.state_names
    if names is None:
        names = [f"state_{index}" for index in range(setup.ensemble.shape[1])]
    if not as_json:
        print(csv_line(["time", *names, *(f"{name}_spread" for name in names)]), flush=True)

    def show(cycle: Cycle) -> None:
        mean, spread = cycle.mean.tolist(), cycle.spread.tolist()
        if as_json:
            print(json.dumps({"time": cycle.time, "mean": mean, "spread": spread}), flush=True)
        else:
            print(",".join(map(repr, (cycle.time, *mean, *spread))), flush=True)

    return show
