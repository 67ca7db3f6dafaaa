"""Clocks, turns and tables."""

import math
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

Sample = TypeVar("Sample")


def settle_allocator() -> None:
    """Let glibc reuse arrays of up to 30 MB, as it does in any process that has freed one.

    Until then it maps each large temporary anew. That would slow the NumPy baselines far more
    than Ellida, and by an amount that depends on the order of the parts.
    """
    np.empty(30_000_000, np.uint8)


def cpu_seconds(work: Callable[[], object], calls: int = 1) -> float:
    """The process's CPU time for one call."""
    start = time.process_time()
    for _ in range(calls):
        work()
    return (time.process_time() - start) / calls


def stopwatch(work: Callable[[], object], seconds: float = 0.03) -> Callable[[], float]:
    """A function that times one call of `work`, from as many as take about `seconds`."""
    work()
    calls = math.ceil(seconds / max(cpu_seconds(work), 1e-6))
    return lambda: cpu_seconds(work, calls)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that Python, NumPy and numba held for `work` at one time."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_turn(repeats: int, *sides: Callable[[], Sample]) -> list[list[Sample]]:
    """Each side's samples. The sides alternate, and a first turn that warms them up is dropped."""
    turns = [[side() for side in sides] for _ in range(repeats + 1)]
    return [list(samples) for samples in zip(*turns[1:], strict=True)]


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    decimals = 2 - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def typical(samples: Iterable[float], unit: float = 1.0) -> str:
    """The median, in `unit`."""
    return figure(statistics.median(samples) / unit)


def scatter(samples: Sequence[float], unit: float = 1.0) -> str:
    """The median, with the range in brackets."""
    low, high = figure(min(samples) / unit), figure(max(samples) / unit)
    return f"{typical(samples, unit)} ({low}–{high})"


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    """The scatter of the ratios within each turn."""
    return scatter([a / b for a, b in zip(above, below, strict=True)])


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table under a heading. All columns but the first are set to the right."""
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
