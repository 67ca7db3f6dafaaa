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
        for s in range(0, len(points), 2):  # Two sensors at once share half of their work.
            t = s + 1 if s + 1 < len(points) else s
            if general is None or on_wall(block, points[s, 1]) or on_wall(block, points[t, 1]):
                one, other = _on_wall(block, points[s, 0], points[t, 0])
                scatter(out, first, s, one)
                scatter(out, first, t, other)
        if general is not None:
            for s in range(len(points)):
                if not on_wall(block, points[s, 1]):
                    scatter(out, first, s, _anywhere(block, pair(points[s, 0], points[s, 1])))


@inlined
def _anywhere(block: Block, point: Lanes) -> Lanes:
    w = velocity_at(block, point)
    total = -0.5 * dot(w, w)
    for k in range(block.size):
        total += dot(response(block, k, point), block.w[k])
    return total


@inlined
def _on_wall(block: Block, x: float, other_x: float) -> tuple[Lanes, Lanes]:
    """The same at two points, with no images and one division for each element and point."""
    one = other = pair(0.0, 0.0)
    for k in range(block.size):
        one, other = one + _halves(block, k, x), other + _halves(block, k, other_x)
    u, other_u = block.freestream.real + 2.0 * one.real, block.freestream.real + 2.0 * other.real
    return 2.0 * one.imag - 0.5 * u * u, 2.0 * other.imag - 0.5 * other_u * other_u


@inlined
def _halves(block: Block, k: int, x: float) -> Lanes:
    """Half of what an element adds to the velocity along the wall, and to the unsteady pressure."""
    offset = x - block.z[k]
    sharp = dot(offset, offset)
    smooth = sharp + block.blob
    speed, unsteady = (block.strength[k] * offset).real, dot(offset, block.w[k])
    return pair(speed * sharp, unsteady * smooth) / (sharp * smooth)
