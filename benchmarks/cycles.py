"""Whole cycles of the paper's two filters, against the NumPy yardstick script."""

import runpy
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from benchmarks import cases
from benchmarks.measure import cpu_seconds, in_turn, ratio, table, typical
from da_plugins.enkf import StochasticEnKF
from da_plugins.lowrank import LREnKF

MEMBERS = 50

# As in the yardstick: the sampled noise covariance, and every member's Jacobian in every cycle.
SCHEMES = {
    "sEnKF": StochasticEnKF(noise_covariance="sampled"),
    "LREnKF": LREnKF(energy=0.99, noise_covariance="sampled"),
}

# The label, the case, the scheme, and the cycles in a turn for Ellida and for the yardstick.
ROWS = [
    ("5 vortices", "five_vortices", "sEnKF", 3000, 300),
    ("5 vortices", "five_vortices", "LREnKF", 1500, 100),
    ("49 blobs", "patch", "sEnKF", 800, 25),
    ("49 blobs", "patch", "LREnKF", 150, 10),
]


def sections(options: Namespace) -> Iterator[str]:
    header = ["Case", "Ellida, µs", "Yardstick, µs", "Times as fast"]
    yardstick = runpy.run_path(str(options.yardstick))
    rows = [
        [f"{label}, {scheme}", *_cells(yardstick, options.repeats, name, scheme, *cycles)]
        for label, name, scheme, *cycles in ROWS
    ]
    yield table(f"One cycle with {MEMBERS} members", header, rows)


def _cells(yardstick: Any, repeats: int, name: str, scheme: str, *cycles: int) -> list[str]:
    case = getattr(cases, name)(MEMBERS, cycles[0])

    def ours() -> float:
        return cpu_seconds(lambda: case.run(SCHEMES[scheme])) / cycles[0]

    def theirs() -> float:
        timed = yardstick["milliseconds_per_cycle"]
        return 1e-3 * float(timed(yardstick[name](), scheme.lower(), MEMBERS, cycles[1]))

    fast, slow = in_turn(repeats, ours, theirs)
    return [typical(fast, 1e-6), typical(slow, 1e-6), ratio(slow, fast)]
