"""`elliptic.frames` against one-step linear images whose settings are picked by the answer.

python -m benchmarks.studies.frames [data/frames] [--bodies 4] [--seed 100] [--peers .peers]
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from da_core import Array, Experiment, run
from da_plugins.elliptic import Channels, Tomograph, body
from da_plugins.elliptic.frames.channels import adjacent
from da_plugins.elliptic.meshes.outline import arclengths


class Images(NamedTuple):
    """For each setting of a method: (settings, frames, points) and (settings, frames, channels)."""

    images: Array
    predicted: Array
    points: Array
    areas: Array
    electrodes: Array

    def withheld_error(self, changes: Array, withheld: Array) -> float:
        errors = (self.predicted - changes)[..., withheld]
        return float(np.sqrt(np.mean(errors**2, axis=(1, 2))).min())

    def places(self, electrodes: Array, sign: float) -> Array:
        """The centre of what exceeds half of each peak, in the frame of these electrodes."""
        lifted = np.column_stack([self.electrodes, np.ones(len(electrodes))])
        fitted = np.linalg.lstsq(lifted, electrodes)[0]
        weights = sign * self.images
        weights = weights * (weights > weights.max(axis=2, keepdims=True) / 2) * self.areas
        return weights @ (self.points @ fitted[:2] + fitted[2]) / weights.sum(axis=2)


def ellida(file: Path, **settings: object) -> tuple[Images, Array, Channels, float]:
    """Also the changes, their channels, and the frames for each CPU second, all told."""
    start = time.process_time()
    table = {f"observations.{k}": v for k, v in {"file": file, **settings}.items()}
    result = run(Experiment.load("elliptic.frames", table))
    speed = result.sizes["time"] / (time.process_time() - start)
    nodes, channels = result["mesh_nodes"].values, result["sensor"].values
    found = result["mean"].values[None], result["predicted"].values[None], nodes
    geometry = _areas(nodes, result["mesh_cells"].values), result["electrode_points"].values
    quadrupoles = np.array([name.split("-") for name in channels], int)
    return Images(*found, *geometry), result["observed"].values, Channels(quadrupoles), speed


def linear(changes: Array, channels: Channels, kept: Array, outline: Array | None = None) -> Images:
    """A Gaussian prior with each of five lengths, and white noise with each of 13 weights."""
    mesh = body(channels, outline)
    operator, nodes, found = Tomograph(mesh, channels), mesh.p.T, []
    jacobian = operator.jacobian(np.zeros((1, len(nodes))), 0.0)[0]
    for length in (0.03, 0.1, 0.2, 0.4, 0.8):
        cross = jacobian[kept] @ np.exp(-cdist(nodes, nodes, "sqeuclidean") / (2 * length**2))
        gram = cross @ jacobian[kept].T
        for weight in 10.0 ** np.arange(-6, 0.1, 0.5) * gram.diagonal().mean():
            pulls = np.linalg.solve(gram + weight * np.eye(len(gram)), changes[:, kept].T)
            found.append(pulls.T @ cross)
    images, electrodes = np.array(found), operator.metadata()["electrode_points"][1]
    return Images(images, images @ jacobian.T, nodes, _areas(nodes, mesh.t.T), electrodes)


def pyeit(python: Path, changes: Array, channels: Channels, kept: Array) -> Images | None:
    if not python.is_file():
        return None
    free = ~channels.is_driven
    drive, pair = channels.indices[free][:, [0, 2]].T
    with tempfile.TemporaryDirectory() as folder:
        task, answer = Path(folder, "task.npz"), Path(folder, "answer.npz")
        np.savez(task, changes=changes[:, free], drive=drive, pair=pair, kept=kept[free])
        subprocess.run([python, Path(__file__).parents[1] / "eit.py", task, answer], check=True)
        found = Images(**np.load(answer))
    predicted = np.zeros((len(found.images), *changes.shape))
    predicted[..., free] = found.predicted
    return found._replace(predicted=predicted)


def measured(folder: Path, python: Path) -> None:
    print("| Series | Withheld error | Over linear | Over pyEIT | Left | Frames a second |")
    print("| --- " * 6 + "|")
    for file in [*sorted(folder.glob("pig*.csv")), *folder.glob("iirc*.mat")]:
        is_rod = file.suffix == ".mat"
        withheld = (np.add(*np.divmod(np.arange(256), 16)) if is_rod else np.arange(104)) % 7 == 0
        names = np.array(Channels(adjacent(len(withheld))).names)[withheld].tolist()
        ours, changes, channels, speed = ellida(file, withhold=names)
        kept, scored = ~withheld & ~channels.is_driven, withheld & ~channels.is_driven
        rivals = linear(changes, channels, kept), pyeit(python, changes, channels, kept)
        error = ours.withheld_error(changes, scored)
        ratios = [f"{error / x.withheld_error(changes, scored):.2f}" if x else "" for x in rivals]
        swing = ours.images[0].var(axis=0) * ours.areas
        left = f"{swing[ours.points @ ours.electrodes[4] > 0].sum() / swing.sum():.2f}"
        if is_rod:
            angles = np.unwrap(np.angle(ours.places(ours.electrodes @ [1, 1j], -1)[0]))
            left = f"{np.ptp(angles) / (2 * np.pi):.1f} turns"
        print(f"| {file.stem} | {error:.4f} | {' | '.join(ratios)} | {left} | {speed:.0f} |")


def moving_object(
    file: Path, gains: float, rng: np.random.Generator
) -> tuple[Array, Array, Array, float]:
    """Write 80 frames. Returns the outline, the electrodes, the object's path, and its sign."""
    channels, turns = Channels(), 2 * np.pi * np.arange(360) / 360
    height, sign = rng.uniform(0.65, 0.85), rng.choice([-1.0, 1.0])
    outline = -np.sin(turns) + 1j * height * np.cos(turns)
    along = arclengths(outline)
    places = (np.arange(16) + rng.normal(0, 0.1, 16)) / 16 % 1 * along[-1]
    electrodes = np.interp(places, along, np.append(outline, outline[0]))
    outline, pairs = (np.column_stack([z.real, z.imag]) for z in (outline, electrodes))
    operator = Tomograph(body(channels, outline, pairs, spacing=0.04), channels)
    phase = 2 * np.pi * (np.arange(80) / 80 + rng.uniform())
    path = 0.6 * np.sin(2 * phase + rng.uniform(0, 6)) + 0.45j * height * np.sin(phase)
    gaps = np.abs(np.array([1, 1j]) @ operator.mesh.p - path[:, None])
    states = sign * 2.0 * np.clip((rng.uniform(0.1, 0.18) - gaps) / 0.03 + 0.5, 0, 1)
    volts = operator.uniform * np.exp(operator.observe(states, 0.0))
    volts += rng.normal(0, 0.002 * np.median(np.abs(volts)), volts.shape)
    volts *= np.exp(rng.normal(0, 0.001, volts.shape) + rng.normal(0, gains, len(channels.names)))
    header = ",".join(["time", *channels.names])
    np.savetxt(
        file, np.column_stack([np.arange(80), volts]), "%.7g", ",", header=header, comments=""
    )
    return outline, electrodes, path, sign


