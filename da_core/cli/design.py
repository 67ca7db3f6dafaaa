"""`ellida design`."""

import argparse
import textwrap
import time

import attrs

from da_core.cli import assignments, figure, terminal
from da_core.errors import InputError
from da_core.experiments.designing import design
from da_core.files.versions import to_json
from da_core.placement.outcome import Design
from da_core.wording import counted

_ROWS = 12


def execute(arguments: argparse.Namespace) -> int:
    experiment, path = assignments.experiment(arguments), arguments.figure
    if path is not None:
        if path.suffix.lower() == ".gif":
            raise InputError(f"--figure {path}: a design has no animation. Use .png.")
        figure.check(path, None, arguments.overwrite)
    keep = [name.strip() for names in arguments.keep for name in names.split(",") if name.strip()]
    began = time.perf_counter()
    with terminal.progress("sensors") as move:
        options = {"keep": keep, "target": arguments.target, "draws": arguments.draws}
        found = design(experiment, arguments.choose, **options, on_step=move)
    seconds = time.perf_counter() - began
    if arguments.json:
        fields = attrs.asdict(found) | {"errors": {str(k): x for k, x in found.errors.items()}}
        text = to_json({"experiment": experiment.name, **fields, "seconds": seconds})
        print(text, file=arguments.own_output())
    else:
        print(_as_text(experiment.name, found, seconds))
    if path is not None:
        from da_core.plots import design_error

        figure.write(design_error(found), path)
        if not arguments.json:
            print(f"Figure: {path}")
    return 0


def _as_text(name: str, found: Design, seconds: float) -> str:
    count, (first, last) = len(found.chosen), found.span
    names = ", ".join(name + " (kept)" * (name in found.kept) for name in found.chosen)
    counts = list(found.errors)
    shown = sorted({*counts[:: -(-len(counts) // _ROWS)], count} - {found.sensors})
    rows = [[f"{k:,}", found.errors[k], "chosen" * (k == count)] for k in shown]
    rows.append([f"{found.sensors:,}", found.error_with_all, "all"])
    when = f"at time {first:.10g}" if first == last else f"from time {first:.10g} to {last:.10g}"
    return "\n".join(
        [
            f"{name}: {count:,} of {counted(found.sensors, 'sensor')}, in {seconds:.1f} s",
            textwrap.fill(
                names, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
            ),
            f"Expected error (RMS) of the {found.target} {when}:",
            terminal.aligned([["sensors", "error", ""], *rows]),
            "These are a Kalman filter's errors on the linearized problem. A run may do worse.",
        ]
    )
