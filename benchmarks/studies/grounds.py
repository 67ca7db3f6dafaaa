"""Write simulated surveys of known ground, for `benchmarks.studies.ground_images`.

python -m benchmarks.studies.grounds FOLDER

NAME.csv is the true section. In NAME-plain.ohm the ground does not vary across the line, and the
noise is 2%. NAME-field.ohm is solved in three dimensions. Its noise is 0.5%, but its topsoil is
patchy, its structure strikes obliquely and has bodies beside it, and its electrodes are misplaced.
The folder `changes` has such a field survey, and later ones after the changes NAME.csv.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import sparse

from da_plugins.elliptic import FieldSurvey
from da_plugins.elliptic.currents.grid import grid_around, lattice
from da_plugins.elliptic.currents.solver import Solver

X = 2.0 * np.arange(36)
SHAPES = [(0, 3 * n, n, 2 * n) for n in range(1, 12)]
SHAPES += [(a, 0, a * n + a, a * n + 2 * a) for a in (1, 3) for n in (1, 2, 3, 4)]
ROWS = np.array([np.add(row, a) for row in SHAPES for a in range(1, len(X) + 1 - max(row))])
# None of these was in view when the method's constants were chosen.
GROUNDS = {
    "channel": lambda x, d: np.where(d < 7 * np.exp(-((x - 44) ** 2) / 120), 350, 45),
    "landfill": lambda x, d: np.where(d < 1, 200, np.where((abs(x - 27) < 11) & (d < 6), 12, 140)),
    "weathered": lambda x, d: 60 * 15 ** (1 / (1 + np.exp((5 + 2 * np.sin(x / 6) - d) / 1.2))),
    "folds": lambda x, d: 100 * np.exp(1.1 * np.sin((d + 2.5 * np.cos(x / 9)) / 2.2)),
}
# Changes of ln(resistivity), where `patches` is a random field over the surface.
CHANGES = {
    "drying": lambda x, y, d, patches: (0.7 + 0.4 * patches) * np.exp(-((d / 1.6) ** 2)),
    "leak-aside": lambda x, y, d, patches: (
        0.1 * patches * (d < 1)
        - 1.5 * ((x - 22) ** 2 / 16 + (y - 4) ** 2 / 9 + (d - 2) ** 2 / 4 < 1)
    ),
    "plume": lambda x, y, d, patches: (
        0.1 * patches * (d < 1) - 1.2 * np.exp(-((x - 42) ** 2 + y**2) / 72 - (d - 5) ** 2 / 6)
    ),
    "water-table": lambda x, y, d, patches: (
        (0.3 + 0.2 * patches) * (d < 1) - 0.7 * (abs(d - 4) < 1)
    ),
}


def blobs(points: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
    """A random field of unit variance, with waves of many lengths about this one."""
    waves = rng.standard_normal((points.shape[1], 200)) / length * rng.lognormal(0, 0.5, 200)
    return np.cos(points @ waves + rng.uniform(0, 2 * np.pi, 200)).sum(axis=1) / 10


def solver_for(electrodes: np.ndarray, refine: float) -> tuple[Solver, np.ndarray]:
    """A solver whose state is ln(resistivity) in every cell, and points all over those cells."""
    grid = grid_around(FieldSurvey(electrodes, ROWS), refine)
    shares = (0.2, 0.5, 0.8)
    points = np.array([lattice([t[:-1] + s * np.diff(t) for t in grid.ticks]) for s in shares])
    points[..., 0] += X.mean()
    return Solver(grid, 2, -sparse.eye_array(points.shape[1], format="csr")), points


def write(path: Path, resistances: np.ndarray) -> None:
    lines = [len(X), "#x z", *(f"{x} 0" for x in X), len(ROWS), "#a b m n r"]
    lines += [f"{a} {b} {m} {n} {r:.6g}" for (a, b, m, n), r in zip(ROWS, resistances, strict=True)]
    path.write_text("\n".join(map(str, lines)) + "\n")


def write_changes(folder: Path, solver: Solver, points: np.ndarray, scored: np.ndarray) -> None:
    folder.mkdir(exist_ok=True)
    rng, (x, y, depth) = np.random.default_rng(1), np.moveaxis(points, -1, 0)
    aquifer = np.where(depth < 2 + x / 40, 600, np.where(depth < 8, 60, 200))
    logs = np.log(aquifer).mean(axis=0) + 0.5 * blobs(points[1], 6, rng)
    logs += 0.4 * (depth[1] < 0.9) * blobs(points[1, :, :2], 1.5, rng)
    write(folder / "first.ohm", solver.resistances(logs) * rng.lognormal(0, 0.004, len(ROWS)))
    under = np.insert(scored, 1, 0.0, axis=1)
    patches = blobs(np.vstack([points[1], under])[:, :2], 2.0, rng)
    for name, change in CHANGES.items():
        later = solver.resistances(logs + change(x, y, depth, patches[: len(logs)]).mean(axis=0))
        write(folder / f"{name}.ohm", later * rng.lognormal(0, 0.004, len(ROWS)))
        table = np.column_stack([scored * [1, -1], change(*under.T, patches[len(logs) :])])
        np.savetxt(folder / f"{name}.csv", table, "%g", ",", header="x,z,change", comments="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rng = parser.parse_args().folder, np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    plane, flat = solver_for(np.outer(X, [1, 0]), 4)
    solid, points = solver_for(np.outer(X, [1, 0, 0]), 2)
    x, y, depth = np.moveaxis(points, -1, 0)
    scored = lattice([np.arange(8.5, 62), np.arange(1.25, 11, 0.5)])
    for name, ground in GROUNDS.items():
        table = np.column_stack([scored * [1, -1], ground(*scored.T)])
        np.savetxt(folder / f"{name}.csv", table, "%g", ",", header="x,z,resistivity", comments="")
        plain = plane.resistances(np.log(ground(*np.moveaxis(flat, -1, 0))).mean(axis=0))
        write(folder / f"{name}-plain.ohm", plain * rng.lognormal(0, 0.02, len(ROWS)))

        logs = np.log(ground(x + rng.uniform(-1, 1) * y, depth)).mean(axis=0)
        logs += 0.8 * np.tanh(np.abs(y[1]) / 4) ** 2 * blobs(points[1], 6, rng)
        logs += 0.4 * (depth[1] < 0.9) * blobs(points[1, :, :2], 1.5, rng)
        true, stated = (np.outer(at, [1, 0]) for at in (X + rng.normal(0, 0.06, len(X)), X))
        moved = FieldSurvey(true, ROWS).half_space() / FieldSurvey(stated, ROWS).half_space()
        field = solid.resistances(logs) * moved
        write(folder / f"{name}-field.ohm", field * rng.lognormal(0, 0.005, len(ROWS)))
    write_changes(
        folder / "changes", solid, points, lattice([np.arange(8.5, 62), np.arange(0.25, 11, 0.5)])
    )


if __name__ == "__main__":
    main()
