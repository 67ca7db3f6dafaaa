"""Refusing a run that this machine cannot hold, before it starts."""

import shutil
from pathlib import Path

from da_core.errors import InputError
from da_core.memory import check_memory, in_bytes

_ENSEMBLE_COPIES = 6  # The forecast, the analysis, and a scheme's anomalies and increments.


def check_ensemble(members: int, state: int, sensors: int) -> None:
    check_memory(
        8 * _ENSEMBLE_COPIES * members * (state + sensors),
        f"{members:,} members with {state:,} state components and {sensors:,} sensors",
        "Use fewer members.",
    )


def check_result(cycles: int, row: int, folder: Path | None) -> None:
    """A result is held twice while it is joined: in memory, or in `folder` if there is one."""
    size, what = 2 * cycles * row, f"{cycles:,} cycles"
    if folder is None:
        check_memory(size, what, "Give an output file, or run fewer cycles.")
    elif size > (disk := shutil.disk_usage(folder).total):
        raise InputError(
            f"{what} need about {in_bytes(size)} in {folder}, whose disk holds "
            f"{in_bytes(disk)}. Run fewer cycles, or choose another place."
        )
