"""`ellida sweep`."""

import argparse
import signal
import sys
from collections import Counter

from da_core.cli import assignments, terminal
from da_core.errors import InputError
from da_core.files.sweep_rows import failed, setting_text
from da_core.sweeps.folder import Sweep
from da_core.sweeps.sweep import sweep

_STATISTICS = {"median": "median", "q05": "5%", "q25": "25%", "q75": "75%", "q95": "95%"}


def execute(arguments: argparse.Namespace) -> int:
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        with terminal.progress("runs") as move:
            finished = sweep(
                *assignments.study(arguments),
                arguments.seeds,
                out=arguments.out,
                workers=arguments.workers,
                scheduler=arguments.scheduler,
                keep_results=arguments.keep_results,
                on_progress=move,
            )
    except (KeyboardInterrupt, SystemExit):
        print("Stopped. Finished runs are saved: repeat the command for the rest.", file=sys.stderr)
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)
    print(_summary(finished, arguments.metric))
    return 0


def _summary(finished: Sweep, metric: str | None) -> str:
    try:
        settings = finished.summary(metric)
    except InputError as error:  # The columns are known only now, and the runs are not lost.
        print(f"warning: {error}", file=sys.stderr)
        settings = finished.summary()
    table = [[*finished.keys, "runs", "failed", *_STATISTICS.values()]]
    table += [
        [setting_text(setting[key]) for key in finished.keys]
        + [setting["runs"], setting["failed"], *(_figure(setting[x]) for x in _STATISTICS)]
        for setting in settings
    ]
    lines = [f"{finished.name}: {settings[0]['metric']} over seeds", terminal.aligned(table)]
    if reasons := Counter(row["reason"] for row in finished.rows if failed(row)):
        lines.append(f"Failed runs ({reasons.total()}) count as infinitely bad. Most often:")
        lines += [f"  {count} × {reason}" for reason, count in reasons.most_common(3)]
    lines.append(f"Every run: {finished.folder / 'runs.csv'}")
    return "\n".join(lines)


def _figure(value: float) -> str:
    """A log-likelihood counts by its differences, so a large value keeps its tenths."""
    return f"{value:.1f}" if 1e4 <= abs(value) < 1e9 else terminal.shown(value)
