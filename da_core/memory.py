"""How much memory there is, and refusing what needs more."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from da_core.errors import InputError


def memory_limit() -> int:
    """The bytes that this process may use: the machine's, or a container's or a job's limit."""
    limit: int = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS") and (own := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limit = min(limit, own)
    return min([limit, *cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def cgroup_limits(membership: Path, mounted: Path) -> Iterator[int]:
    """The limits on this process's control group and on those above it, in either version.

    Slurm limits the job, which lies above the group of the task. A container sees only its own
    group, at the top, whatever path `membership` names.
    """
    for line in _text(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name, path = "memory.limit_in_bytes" if controllers else "memory.max", PurePosixPath(group)
        for folder in (path, *path.parents):
            if (text := _text(mounted / controllers / folder.relative_to("/") / name)).isdigit():
                yield int(text)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def check_memory(size: int, what: str, remedy: str) -> None:
    if size > (limit := memory_limit()):
        raise InputError(
            f"{what} need about {in_bytes(size)} of memory, and this machine has "
            f"{in_bytes(limit)}. {remedy}"
        )


def in_bytes(size: int) -> str:
    from rich.filesize import decimal

    return decimal(size) if size < 1e9 else f"{size / 1e9:,.1f} GB"
