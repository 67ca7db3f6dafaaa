"""What `ellida run` prints at the end."""

import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from da_core.cli.terminal import aligned
from da_core.results.summary import scalars
from da_core.verdict.judgement import judge
from da_core.wording import counted

if TYPE_CHECKING:
    import xarray as xr

_LABELS = {
    "rmse": "error (RMS)",
    "smoothed_rmse": "error after smoothing",
    "spread": "spread",
    "mean_coverage": "truth in the 90% interval",
    "withheld_rmse": "error of withheld readings",
    "residual_rmse": "misfit of the readings used",
    "mean_innovation_ratio": "squared innovations (ideal 1)",
    "total_log_likelihood": "log-likelihood of the whole run",
}
_ONLY_IF_ANY = {
    "lost_fraction": "share of cycles off track",
    "missing_total": "missing readings",
    "rejected_total": "rejected readings",
    "replaced_total": "members replaced",
}
_LEFT_OUT = ("cycles", "mean_crps", "spread_to_error")


def as_json(result: "xr.Dataset", seconds: float) -> dict[str, Any]:
    numbers = {name: x if math.isfinite(x) else None for name, x in scalars(result).items()}
    leading = {"experiment": result.attrs["name"], "cycles": numbers["cycles"], "seconds": seconds}
    verdict = judge(result)
    judged = {"verdict": verdict.level, "findings": verdict.findings, "tested": verdict.tested}
    # A recorder's number of one of the verdict's names keeps that name.
    return leading | judged | {name: x for name, x in numbers.items() if name not in leading}


def as_text(result: "xr.Dataset", seconds: float, out: Path | None, figure: Path | None) -> str:
    numbers = scalars(result) | {"missing_total": int(result["missing_count"].sum())}
    readings = result.attrs["readings"]
    cycles = counted(int(numbers["cycles"]), "cycle")
    lines = [
        f"{result.attrs['name']}: {cycles} with {result.sizes['member']} members in "
        f"{seconds:.1f} s, on "
        + ("simulated readings" if readings == "simulated" else f"readings from {readings}")
    ]
    if "window" in result.attrs:
        first, last = result.attrs["window"]
        window = f"from time {first:g}" + (f" to {last:g}" if math.isfinite(last) else " on")
        if math.isnan(numbers["spread"]):
            lines.append(f"No cycle is in the scoring window, {window}: set `window`.")
        else:
            lines.append(f"Averaged {window}:")
    known = {*_LABELS, *_ONLY_IF_ANY, *_LEFT_OUT}
    labels = _LABELS | {name: name for name in numbers if name not in known}
    labels |= {name: label for name, label in _ONLY_IF_ANY.items() if numbers.get(name)}
    rows = [(label, numbers.get(name, math.nan)) for name, label in labels.items()]
    lines.append(aligned([row for row in rows if not math.isnan(row[1])]))
    if out is None:
        lines.append("The result was not saved: add --out FILE.nc to keep it.")
    else:
        command = shlex.join(["ellida", "report", str(out)])
        lines.append(f"Result: {out}   (for a page of plots: {command})")
    if figure is not None:
        lines.append(f"Figure: {figure}")
    return "\n".join(line for line in [*lines, *_verdict(result)] if line)


def _verdict(result: "xr.Dataset") -> list[str]:
    verdict = judge(result)
    passed = " (no test found a fault)" * (verdict.level == "consistent")
    lines = [f"Verdict: {verdict.level}{passed}", *(f"  - {x}" for x in verdict.findings)]
    return [*lines, f"  {verdict.tested}"]
