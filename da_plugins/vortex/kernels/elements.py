"""The vortices and sources of a few members, laid out as lanes, with their images."""

import math
from typing import Literal, NamedTuple, TypeAlias

from da_core import Array
from da_plugins.vortex.kernels.inlining import inlined
from da_plugins.vortex.kernels.lanes import Buffer, Lanes, buffer, conj, dot, gather, pair

OPEN, WALL, CYLINDER = 0, 1, 2
BUFFERS = 5  # In a block, each with a slot for every element.
PER_TURN = 1 / (2 * math.pi)

General: TypeAlias = Literal[True] | None
"""`None` promises only vortices, above a wall, with every point on it.

Numba then leaves out each branch behind `general is not None`, which halves the time to compile.
"""


class Block(NamedTuple):
    """`WIDTH` members. Positions and velocities are complex: z = x + iy and w = u + iv."""

    size: int  # The number of elements.
    vortices: int
    boundary: int
    blob: Lanes  # The blob radius, squared.
    freestream: Lanes
    z: Buffer
    strength: Buffer  # (Q + iΓ) / 2π. An image has the conjugate.
    image: Buffer
    stretch: Buffer  # When an element moves by dz, its image moves by stretch × conj(dz).
    w: Buffer


@inlined
def load(ensemble: Array, first: int, constants: Array, scratch: Array, general: General) -> Block:
    """The members from `first` on. The block lives in the first slots of `scratch`.

    `constants` has one row for all members, or one for each.
    """
    size = ensemble.shape[1] // 3
    block = Block(
        size,
        math.trunc(constants[0, 0]),
        math.trunc(constants[0, 1]),
        gather(constants, first, 2),
        pair(gather(constants, first, 3), gather(constants, first, 4)),
        buffer(scratch, 0),
        buffer(scratch, size),
        buffer(scratch, 2 * size),
        buffer(scratch, 3 * size),
        buffer(scratch, 4 * size),
    )
    for k in range(size):
        z = pair(gather(ensemble, first, 3 * k), gather(ensemble, first, 3 * k + 1))
        place(block, k, z, general)
        block.strength[k] = unit_strength(block, k) * gather(ensemble, first, 3 * k + 2)
    return block


@inlined
def place(block: Block, k: int, z: Lanes, general: General) -> None:
    """Put element `k` at `z`, and its image where it belongs."""
    block.z[k] = z
    if general is not None and block.boundary == CYLINDER:
        image = z / dot(z, z)
        block.image[k] = image
        block.stretch[k] = -1.0 * image * image
    else:
        block.image[k] = conj(z)
        block.stretch[k] = pair(1.0, 0.0)


@inlined
def unit_strength(block: Block, k: int) -> Lanes:
    """The strength of element `k` at a circulation or a flux of 1."""
    return pair(0.0, PER_TURN) if k < block.vortices else pair(PER_TURN, 0.0)


@inlined
def image_blob(block: Block) -> Lanes:
    """The images' blob radius, squared. Those inside a cylinder are singular."""
    return block.blob if block.boundary == WALL else pair(0.0, 0.0).real


@inlined
def unsteady_blob(block: Block) -> Lanes:
    """The squared radius that smooths an element's own part of the unsteady pressure."""
    return block.blob if block.boundary == CYLINDER else pair(0.0, 0.0).real


@inlined
def on_wall(block: Block, y: float) -> bool:
    """Whether a point lies on the wall, where an image adds as much as its element does."""
    return block.boundary == WALL and y == 0.0
