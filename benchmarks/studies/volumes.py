"""The error of `elliptic.ground`'s image under a grid of electrodes, where the ground is known.

python -m benchmarks.studies.volumes [NAME …] [--grid 14 9] [--keep FOLDER]

The surveys are dipole-dipole along both axes, with 2% noise, and are simulated on a finer grid.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from benchmarks.measure import figure, table
from benchmarks.studies.grounds import blobs
from da_core import Experiment, run
from da_plugins.elliptic import FieldSurvey
from da_plugins.elliptic.currents.grid import grid_around, lattice
from da_plugins.elliptic.currents.solver import Solver

SPACING = 2.5
# ln(resistivity / 100 Ω·m), for x and y from the middle of the grid, the depth, and a random field.
GROUNDS: dict[str, Callable[..., np.ndarray]] = {
    "blocks": lambda x, y, d, wavy: (
        1.6
        * np.sign(np.sin(x / 6))
        * (abs(np.sin(x / 6) * np.cos(y / 7)) > 0.7)
        * (abs(d - 2.5) < 1.5)
    ),
    "bedrock": lambda x, y, d, wavy: 2.0 * (d > 3 + 1.2 * np.sin(x / 7) + 0.6 * np.cos(y / 5)),
    "smooth": lambda x, y, d, wavy: 0.6 * wavy,
    "dyke": lambda x, y, d, wavy: (
        0.7 * (d < 1) - 1.5 * (abs(x - 0.6 * y - 0.5 * d) < 2.5) * (d > 1)
    ),
    "deep": lambda x, y, d, wavy: 0.1 * wavy - 1.5 * (d > 6),
    "clay": lambda x, y, d, wavy: 0.2 * wavy - 1.6 * (abs(d - 3.2 - x / 10) < 1),
    "pit": lambda x, y, d, wavy: 1.0 - 2.2 * (d < 5.5 - ((x - 2) ** 2 + y**2) / 10),
    "cave": lambda x, y, d, wavy: 2.5 * (np.hypot(y - x / 3, d - 5) < 2) - 0.8 * (d < 1.5),
    "step": lambda x, y, d, wavy: 0.15 * wavy + 1.3 * (d > np.where(x + y > 2, 2.0, 7.0)),
    # The rest played no part in choosing the method's constants.
    "channel": lambda x, y, d, wavy: 1.8 * (d < 5 * np.exp(-((x + y - 2) ** 2) / 40)) - 0.8,
    "folds": lambda x, y, d, wavy: 1.1 * np.sin((d + 1.5 * np.cos(x / 5 + y / 9)) / 1.5),
    "tank": lambda x, y, d, wavy: (
        0.3 * wavy - 2 * (abs(x) < 4) * (abs(y - 1) < 3) * (abs(d - 5) < 2)
    ),
    "weathered": lambda x, y, d, wavy: 2.5 / (1 + np.exp(4 + wavy - d)),
}


def logs_at(name: str, points: np.ndarray) -> np.ndarray:
    wavy = blobs(points * [1, 1, 2], 6.0, np.random.default_rng(2))
    return np.log(100) + GROUNDS[name](*points.T, wavy)


def write(path: Path, name: str, shape: tuple[int, int], refine: float) -> None:
    """A survey of that ground, by so many electrodes along each axis."""
    electrodes = lattice([SPACING * (np.arange(n) - (n - 1) / 2) for n in (*shape, 1)])
    numbers = 1 + np.arange(len(electrodes)).reshape(shape)
    rows = np.array(
        [
            line[[a, a + 1, a + n + 1, a + n + 2]]
            for line in (*numbers, *numbers.T)
            for n in range(1, 7)
            for a in range(len(line) - n - 2)
        ]
    )
    grid = grid_around(FieldSurvey(electrodes, rows), refine)
    inside = (lattice([t[:-1] + s * np.diff(t) for t in grid.ticks]) for s in (0.2, 0.5, 0.8))
    logs = np.mean([logs_at(name, points) for points in inside], axis=0)
    resistances = Solver(grid, 2, -sparse.eye_array(len(logs), format="csr")).resistances(logs)
    resistances *= np.random.default_rng(0).lognormal(0, 0.02, len(rows))
    lines = [len(electrodes), "#x y z", *(f"{x} {y} 0" for x, y, _ in electrodes)]
    lines += [len(rows), "#a b m n r"]
    lines += [f"{a} {b} {m} {n} {r:.6g}" for (a, b, m, n), r in zip(rows, resistances, strict=True)]
    path.write_text("\n".join(map(str, lines)) + "\n")


def scores(name: str, file: Path) -> list[str]:
    """The error and the share in the 90% band, in the upper and lower half of the image."""
    began = time.process_time()
    result = run(Experiment.load("elliptic.ground", {"observations.file": str(file)}))
    row, nodes = [name, figure(time.process_time() - began)], result["mesh_nodes"].values
    reach, bottom = result["electrode_points"].values.max(axis=0), -nodes[:, 2].min()
    for depths in np.split(np.linspace(0, bottom, 21)[:-1] + bottom / 40, 2):
        points = lattice([*(np.arange(0.3 - r, r) for r in reach[:2]), depths])
        nearest = KDTree(nodes).query(points * [1, 1, -1])[1]
        misses = result["mean"].values[0, nearest] - logs_at(name, points)
        inside = np.abs(misses) < 1.645 * result["spread"].values[0, nearest]
        row += [figure(np.sqrt(np.mean(misses**2))), f"{inside.mean():.0%}"]
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default all")
    parser.add_argument("--grid", type=int, nargs=2, default=[14, 9], help="electrodes")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the surveys for reuse")
    options, rows = parser.parse_args(), []
    run(Experiment.load("elliptic.ground", {"survey.electrodes": 8}))  # This loads the kernels.
    with tempfile.TemporaryDirectory() as folder:
        for name in options.names or GROUNDS:
            file = Path(options.keep or folder, "{}-{}x{}.ohm".format(name, *options.grid))
            if not file.is_file():
                write(file, name, options.grid, 3 if np.prod(options.grid) < 200 else 1.5)
            rows.append(scores(name, file))
    header = ["Ground", "CPU, s", "Error above", "In 90%", "Error below", "In 90%"]
    print(table("Images of known ground in three dimensions", header, rows))


if __name__ == "__main__":
    main()
