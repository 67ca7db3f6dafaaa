"""How time and memory grow with members, sensors, vortices, sites, mesh size and unknowns."""

import math
import statistics
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks import cases
from benchmarks.measure import figure, in_turn, peak_bytes, stopwatch, table
from da_core import (
    AnalysisScheme,
    Filter,
    GaussianNoise,
    Observation,
    ObservationOperator,
    simulate,
)
from da_plugins.elliptic import Impedance, Protocol, disc
from da_plugins.enkf import ETKF, StochasticEnKF
from da_plugins.lorenz import Lorenz96, Sites
from da_plugins.lowrank import HybridEnKF, LREnKF

SCHEMES = {"sEnKF": StochasticEnKF(), "LREnKF": LREnKF(), "Hybrid": HybridEnKF()}

Work = Callable[[], object]


def sections(options: Namespace) -> Iterator[str]:
    measure = partial(_growth, repeats=min(options.repeats, 3))
    by_members = {n: _cycles(cases.patch(n, 1)) for n in (10, 50, 200, 1000)}
    yield measure("Members, with 49 blobs and 24 sensors", "Members", by_members)
    by_sensors = {n: _cycles(cases.five_vortices(20, 1, n)) for n in (10, 100, 1000, 10_000)}
    yield measure("Sensors, with 5 vortices and 20 members", "Sensors", by_sensors)
    by_vortices = {n: _cycles(cases.cloud(n, 20, 1)) for n in (5, 50, 200, 500, 2000)}
    yield measure("Vortices, with 24 sensors and 20 members", "Vortices", by_vortices)
    by_sites = {n: _lorenz(n) for n in (750, 3000, 12_000)}
    yield measure("Lorenz 96 with every site read: two cycles of 20 members", "Sites", by_sites)
    by_nodes = dict(_tank(spacing) for spacing in (0.16, 0.08, 0.04, 0.02))
    yield measure("Mesh size, for one state of a tank with 2356 readings", "Nodes", by_nodes)
    by_unknowns = {n: _matrix_free(n) for n in (10_000, 30_000, 100_000)}
    yield measure("Unknowns, matrix-free, with 1000 sensors and 20 members", "State", by_unknowns)


def _cycles(case: cases.Case) -> dict[str, Work]:
    """A new filter's first cycle, so that every call meets the same problem."""

    def cycle(scheme: AnalysisScheme) -> None:
        Filter(case.model, scheme, case.ensemble).step(case.observations[0])

    return {name: partial(cycle, scheme) for name, scheme in SCHEMES.items()}


def _lorenz(size: int) -> dict[str, Work]:
    model, rng, noise = Lorenz96(size), np.random.default_rng(0), GaussianNoise(std=1.0)
    start = model.forecast(rng.normal(8, 1, (1, size)), 0, 5, rng)[0]
    observations = list(simulate(model, Sites(model), noise, start, [0.05, 0.1])[0])
    ensemble = start + rng.standard_normal((20, size))

    def cycles(scheme: AnalysisScheme) -> None:
        loop = Filter(model, scheme, ensemble)
        for observation in observations:
            loop.step(observation)

    schemes = {"ETKF": ETKF(), "Blend": HybridEnKF(weight=0.5), "Hybrid": HybridEnKF()}
    return {name: partial(cycles, scheme) for name, scheme in schemes.items()}


def _tank(spacing: float) -> tuple[int, dict[str, Work]]:
    mesh, rng = disc(spacing=spacing, electrodes=32), np.random.default_rng(0)
    operator, nodes = Impedance(mesh, Protocol()), int(mesh.nvertices)

    def state() -> np.ndarray:
        return rng.normal(0, 0.1, (1, nodes))  # A new one each time, which no cache can serve.

    return nodes, {
        "Readings": lambda: operator.observe(state(), 0.0),
        "Jacobian": lambda: operator.jacobian(state(), 0.0),
    }


class _Smoothing(ObservationOperator):
    """1000 sensors that each feel the whole state. It offers no Jacobian, only its products."""

    def __init__(self, size: int, blocks: int = 500) -> None:
        means = csr_array(
            (np.full(size, blocks / size), (np.arange(size) * blocks // size, np.arange(size)))
        )
        offsets = np.linspace(0, 1, 1000)[:, None] - np.linspace(0, 1, blocks)
        self._linear = aslinearoperator(1 / np.hypot(offsets, 0.1) / blocks) @ aslinearoperator(
            means
        )

    def observe(self, ensemble: np.ndarray, time: float) -> np.ndarray:
        return (self._linear @ ensemble.T).T

    def linearize(self, state: np.ndarray, time: float) -> LinearOperator:
        return self._linear


def _matrix_free(size: int) -> dict[str, Work]:
    rng = np.random.default_rng(0)
    # The noise shrinks as the blocks' means do, so that every size poses the same problem.
    noise = GaussianNoise(std=0.1 / math.sqrt(size))
    observation = Observation(0.0, np.zeros(1000), _Smoothing(size), noise)
    arguments = rng.standard_normal((20, size)), observation, rng
    schemes = {"LREnKF": LREnKF(matrix_free=True), "Hybrid": HybridEnKF(matrix_free=True)}
    return {name: partial(scheme.update, *arguments) for name, scheme in schemes.items()}


def _growth(title: str, label: str, sizes: dict[int, dict[str, Work]], repeats: int) -> str:
    """A row for each size, and the power of the size that fits the last two."""
    measured = {size: _costs(list(works.values()), repeats) for size, works in sizes.items()}
    *_, (small, low), (large, high) = measured.items()
    powers = [math.log(b / a) / math.log(large / small) for a, b in zip(low, high, strict=True)]
    rows = [[f"{size:,}", *map(figure, costs)] for size, costs in measured.items()]
    header = [f"{name}, {unit}" for unit in ("ms", "MB") for name in sizes[large]]
    return table(title, [label, *header], [*rows, ["power", *(f"{x:.1f}" for x in powers)]])


def _costs(works: Sequence[Work], repeats: int) -> list[float]:
    seconds = in_turn(repeats, *map(stopwatch, works))
    return [1e3 * statistics.median(x) for x in seconds] + [peak_bytes(w) / 1e6 for w in works]
