"""Velocity and pressure at fixed points."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import BUFFERS, Block, General, load, on_wall
from da_plugins.vortex.kernels.induction import induce, response, velocity_at
from da_plugins.vortex.kernels.inlining import inlined
from da_plugins.vortex.kernels.lanes import SLOT, WIDTH, Lanes, conj, dot, pair, scatter


@kernel()
def velocity(
    ensemble: Array, out: Array, constants: Array, points: Array, general: General
) -> None:
    """Fill `out` (members, 2 × points) with u and v at each point."""
    scratch = np.empty((BUFFERS * (ensemble.shape[1] // 3) + 1) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch, general)
        for s in range(len(points)):
            w = velocity_at(block, pair(points[s, 0], points[s, 1]))
            scatter(out, first, 2 * s, w.real)
            scatter(out, first, 2 * s + 1, w.imag)


@kernel()
def pressure(
    ensemble: Array, out: Array, constants: Array, points: Array, general: General
) -> None:
    """Fill `out` (members, points) with the pressure, by the unsteady Bernoulli equation."""
    scratch = np.empty((BUFFERS * (ensemble.shape[1] // 3) + 1) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch, general)
        induce(block, general)
        for k in range(block.size):  # From here on only this product of the velocities is needed.
            block.w[k] = conj(block.strength[k]) * block.w[k]
        for s in range(len(points)):
            if general is not None and not on_wall(block, points[s, 1]):
                value = _anywhere(block, pair(points[s, 0], points[s, 1]))
            else:
                value = _on_wall(block, points[s, 0])
            scatter(out, first, s, value)


@inlined
def _anywhere(block: Block, point: Lanes) -> Lanes:
    w = velocity_at(block, point)
    total = -0.5 * dot(w, w)
    for k in range(block.size):
        total += dot(response(block, k, point), block.w[k])
    return total


@inlined
def _on_wall(block: Block, x: float) -> Lanes:
    """The same, with no images and one division for each element."""
    halves = pair(0.0, 0.0)  # Of the velocity along the wall, and of the unsteady pressure.
    for k in range(block.size):
        offset = x - block.z[k]
        sharp = dot(offset, offset)
        smooth = sharp + block.blob
        speed, unsteady = (block.strength[k] * offset).real, dot(offset, block.w[k])
        halves += pair(speed * sharp, unsteady * smooth) / (sharp * smooth)
    u = block.freestream.real + 2.0 * halves.real
    return 2.0 * halves.imag - 0.5 * u * u
