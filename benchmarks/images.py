"""How `invert` and the frames grow from their usual size to ten times that."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.measure import figure, peak_bytes, table
from da_core import Experiment, MatrixOperator, run
from da_plugins.inverse import FieldPrior, invert

Work = Callable[[], object]


def sections(options: Namespace) -> Iterator[str]:
    header = ["Case", "Seconds", "Over the first", "MB"]
    yield table(
        "`invert`: a field with sharp edges, and nothing stated",
        header,
        _rows(
            {
                "1,024 unknowns, 120 readings": field(32, 120),
                "10,201 unknowns": field(101, 120),
                "1,200 readings": field(32, 1200),
            }
        ),
    )
    yield table(
        "`elliptic.frames`: a simulated chest",
        header,
        _rows(
            {
                "60 frames": frames({}),
                "600 frames": frames({"twin.stop": 120.0}),
                "ten times the nodes": frames({"mesh.spacing": 0.025}),
            }
        ),
    )


def field(side: int, sensors: int) -> Work:
    """The README's problem, on a grid of `side` × `side` points."""
    rng = np.random.default_rng(0)
    points = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j].reshape(2, -1).T
    truth = 1.5 * (np.hypot(*(points - 0.4).T) < 0.25) - 1.0 * (points[:, 0] > 0.8)
    squares = ((rng.uniform(size=(sensors, 1, 2)) - points) ** 2).sum(axis=2)
    blur = np.exp(-squares / 0.01) * (14 / side) ** 2
    readings = blur @ truth + rng.normal(0, 0.1, sensors)
    return lambda: invert(MatrixOperator(blur), FieldPrior(points), readings, truth=truth)


def frames(settings: dict[str, float]) -> Work:
    return partial(run, Experiment.load("elliptic.frames", settings))


def _rows(works: dict[str, Work]) -> Iterator[list[str]]:
    """Each is run twice. The first run gives the memory, and compiles."""
    first = None
    for label, work in works.items():
        peak, start = peak_bytes(work), time.process_time()
        work()
        seconds = time.process_time() - start
        first = first or seconds
        yield [label, figure(seconds), figure(seconds / first), figure(peak / 1e6)]
