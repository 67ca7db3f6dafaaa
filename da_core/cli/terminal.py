"""Progress bars and tables."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 5.0


@contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int | None], None]]:
    """A function of (done, total) that moves a bar on standard error, if that is a terminal.

    A slow component may log what it is doing to `ellida.progress`. That is shown beside the bar, or
    with no terminal, as a line every few seconds.
    """
    if not sys.stderr.isatty():
        with _listening(lambda text: print(text, file=sys.stderr, flush=True), _QUIET_SECONDS):
            yield lambda done, total: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn(unit),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("{task.fields[doing]}", markup=False),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=None, doing="")
        with _listening(lambda text: bar.update(task, doing=text), 0.0):
            yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _listening(show: Callable[[str], None], pause: float) -> Iterator[None]:
    class Listener(logging.Handler):
        last = time.monotonic()

        def emit(self, record: logging.LogRecord) -> None:
            if time.monotonic() - self.last >= pause:
                self.last = time.monotonic()
                show(record.getMessage())

    logger, listener = logging.getLogger("ellida.progress"), Listener()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(listener)
    try:
        yield
    finally:
        logger.removeHandler(listener)
        logger.setLevel(level)


def shown(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.3g}" if abs(value) < 100 else f"{value:.5g}"
    return str(value)


def aligned(rows: Sequence[Sequence[Any]], indent: str = "  ") -> str:
    """Rows as columns of text."""
    cells = [[shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(indent + line for line in lines)
