"""The folder of a sweep: what it is a sweep of, and a file for each finished run."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from da_core.errors import InputError, suggestion
from da_core.files import sweep_rows
from da_core.files.csv_output import write_csv
from da_core.files.durable import replacing
from da_core.files.versions import read_manifest, to_json
from da_core.results.storage import load_result

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
MANIFEST = "sweep.json"

Key = tuple[int, int]
"""A run's place in the grid of settings, and its seed."""

_LEVELS = {"median": 0.5, "q05": 0.05, "q25": 0.25, "q75": 0.75, "q95": 0.95}


@attrs.frozen(eq=False)
class Sweep:
    """The finished runs of a sweep. `sweep` and `load_sweep` return one.

    Args:
        folder: Where it is stored.
        name: The experiment's name.
        settings: The experiment's settings, before the swept keys are set.
        keys: The swept keys.
        planned: The number of runs that the whole sweep has.
    """

    folder: Path
    name: str
    settings: Mapping[str, Any]
    keys: tuple[str, ...]
    planned: int
    _runs: dict[Key, dict[str, Any]] = attrs.field(repr=False)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each finished run, with the columns of `runs.csv`, in the grid's order."""
        return [self._runs[key] for key in sorted(self._runs)]

    def summary(self, metric: str | None = None) -> list[dict[str, Any]]:
        """For each setting: `runs`, `failed`, `median`, `q05`, `q25`, `q75` and `q95` of a column.

        A failed run counts as infinitely bad. The default column is the error.
        """
        rows = self.rows
        known = {name for row in rows for name in row}
        if metric and metric not in known and not all(map(sweep_rows.failed, rows)):
            raise InputError(f'the sweep has no column "{metric}". {suggestion(metric, known)}')
        metric = metric or sweep_rows.main_metric(rows, self.keys)
        return [
            {key: runs[0][key] for key in self.keys}
            | {"metric": metric, "runs": len(runs), "failed": sum(map(sweep_rows.failed, runs))}
            | {name: sweep_rows.quantile(runs, metric, level) for name, level in _LEVELS.items()}
            for runs in sweep_rows.grouped(rows, self.keys).values()
        ]

    def failure_kind(self, row: Mapping[str, Any]) -> str | None:
        """The `kind` of the error that ended one of `rows`, or `None` if that run finished."""
        if not sweep_rows.failed(row):
            return None
        return str(row.get("failure_kind") or _first_release_kind(row.get("reason", "")))

    def result(self, row: Mapping[str, Any]) -> "xr.Dataset":
        """The whole result behind one of `rows`, if the sweep was run with `keep_results`."""
        for key, run in self._runs.items():
            is_the_run = all(run[name] == row[name] for name in (*self.keys, "seed"))
            if is_the_run and (path := run_path(self.folder, key, ".nc")).is_file():
                return load_result(path)
        raise InputError(f"{self.folder} has no result for that row. Sweep with --keep-results.")


def _first_release_kind(reason: str) -> str:
    """Release 0.1.0 stored only a sentence. Its wording is fixed, like the rest of its format."""
    if reason.startswith("the run killed"):
        return "worker"
    if " raised " in reason:
        return "component"
    return "diverged" if reason.startswith("in cycle") else "system"


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Open a sweep's folder, whether or not all its runs are done.

    Returns a `Sweep` of the runs that are.
    """
    folder = Path(folder)
    return as_sweep(folder, read_plan(folder), read_runs(folder))


def as_sweep(folder: Path, plan: dict[str, Any], runs: dict[Key, dict[str, Any]]) -> Sweep:
    planned = len(plan["fingerprints"]) * len(plan["seeds"])
    return Sweep(folder, plan["name"], plan["experiment"], tuple(plan["over"]), planned, runs)


def read_plan(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no sweep. Give the --out folder of `ellida sweep`.")
    keys = {"name", "experiment", "over", "seeds", "fingerprints"}
    return read_manifest(folder / MANIFEST, FORMAT_VERSION, "sweep", keys)


def write_plan(folder: Path, plan: dict[str, Any]) -> None:
    _write_json(folder / MANIFEST, plan)
    (folder / "runs").mkdir(exist_ok=True)


def run_path(folder: Path, key: Key, suffix: str) -> Path:
    return folder / "runs" / f"setting-{key[0]:04d}-seed-{key[1]:04d}{suffix}"


def read_runs(folder: Path) -> dict[Key, dict[str, Any]]:
    paths = (folder / "runs").glob("setting-*.json")
    stored = [read_manifest(path, FORMAT_VERSION, "sweep", {"setting", "row"}) for path in paths]
    for run in stored:
        run["row"] |= dict.fromkeys(run.get("nan", ()), math.nan)
    return {(run["setting"], run["row"]["seed"]): run["row"] for run in stored}


def write_run(folder: Path, key: Key, row: dict[str, Any], result: "xr.Dataset | None") -> None:
    """Store a run. Its row comes last, since that is what marks it as done."""
    if result is not None:
        with replacing(run_path(folder, key, ".nc")) as draft:
            result.to_netcdf(draft, engine="h5netcdf")
    nan = [name for name, cell in row.items() if isinstance(cell, float) and math.isnan(cell)]
    _write_json(run_path(folder, key, ".json"), {"setting": key[0], "row": row, "nan": nan})


def write_tables(sweep: Sweep) -> None:
    """Write `runs.csv` and `summary.csv`, which the runs' own files determine."""

    def as_text(row: dict[str, Any]) -> dict[str, Any]:
        return row | {key: sweep_rows.setting_text(row[key]) for key in sweep.keys}

    rows, notes = sweep.rows, ("reason", "warning", "failure_kind", "verdict", "findings")
    leading = [*sweep.keys, "seed", "status", "rmse", "spread", "seconds"]
    others = sorted({name for row in rows for name in row} - {*leading, *notes})
    write_csv(sweep.folder / "runs.csv", [*leading, *others, *notes], map(as_text, rows))
    columns = [*sweep.keys, "metric", "runs", "failed", *_LEVELS]
    write_csv(sweep.folder / "summary.csv", columns, map(as_text, sweep.summary()))


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as draft:
        text = to_json({"format_version": FORMAT_VERSION, **content}, indent=1)
        draft.write_text(text, encoding="utf-8")
