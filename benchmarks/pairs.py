"""The pair kernel's rate, beside what the processor's arithmetic allows."""

import os
import statistics
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.measure import figure, in_turn, ratio, scatter, stopwatch, table
from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex import VortexModel
from da_plugins.vortex.kernels.lanes import WIDTH, gather, pair
from da_plugins.vortex.kernels.lanes import scatter as store

ROUNDS = 200_000
MEMBERS = 48  # Whole blocks of lanes.

# The inner loop of `_induce_wall_vortices` yields four interactions from one division and this
# many multiplications, fused or not. Its additions have units of their own on most processors.
INTERACTIONS, MULTIPLICATIONS = 4, 15


@kernel()
def _multiply(values: Array) -> None:
    """Twelve independent chains of multiply-adds, enough to hide their latency."""
    x = gather(values, 0, 0)
    a, b, c = pair(x, x + 1), pair(x + 2, x + 3), pair(x + 4, x + 5)
    d, e, f = pair(x + 6, x + 7), pair(x + 8, x + 9), pair(x + 10, x + 11)
    step = pair(x, x)
    for _ in range(ROUNDS):
        a, b, c = a * x + step, b * x + step, c * x + step
        d, e, f = d * x + step, e * x + step, f * x + step
    total = a + b + c + d + e + f
    store(values, 0, 1, total.real + total.imag)


@kernel()
def _divide(values: Array) -> None:
    """Six independent chains of divisions."""
    x = gather(values, 0, 0)
    a, b, c, d, e, f = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6
    for _ in range(ROUNDS):
        a, b, c, d, e, f = 1.0 / a, 1.0 / b, 1.0 / c, 1.0 / d, 1.0 / e, 1.0 / f
    store(values, 0, 1, a + b + c + d + e + f)


def sections(options: Namespace) -> Iterator[str]:
    values, sizes = np.full((WIDTH, 2), 0.7), (5, 49, 200, 2000)
    probes = stopwatch(lambda: _multiply(values)), stopwatch(lambda: _divide(values))
    multiply, divide, *steps = in_turn(
        options.repeats, *probes, *(stopwatch(_step(n)) for n in sizes)
    )
    multiplications = 12 * WIDTH * ROUNDS / min(multiply)
    divisions = 6 * WIDTH * ROUNDS / min(divide)
    bound = INTERACTIONS * min(multiplications / MULTIPLICATIONS, divisions)
    rows = []
    for size, seconds in zip(sizes, steps, strict=True):
        rates = [MEMBERS * size * (2 * size - 1) / x for x in seconds]
        rows.append([size, scatter(rates, 1e9), f"{statistics.median(rates) / bound:.0%}"])
    header = ["Vortices", "10⁹ interactions a second", "Share of the bound"]
    yield table(f"The pair kernel: one Euler step beside a wall, {MEMBERS} members", header, rows)
    yield (
        f"One core does {figure(multiplications / 1e9)} × 10⁹ multiply-adds or "
        f"{figure(divisions / 1e9)} × 10⁹ divisions a second, which bounds the rate at "
        f"{figure(bound / 1e9)} × 10⁹."
    )
    step, cores = _step(sizes[-1]), os.cpu_count() or 1
    one, every = in_turn(
        options.repeats, lambda: _wall_time(step, 1), lambda: _wall_time(step, cores)
    )
    yield f"On {cores} threads, {sizes[-1]} vortices move {ratio(one, every)} times as fast."


def _step(vortices: int) -> Callable[[], object]:
    case, rng = cases.cloud(vortices, MEMBERS, cycles=0), np.random.default_rng(0)
    model = VortexModel(case.model.flow, step=1.0)
    return lambda: model.forecast(case.ensemble, 0.0, 1.0, rng)


def _wall_time(work: Callable[[], object], threads: int) -> float:
    with patch.dict(os.environ, OMP_NUM_THREADS=str(threads)), threadpool_limits(threads):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start
