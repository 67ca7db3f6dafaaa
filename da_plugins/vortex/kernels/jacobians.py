"""Derivatives of the velocity and the pressure with respect to the state.

"Slopes" are three derivatives: by an element's x, by its y, and by its circulation or flux.
"""

import numpy as np

from da_core import Array
from da_core.compiled import kernel
from da_plugins.vortex.kernels.elements import (
    BUFFERS,
    CYLINDER,
    OPEN,
    Block,
    image_blob,
    load,
    on_wall,
    unit_strength,
    unsteady_blob,
)
from da_plugins.vortex.kernels.induction import induce, influence, response, velocity_at
from da_plugins.vortex.kernels.lanes import (
    SLOT,
    WIDTH,
    Buffer,
    Lanes,
    buffer,
    conj,
    dot,
    inlined,
    pair,
    scatter,
)

Slopes = tuple[Lanes, Lanes, Lanes]


@kernel()
def velocity_jacobian(ensemble: Array, out: Array, constants: Array, points: Array) -> None:
    """Fill `out` (members, 2 × points × state) with the Jacobians of u and v at each point."""
    state = ensemble.shape[1]
    scratch = np.empty((BUFFERS * (state // 3) + 1) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch)
        for s in range(len(points)):
            for k in range(block.size):
                slopes = _velocity_slopes(block, k, pair(points[s, 0], points[s, 1]), True, True)
                for part in range(3):
                    scatter(out, first, 2 * s * state + 3 * k + part, slopes[part].real)
                    scatter(out, first, (2 * s + 1) * state + 3 * k + part, slopes[part].imag)


@kernel()
def pressure_jacobian(ensemble: Array, out: Array, constants: Array, points: Array) -> None:
    """Fill `out` (members, points × state) with the Jacobians of the pressure.

    An element acts on a sensor directly, and through the velocity that it gives each other one.
    """
    state, size, sensors = ensemble.shape[1], ensemble.shape[1] // 3, len(points)
    scratch = np.empty(((BUFFERS + 3 + sensors) * size + sensors + 1) * SLOT)
    for first in range(0, len(ensemble), WIDTH):
        block = load(ensemble, first, constants, scratch)
        pushes = buffer(scratch, BUFFERS * size)  # (element, 3)
        weights = buffer(scratch, (BUFFERS + 3) * size)  # (sensor, element)
        at_sensor = buffer(scratch, (BUFFERS + 3 + sensors) * size)
        induce(block)
        for s in range(sensors):
            point = pair(points[s, 0], points[s, 1])
            at_sensor[s] = velocity_at(block, point)
            for j in range(size):
                weights[s * size + j] = block.strength[j] * response(block, j, point)
        for k in range(size):
            _fill_pushes(block, k, pushes)
            for s in range(0, sensors, 2):
                both = s, min(s + 1, sensors - 1)
                indirect = _indirect_slopes(pushes, weights, both, size)
                for i in range(2):
                    t = both[i]
                    direct = _direct_slopes(block, k, points[t, 0], points[t, 1], at_sensor[t])
                    for part in range(3):
                        slope = direct[part] + indirect[i][part]
                        scatter(out, first, t * state + 3 * k + part, slope)


@inlined
def _indirect_slopes(
    pushes: Buffer, weights: Buffer, sensors: tuple[int, int], size: int
) -> tuple[Slopes, Slopes]:
    """The sum over elements of dot(weight, push). Two sensors at once share their loads."""
    x = y = g = pair(0.0, 0.0)  # The real parts are the first sensor's, the others the second's.
    for j in range(size):
        one, other = weights[sensors[0] * size + j], weights[sensors[1] * size + j]
        along, across = pair(one.real, other.real), pair(one.imag, other.imag)
        x = x + along * pushes[3 * j].real + across * pushes[3 * j].imag
        y = y + along * pushes[3 * j + 1].real + across * pushes[3 * j + 1].imag
        g = g + along * pushes[3 * j + 2].real + across * pushes[3 * j + 2].imag
    return (x.real, y.real, g.real), (x.imag, y.imag, g.imag)


@inlined
def _gradient(offset: Lanes, blob: float) -> Slopes:
    """The derivatives of `influence` by the offset's x and y, and its value."""
    inverse = 1.0 / (offset.real * offset.real + blob + offset.imag * offset.imag)
    value = offset * inverse
    twice = -2.0 * value
    shear = twice.real * value.imag
    by_x = pair(inverse + twice.real * value.real, shear)
    return by_x, pair(shear, inverse + twice.imag * value.imag), value


@inlined
def _image_gradient(block: Block, k: int, point: Lanes, blob: float) -> Slopes:
    """The derivatives of an image's `influence` by its element's x and y, and its value."""
    by_x, by_y, value = _gradient(point - block.image[k], blob)
    if block.boundary != CYLINDER:
        return -1.0 * by_x, by_y, value
    move = -1.0 * block.stretch[k]
    return by_x * move.real + by_y * move.imag, by_x * move.imag - by_y * move.real, value


@inlined
def _velocity_slopes(block: Block, k: int, point: Lanes, itself: bool, images: bool) -> Slopes:
    """The slopes of the velocity at a fixed point, from element `k` itself and from its images."""
    strength, unit = block.strength[k], unit_strength(block, k)
    x = y = g = pair(0.0, 0.0)
    if itself:
        by_x, by_y, value = _gradient(point - block.z[k], block.blob)
        x, y, g = -1.0 * strength * by_x, -1.0 * strength * by_y, unit * value
    if images and block.boundary != OPEN:
        by_x, by_y, value = _image_gradient(block, k, point, image_blob(block))
        if block.boundary == CYLINDER:
            value -= influence(point, 0.0)
        x, y, g = x + conj(strength) * by_x, y + conj(strength) * by_y, g + conj(unit) * value
    return x, y, g


@inlined
def _fill_pushes(block: Block, k: int, pushes: Buffer) -> None:
    """The slopes, by element `k`, of each element's velocity."""
    for j in range(block.size):
        slopes = _velocity_slopes(block, k, block.z[j], j != k, True)
        pushes[3 * j], pushes[3 * j + 1], pushes[3 * j + 2] = slopes
    by_x, by_y = _strain(block, k)
    pushes[3 * k] += by_x
    pushes[3 * k + 1] += by_y


@inlined
def _strain(block: Block, k: int) -> tuple[Lanes, Lanes]:
    """How the velocity of element `k` changes as it moves through a field that stands still."""
    z = block.z[k]
    x = y = centre = pair(0.0, 0.0)
    for j in range(block.size):
        strength = block.strength[j]
        centre -= conj(strength)
        if j != k:
            by_x, by_y, _ = _gradient(z - block.z[j], block.blob)
            x, y = x + strength * by_x, y + strength * by_y
        if block.boundary != OPEN:
            by_x, by_y, _ = _gradient(z - block.image[j], image_blob(block))
            x, y = x + conj(strength) * by_x, y + conj(strength) * by_y
    if block.boundary == CYLINDER:
        by_x, by_y, inverse = _gradient(z, 0.0)
        centre -= 2.0 * block.freestream.conjugate() * inverse  # The freestream's doublet.
        x, y = x + centre * by_x, y + centre * by_y
    return x, y


@inlined
def _direct_slopes(block: Block, k: int, sensor_x: float, sensor_y: float, w: Lanes) -> Slopes:
    """The slopes of a sensor's pressure with the elements' velocities held fixed."""
    point, images = pair(sensor_x, sensor_y), not on_wall(block, sensor_y)
    x, y, g = _gradient(point - block.z[k], unsteady_blob(block))
    x, y = -1.0 * x, -1.0 * y
    if images and block.boundary != OPEN:
        by_x, by_y, value = _image_gradient(block, k, point, 0.0)
        stretch = block.stretch[k]
        x, y, g = x + stretch * conj(by_x), y + stretch * conj(by_y), g + stretch * conj(value)
        if block.boundary == CYLINDER:  # The stretch itself changes as the element moves.
            bend = -2.0 * stretch * block.image[k] * conj(value)
            x, y = x + bend, y - 1j * bend
    motion = conj(block.strength[k]) * block.w[k]
    w_x, w_y, w_g = _velocity_slopes(block, k, point, True, images)
    share = 1.0 if images else 2.0
    return (
        share * (dot(x, motion) - dot(w, w_x)),
        share * (dot(y, motion) - dot(w, w_y)),
        share * (dot(unit_strength(block, k) * g, block.w[k]) - dot(w, w_g)),
    )
