"""How much memory there is, and refusing what needs more."""

from pathlib import Path

import psutil

from da_core.errors import InputError


def memory_limit() -> int:
    """The bytes that this process may use: the machine's, or less under a container's limit."""
    limit: int = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS") and (own := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limit = min(limit, own)
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (text := container.read_text().strip()).isdigit():
        limit = min(limit, int(text))
    return limit


def check_memory(size: int, what: str, remedy: str) -> None:
    if size > (limit := memory_limit()):
        raise InputError(
            f"{what} need about {in_bytes(size)} of memory, and this machine has "
            f"{in_bytes(limit)}. {remedy}"
        )


def in_bytes(size: int) -> str:
    from rich.filesize import decimal

    return decimal(size) if size < 1e9 else f"{size / 1e9:,.1f} GB"
