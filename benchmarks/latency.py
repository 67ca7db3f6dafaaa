"""How long a user waits: for one cycle on live readings, and for the command to start."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.measure import figure, in_turn, table, typical
from da_core import AnalysisScheme, Array, Filter, Observation
from da_plugins.lowrank import ExtendedKalman, HybridEnKF

ELLIDA = str(Path(sys.executable).with_name("ellida"))
CLOCKS = "Wall clock", "CPU time"  # They part on a busy machine.


def sections(options: Namespace) -> Iterator[str]:
    case = cases.five_vortices(members=10, cycles=12_000)
    rows = []
    for name, scheme in {"Hybrid": HybridEnKF(), "Kalman filter": ExtendedKalman()}.items():
        x = np.concatenate(in_turn(min(options.repeats, 3), partial(_live, case, scheme))[0])
        quantiles = np.percentile(x, [50, 99, 99.9, 100])
        rows.append([name, *map(figure, 1e6 * quantiles), figure(1 / x.mean())])
    header = ["Scheme", "Median, µs", "99%, µs", "99.9%, µs", "Longest, µs", "Readings a second"]
    yield table("Live cycles: five vortices, with 10 members", header, rows)
    run = ["run", "vortex.five-vortices", "--out", "tracks.nc", "--figure", "tracks.png"]
    helps = np.array(in_turn(options.repeats, lambda: _command(["--help"]))[0])
    with tempfile.TemporaryDirectory() as cache:
        first, later = (_command(run, NUMBA_CACHE_DIR=cache) for _ in range(2))
    rows = [
        ["`ellida --help`", *map(typical, helps.T)],
        ["The README's first run, compiling", *map(figure, first)],
        ["The same again", *map(figure, later)],
    ]
    yield table("Commands", ["Command", *(f"{clock}, s" for clock in CLOCKS)], rows)


def _live(case: cases.Case, scheme: AnalysisScheme) -> Array:
    """The CPU time from each reading's arrival to its estimate."""
    loop, seconds = Filter(case.model, scheme, case.ensemble), np.empty(len(case.observations))
    for index, reading in enumerate(case.observations):
        start = time.process_time()
        loop.step(Observation(reading.time, reading.values, reading.operator, reading.noise))
        seconds[index] = time.process_time() - start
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
