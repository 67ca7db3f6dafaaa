"""The velocity that the elements and their images induce."""

from da_plugins.vortex.kernels.elements import (
    CYLINDER,
    OPEN,
    WALL,
    Block,
    General,
    image_blob,
    unsteady_blob,
)
from da_plugins.vortex.kernels.inlining import inlined
from da_plugins.vortex.kernels.lanes import Lanes, conj, pair


@inlined
def influence(offset: Lanes, blob: Lanes) -> Lanes:
    """K(r) = r / (|r|² + δ²). Times a strength, it is the velocity at the offset r."""
    return offset / (offset.real * offset.real + blob + offset.imag * offset.imag)


@inlined
def surroundings(block: Block, point: Lanes) -> Lanes:
    """The velocity at `point` from the freestream and the images."""
    w = block.freestream
    if block.boundary == CYLINDER:
        inverse = influence(point, 0.0)
        w -= conj(w) * inverse * inverse
        for k in range(block.size):
            w -= conj(block.strength[k]) * inverse
    if block.boundary != OPEN:
        for k in range(block.size):
            w += conj(block.strength[k]) * influence(point - block.image[k], image_blob(block))
    return w


@inlined
def velocity_at(block: Block, point: Lanes) -> Lanes:
    """The velocity of the fluid at `point`."""
    w = surroundings(block, point)
    for k in range(block.size):
        w += block.strength[k] * influence(point - block.z[k], block.blob)
    return w


@inlined
def response(block: Block, k: int, point: Lanes) -> Lanes:
    """The unsteady pressure at `point` is the sum over k of dot(strength × response, w)."""
    total = influence(point - block.z[k], unsteady_blob(block))
    if block.boundary != OPEN:
        total += block.stretch[k] * conj(influence(point - block.image[k], 0.0))
    return total


@inlined
def induce(block: Block, general: General) -> None:
    """Fill `block.w` with the elements' own velocities."""
    if general is not None and (block.boundary != WALL or block.vortices < block.size):
        _induce_any(block)
    else:
        _induce_wall_vortices(block)


@inlined
def _induce_any(block: Block) -> None:
    for j in range(block.size):
        z, strength = block.z[j], block.strength[j]
        w = surroundings(block, z)
        for k in range(j):
            shared = influence(z - block.z[k], block.blob)
            w += block.strength[k] * shared
            block.w[k] -= strength * shared
        block.w[j] = w


@inlined
def _induce_wall_vortices(block: Block) -> None:
    """One division serves four interactions: two vortices and their images, on each other.

    Each pair is applied a turn late, so that the processor does not wait for its division.
    """
    for j in range(block.size):
        x, y, gamma = block.z[j].real, block.z[j].imag, block.strength[j].imag
        w = pair(block.freestream.real + 2.0 * y * gamma / (4.0 * y * y + block.blob), 0.0)
        following = _pair_terms(x, y, block.z[0], block.blob)
        for k in range(j):
            (direct, mirrored, lift, inverse) = following
            following = _pair_terms(x, y, block.z[k + 1], block.blob)
            mine, theirs = block.strength[k].imag * inverse, gamma * inverse
            w += mine * pair(direct, lift)
            block.w[k] += theirs * pair(mirrored, -1.0 * lift)
        block.w[j] = w


@inlined
def _pair_terms(x: Lanes, y: Lanes, other: Lanes, blob: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    dx, below, above = x - other.real, y - other.imag, y + other.imag
    level = dx * dx + blob
    near, far = level + below * below, level + above * above
    direct, mirrored = below * far, above * near
    return mirrored - direct, mirrored + direct, dx * (far - near), 1.0 / (near * far)
