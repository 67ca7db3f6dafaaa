"""How `invert`, a 3-D survey and the frames grow from their usual size to ten times that."""

import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import figure, peak_bytes, table
from benchmarks.studies import volumes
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
                "12,000 readings": field(32, 12000),
            }
        ),
    )
    with tempfile.TemporaryDirectory() as folder:
        surveys = {
            "126 electrodes, 753 readings": survey(Path(folder, "usual.ohm"), (14, 9)),
            "792 electrodes, 7,590 readings": survey(Path(folder, "large.ohm"), (36, 22)),
        }
        yield table("`elliptic.ground`: blocks under a grid", header, _rows(surveys))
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


def survey(file: Path, shape: tuple[int, int]) -> Work:
    volumes.write(file, "blocks", shape, refine=1.3)
    return lambda: run(Experiment.load("elliptic.ground", {"observations.file": str(file)}))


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
