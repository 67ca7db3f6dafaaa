"""The figures of docs/long-runs.md: what one run gains from workers.

    python -m benchmarks.workers [cores] [sleep] [overhead]

`cores` needs two idle cores. It and `sleep` go by the wall clock, and `overhead` by CPU time.
"""

import logging
import os
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

for _name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_name}_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402

import da_core as da  # noqa: E402
from benchmarks.measure import figure, table  # noqa: E402
from da_plugins.enkf import ETKF  # noqa: E402

STATE, SENSORS = 1000, 100


class Costly(da.StateSpaceModel):
    """Each member takes `seconds`: of the processor if it is `busy`, or else asleep."""

    def __init__(self, seconds: float, busy: bool = False) -> None:
        self.seconds, self.busy = seconds, busy

    def forecast(self, ensemble: Any, start: float, stop: float, rng: Any) -> Any:
        end = time.process_time() + self.seconds * len(ensemble)
        while self.busy and time.process_time() < end:
            sum(range(1000))
        if self.seconds and not self.busy:
            time.sleep(self.seconds * len(ensemble))
        return 0.9 * ensemble + 0.1 * rng.standard_normal(ensemble.shape)


class Timing(NamedTuple):
    first: float  # The first cycle, in which the workers start.
    later: float  # The mean of the others.


def timed(
    model: Costly, members: int, cycles: int, clock: Callable[[], float], **place: Any
) -> Timing:
    rng = np.random.default_rng(0)
    operator, noise = da.MatrixOperator(rng.normal(size=(SENSORS, STATE))), da.GaussianNoise(std=10)
    ensemble, marks = rng.normal(size=(members, STATE)), [clock()]
    with da.Filter(model, ETKF(), ensemble, **place) as loop:
        for cycle in range(1, cycles + 1):
            loop.step(da.Observation(cycle, np.zeros(SENSORS), operator, noise))
            marks.append(clock())
    return Timing(marks[1] - marks[0], (marks[-1] - marks[1]) / (cycles - 1))


def gain(title: str, alone: float, spread: Timing, workers: int, cycles: int) -> str:
    """`alone` is a cycle's time without workers."""
    whole = (spread.first + (cycles - 1) * spread.later) / cycles
    rows = [
        [name, figure(seconds), figure(alone / seconds), f"{alone / seconds / workers:.0%}"]
        for name, seconds in (
            ("After the first", spread.later),
            (f"All {cycles}, with the workers' start", whole),
        )
    ]
    header = ["Cycles", f"Seconds each, against {figure(alone)}", "Speed-up", "Efficiency"]
    return table(title, header, rows)


def cores() -> str:
    model = Costly(0.1, busy=True)
    alone = timed(model, 20, 4, time.perf_counter).later
    spread = timed(model, 20, 12, time.perf_counter, workers=2)
    return gain("20 members that compute for 0.1 s, on 2 workers", alone, spread, 2, 12)


def sleep() -> str:
    alone = 64 + timed(Costly(0), 64, 4, time.perf_counter).later
    spread = timed(Costly(1), 64, 10, time.perf_counter, workers=32)
    return gain("64 members that sleep for 1 s, on 32 workers", alone, spread, 32, 10)


def overhead() -> str:
    """Each member is a task of its own, as on a large cluster. Dask's scheduler is counted too."""
    from distributed import LocalCluster

    def per_member(**place: Any) -> float:
        began = time.process_time()
        time.sleep(3)
        idle = (time.process_time() - began) / 3  # Dask's heartbeats go on with no work.

        def clock() -> float:
            return time.process_time() - idle * time.perf_counter()

        spread = timed(Costly(0.025), 8, 40, clock, **place).later
        return (spread - timed(Costly(0), 8, 40, time.process_time).later) / 8

    costs = {"Processes": per_member(workers=2)}
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **options
    ) as cluster:
        costs["Dask"] = per_member(scheduler=cluster.scheduler_address)
    sizes = np.array([8, 32, 128, 512, 2048, 8192])
    updates = np.array([timed(Costly(0), size, 3, time.process_time).later for size in sizes])

    def limit(cost: float, seconds: float) -> str:
        """The workers, with a member each, at which the serial part takes as long as a member."""
        serial = np.log(updates + cost * sizes)
        size = np.exp(np.interp(np.log(seconds), serial, np.log(sizes), np.nan, np.inf))
        return (
            f"over {sizes[-1]:,}"
            if size == np.inf
            else "under 8"
            if np.isnan(size)
            else figure(size)
        )

    rows = [
        [name, figure(1e3 * cost), *(limit(cost, seconds) for seconds in (0.1, 1, 10))]
        for name, cost in ({"The update alone": 0.0} | costs).items()
    ]
    header = ["", "Overhead per member, ms", *(f"Limit for {s} s a member" for s in (0.1, 1, 10))]
    return table(f"The ETKF with {STATE:,} unknowns and {SENSORS} sensors", header, rows)


PARTS = {part.__name__: part for part in (cores, sleep, overhead)}

if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in PARTS]:
        sys.exit(f"There is no part {unknown[0]}. Choose from: {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        print(f"{PARTS[name]()}\n", flush=True)
