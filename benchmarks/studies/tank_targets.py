"""Targets for the tank studies: the challenge's four measured ones, and simulated ones.

The simulation differs from the filter's model as a real tank would. Its mesh is finer and its
electrodes are slightly misplaced. The water warms and is uneven, the metal's contrast varies, the
contacts drift, the instrument has gain errors that drift too, and one channel pair is erratic.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import skfem
from numpy.random import Generator

from da_core import Array
from da_plugins.elliptic import Impedance, Protocol, disc
from da_plugins.elliptic.tank.shapes import inside, random_outlines

RADIUS = 0.115


class Target(NamedTuple):
    file: Path
    reference: Path
    truth: Path
    level: int

    def settings(self) -> dict[str, object]:
        return {
            "observations.file": str(self.file),
            "observations.reference": str(self.reference),
            "observations.level": self.level,
            "recorders.segmentation.truth": str(self.truth),
        }


def measured(folder: Path, levels: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 7)) -> list[Target]:
    return [
        Target(folder / f"data{i}.mat", folder / "ref.mat", folder / f"true{i}.mat", level)
        for level in levels
        for i in (1, 2, 3, 4)
    ]


def simulated(folder: Path, count: int, seed: int) -> list[Target]:
    """Write `count` targets of one to four objects, at the levels 1 to 7 in turn."""
    rng = np.random.default_rng(seed)
    tank = _Tank(rng)
    ticks = (np.arange(256) + 0.5) / 128 - 1
    pixels = ticks - 1j * ticks[:, None]
    tank.save(folder / "ref.npz", np.zeros(len(tank.points)), rng)
    targets = []
    for index in range(count):
        state, truth = np.zeros(len(tank.points)), np.zeros((256, 256), dtype=np.int8)
        for outline in random_outlines(rng.choice([1, 2, 2, 3, 3, 4]), rng):
            kind = rng.integers(1, 3)
            state[inside(outline, tank.points)] = -6 if kind == 1 else rng.uniform(2.5, 5)
            truth[inside(outline, pixels)] = kind
        waves = np.outer(tank.points, 2 * (rng.normal(size=4) + 1j * rng.normal(size=4))).real
        state += rng.uniform(-0.03, 0.1) + 0.004 * np.cos(waves + rng.uniform(0, 7, 4)).sum(axis=1)
        file = folder / f"target{index}.npz"
        tank.save(file, state, rng, truth=truth)
        targets.append(Target(file, folder / "ref.npz", file, index % 7 + 1))
    return targets


class _Tank:
    def __init__(self, rng: Generator) -> None:
        mesh = disc(RADIUS, 0.0025, electrodes=32, first_angle=87.1875, refine=8)
        points = (mesh.p[0] + 1j * mesh.p[1]) / RADIUS
        twist = 0.001 * (rng.normal(size=15) + 1j * rng.normal(size=15))
        self.points = points * np.exp(1j * (points[:, None] ** np.arange(2, 17) @ twist).real)
        nodes = RADIUS * np.array([self.points.real, self.points.imag])
        mesh = skfem.MeshTri(nodes, mesh.t).with_boundaries(mesh.boundaries)
        self.protocol = Protocol()
        each_electrode = Protocol(channels=np.eye(32))
        self.operator = Impedance(mesh, each_electrode, 0.77, rng.uniform(1e-6, 3e-5, 32))
        self.electrode_gains, self.current_gains = rng.normal(1, 0.01, 32), rng.normal(1, 0.02, 76)

    def save(self, file: Path, state: Array, rng: Generator, **more: np.ndarray) -> None:
        currents, channels = self.protocol.injections, self.protocol.channels
        voltages = self.operator.observe(state[None], 0.0).reshape(76, 32)
        voltages += currents.T * rng.normal(0, 0.002, 32)
        voltages *= self.electrode_gains + rng.normal(0, 2e-4, 32)
        voltages *= (self.current_gains + rng.normal(0, 5e-4, 76))[:, None]
        voltages[:, 30] += 0.002 * rng.standard_t(2, 76)
        readings = (voltages @ channels).ravel() + rng.normal(0, 7e-4, 2356)
        np.savez(file, Inj=currents, Mpat=channels, Uel=readings, **more)
