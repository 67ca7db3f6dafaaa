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
    """One division serves four interactions: two vortices and their images, on each other."""
    for j in range(block.size):
        x, y, gamma = block.z[j].real, block.z[j].imag, block.strength[j].imag
        w = pair(block.freestream.real + 2.0 * y * gamma / (4.0 * y * y + block.blob), 0.0)
        for k in range(j):
            other, other_gamma = block.z[k], block.strength[k].imag
            dx, below, above = x - other.real, y - other.imag, y + other.imag
            level = dx * dx + block.blob
            near, far = level + below * below, level + above * above
            inverse = 1.0 / (near * far)
            direct, mirrored = below * far, above * near
            lift = dx * (far - near)
            mine, theirs = other_gamma * inverse, gamma * inverse
            w += mine * pair(mirrored - direct, lift)
            block.w[k] += theirs * pair(mirrored + direct, -1.0 * lift)
        block.w[j] = w
