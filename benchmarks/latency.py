"""How long a user waits: for one cycle on live readings, and for the command to start."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.measure import figure, in_turn, table, typical
from da_core import Array, Filter, Observation
from da_plugins.lowrank import HybridEnKF

ELLIDA = str(Path(sys.executable).with_name("ellida"))
CLOCKS = "Wall clock", "CPU time"  # They part on a busy machine.


def sections(options: Namespace) -> Iterator[str]:
    case = cases.five_vortices(members=10, cycles=12_000)
    cycles = np.concatenate(in_turn(min(options.repeats, 3), lambda: _live(case))[0])
    yield table(
        "Live cycles: the hybrid with 10 members on five vortices",
        ["Clock", "Median, µs", "99%, µs", "99.9%, µs", "Longest, µs", "Readings a second"],
        [
            [clock, *map(figure, 1e6 * np.percentile(x, [50, 99, 99.9, 100])), figure(1 / x.mean())]
            for clock, x in zip(CLOCKS, cycles.T, strict=True)
        ],
    )
    run = ["run", "vortex.five-vortices"]
    helps = np.array(in_turn(options.repeats, lambda: _command(["--help"]))[0])
    with tempfile.TemporaryDirectory() as cache:
        first, later = (_command(run, NUMBA_CACHE_DIR=cache) for _ in range(2))
    rows = [
        ["`ellida --help`", *map(typical, helps.T)],
        [f"`ellida {' '.join(run)}`, compiling", *map(figure, first)],
        ["The same again", *map(figure, later)],
    ]
    yield table("Commands", ["Command", *(f"{clock}, s" for clock in CLOCKS)], rows)


def _live(case: cases.Case) -> Array:
    """The time from each reading's arrival to its estimate, on both clocks: (cycles, 2)."""
    loop = Filter(case.model, HybridEnKF(), case.ensemble)
    seconds = np.empty((len(case.observations), 2))
    for row, reading in zip(seconds, case.observations, strict=True):
        cpu, wall = time.process_time(), time.perf_counter()
        loop.step(Observation(reading.time, reading.values, reading.operator, reading.noise))
        row[:] = time.perf_counter() - wall, time.process_time() - cpu
    return seconds


def _command(arguments: list[str], **variables: str) -> tuple[float, float]:
    command, environment = [ELLIDA, *arguments], os.environ | variables
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = _childrens_seconds(), time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - wall, _childrens_seconds() - cpu


def _childrens_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
