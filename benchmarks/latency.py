"""How long a user waits: for one cycle on live readings, and for the command to start."""

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.measure import figure, in_turn, scatter, table
from da_core import Filter, Observation
from da_plugins.lowrank import HybridEnKF

ELLIDA = str(Path(sys.executable).with_name("ellida"))


def sections(options: Namespace) -> Iterator[str]:
    case = cases.five_vortices(members=10, cycles=12_000)
    cycles = np.concatenate(in_turn(min(options.repeats, 3), lambda: _live(case))[0])
    percentiles = [figure(1e6 * x) for x in np.percentile(cycles, [50, 99, 99.9, 100])]
    yield table(
        "Live cycles: the hybrid with 10 members on five vortices, wall clock",
        ["Median, µs", "99%, µs", "99.9%, µs", "Longest, µs", "Readings a second"],
        [[*percentiles, figure(1 / cycles.mean())]],
    )
    run = ["run", "vortex.five-vortices"]
    helps = in_turn(options.repeats, lambda: _command(["--help"]))[0]
    with tempfile.TemporaryDirectory() as cache:
        first, later = (_command(run, NUMBA_CACHE_DIR=cache) for _ in range(2))
    rows = [
        ["`ellida --help`", scatter(helps)],
        [f"`ellida {' '.join(run)}`, compiling", figure(first)],
        ["The same again", figure(later)],
    ]
    yield table("Commands, wall clock", ["Command", "Seconds"], rows)


def _live(case: cases.Case) -> list[float]:
    """The time from each reading's arrival to its estimate."""
    loop, seconds = Filter(case.model, HybridEnKF(), case.ensemble), []
    for reading in case.observations:
        start = time.perf_counter()
        loop.step(Observation(reading.time, reading.values, reading.operator, reading.noise))
        seconds.append(time.perf_counter() - start)
    return seconds


def _command(arguments: list[str], **variables: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start, environment = time.perf_counter(), os.environ | variables
        command = [ELLIDA, *arguments]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - start