def simulated(count: int, seed: int, python: Path) -> None:
    print("| Gains | Error of position | Over linear | Over pyEIT | Given the outline |")
    print("| --- " * 5 + "|")
    rng, kept = np.random.default_rng(seed), np.ones(208, bool)
    for gains in (0.02, 0.3):
        errors = []
        for _ in range(count):
            with tempfile.TemporaryDirectory() as folder:
                outline, electrodes, path, sign = moving_object(Path(folder, "a.csv"), gains, rng)
                ours, changes, channels, _ = ellida(Path(folder, "a.csv"))
            rivals = linear(changes, channels, kept), pyeit(python, changes, channels, kept)
            errors.append(
                [
                    np.sqrt(np.mean(np.abs(x.places(electrodes, sign) - path) ** 2, axis=1)).min()
                    if x
                    else np.nan
                    for x in (ours, *rivals, linear(changes, channels, kept, outline))
                ]
            )
        error, *others = np.mean(errors, axis=0)
        print(f"| {gains:.0%} | {error:.3f} | {' | '.join(f'{error / x:.2f}' for x in others)} |")


def _areas(nodes: Array, cells: Array) -> Array:
    sizes = np.abs(np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]]))
    return np.bincount(cells.ravel(), np.repeat(sizes, 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the measured series")
    parser.add_argument("--bodies", type=int, default=4, help="simulated, for each size of gains")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument(
        "--peers", type=Path, default=Path(".peers"), help="has pyEIT, if it exists"
    )
    options = parser.parse_args()
    python = options.peers.absolute() / "bin" / "python"
    if options.folder:
        measured(options.folder, python)
    if options.bodies:
        simulated(options.bodies, options.seed, python)


if __name__ == "__main__":
    main()
