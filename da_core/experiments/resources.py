"""Refusing a run that this machine cannot hold, before it starts."""

import shutil
from pathlib import Path

import psutil

from da_core.errors import InputError

_ENSEMBLE_COPIES = 6  # The forecast, the analysis, and a scheme's anomalies and increments.


def check_ensemble(members: int, state: int, sensors: int) -> None:
    _check_memory(
        8 * _ENSEMBLE_COPIES * members * (state + sensors),
        f"{members:,} members with {state:,} state components and {sensors:,} sensors",
        "Use fewer members.",
    )


def check_result(cycles: int, row: int, folder: Path | None) -> None:
    """A result is held twice while it is joined: in memory, or in `folder` if there is one."""
    size, what = 2 * cycles * row, f"{cycles:,} cycles"
    if folder is None:
        _check_memory(size, what, "Give an output file, or run fewer cycles.")
    elif size > (disk := shutil.disk_usage(folder).total):
        raise InputError(
            f"{what} need about {_bytes(size)} in {folder}, whose disk holds "
            f"{_bytes(disk)}. Run fewer cycles, or choose another place."
        )


def memory_limit() -> int:
    """The bytes that this process may use: the machine's, or less under a container's limit."""
    limit: int = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS") and (own := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limit = min(limit, own)
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (text := container.read_text().strip()).isdigit():
        limit = min(limit, int(text))
    return limit


def _check_memory(size: int, what: str, remedy: str) -> None:
    if size > (limit := memory_limit()):
        raise InputError(
            f"{what} need about {_bytes(size)} of memory, and this machine has "
            f"{_bytes(limit)}. {remedy}"
        )


def _bytes(size: int) -> str:
    from rich.filesize import decimal

    return decimal(size) if size < 1e9 else f"{size / 1e9:,.1f} GB"
