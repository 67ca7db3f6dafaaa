"""The whole paper, from the runs to the figures and the table of claims."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

import da_core
from da_core import InputError
from da_plugins.paper.plan import PATCH, QUICK, VORTICES, Example, Size


def reproduce(
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    announce: Callable[[str], None] | None = None,
) -> list[dict[str, Any]]:
    """Write the paper's figures and `claims.csv` to the folder `out`, and return the claims.

    Runs that the folder already holds are not repeated.

    Args:
        out: The folder.
        quick: Draw every figure from fewer and smaller runs.
        seeds: The runs behind each median: by default 10, or 1 if `quick`. The paper has 50.
        workers: The number of local processes, as for `sweep`.
        scheduler: Instead, the address of a Dask scheduler.
        announce: Is told of each step as it starts.
    """
    size = QUICK if quick else Size()
    size = size if seeds is None else attrs.evolve(size, seeds=seeds)
    return reproduce_at(size, Path(out), workers, scheduler, announce or (lambda step: None))


def reproduce_at(
    size: Size,
    out: Path,
    workers: int | None,
    scheduler: str | None,
    announce: Callable[[str], None],
) -> list[dict[str, Any]]:
    """`reproduce`, at any size."""
    from da_plugins.paper import claims, figures
    from da_plugins.paper.findings import patch_findings, vortex_findings
    from da_plugins.paper.multipole import multipole_example
    from da_plugins.paper.studies import Study
    from da_plugins.paper.viscous.cache import patch_history

    _check_workers(workers, scheduler)
    _prepare(out)
    # The two sizes sweep different grids, so each has its own folder.
    runs = out / ("runs" if size.members is None else "runs-quick")

    def study(example: Example) -> Study:
        def named(step: str) -> None:
            announce(f"Example {example.number}: {step}")

        return Study(example, size, runs / example.name, workers, scheduler, named)

    multipole = multipole_example()
    vortices = vortex_findings(study(VORTICES))
    truth = patch_history(size.spacing)
    patch = patch_findings(study(PATCH))

    announce("Figures and claims")
    rows = claims.table(size, multipole, vortices, patch)
    da_core.write_csv(out / "claims.csv", claims.COLUMNS, rows)
    errors = [*vortices.scores.table(), *patch.scores.table()]
    da_core.write_csv(out / "errors.csv", list(errors[0]), errors)
    figures.save_all(out, multipole, vortices, patch, truth)
    return rows


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give either a number of workers or a scheduler, and not both.")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")


def _prepare(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {out}: {error.strerror}. Choose another place."
        ) from None
    if not os.access(out, os.W_OK):
        raise InputError(f"cannot write in the folder {out}. Choose another place.")
