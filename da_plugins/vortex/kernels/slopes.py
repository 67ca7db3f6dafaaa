"""Derivatives of the velocity and the pressure with respect to the state, for one block.

"Slopes" are three derivatives: by an element's x, by its y, and by its circulation or flux.
"""

from da_core import Array
from da_plugins.vortex.kernels.elements import (
    BUFFERS,
    CYLINDER,
    OPEN,
    PER_TURN,
    WALL,
    Block,
    General,
    image_blob,
    on_wall,
    unit_strength,
    unsteady_blob,
)
from da_plugins.vortex.kernels.induction import induce, influence, response, velocity_at
from da_plugins.vortex.kernels.inlining import inlined
from da_plugins.vortex.kernels.lanes import (
    WIDTH,
    Buffer,
    Lanes,
    as_reals,
    buffer,
    conj,
    dot,
    gather,
    pair,
)

Slopes = tuple[Lanes, Lanes, Lanes]


@inlined
def pressure_slots(size: int, sensors: int) -> int:
    """The slots of scratch that a block and its `pressure_slopes` take."""
    return (BUFFERS + 3 + 3 * sensors) * size + 1


@inlined
def pressure_slopes(
    block: Block, points: Array, scratch: Array, general: General, across: bool
) -> Buffer:
    """The Jacobian of the pressure, as real lanes in the order (points, state).

    An element acts on a sensor directly, and through the velocity that it gives each other one.
    With `across`, the block is one member, and each lane takes another of the points on its wall.
    """
    size, sensors = block.size, (len(points) + WIDTH - 1) // WIDTH if across else len(points)
    pushes = buffer(scratch, BUFFERS * size)  # (element, 3)
    weights = buffer(scratch, (BUFFERS + 3) * size)  # (sensor, element)
    jacobian = as_reals(buffer(scratch, (BUFFERS + 3 + sensors) * size))
    induce(block, general)
    for s in range(sensors):
        x, y, row = points[s, 0], points[s, 1], 3 * s * size
        if general is not None and not on_wall(block, y):
            _fill_direct(block, pair(x, y), weights, jacobian, row)
        else:
            along = gather(points, s * WIDTH, 0) if across else pair(x, y).real
            _fill_direct_on_wall(block, along, weights, jacobian, row)
    for k in range(size):
        fill_pushes(block, k, pushes, general)
        for s in range(0, sensors, 2):
            both = s, s + 1 if s + 1 < sensors else s
            one, other = _indirect_slopes(pushes, weights, both, size)
            _add(jacobian, 3 * (s * size + k), one)
            if s + 1 < sensors:
                _add(jacobian, 3 * ((s + 1) * size + k), other)
    return jacobian


@inlined
def _add(reals: Buffer, at: int, slopes: Slopes) -> None:
    reals[at] += slopes[0]
    reals[at + 1] += slopes[1]
    reals[at + 2] += slopes[2]


@inlined
def _fill_direct(block: Block, point: Lanes, weights: Buffer, jacobian: Buffer, row: int) -> None:
    """Store how a sensor's pressure depends on each element's velocity, and its direct slopes."""
    w = velocity_at(block, point)
    for k in range(block.size):
        at = row + 3 * k
        weights[at // 3] = block.strength[k] * response(block, k, point)
        jacobian[at], jacobian[at + 1], jacobian[at + 2] = _direct_slopes(block, k, point, w)


@inlined
def _fill_direct_on_wall(
    block: Block, x: Lanes, weights: Buffer, jacobian: Buffer, row: int
) -> None:
    """The same, where an image adds as much as its element does."""
    u, first = block.freestream.real, row // 3
    for k in range(block.size):  # One division gives both inverses, which wait in `weights`.
        offset = x - block.z[k]
        sharp = dot(offset, offset)
        smooth = sharp + block.blob
        weights[first + k] = inverses = pair(smooth, sharp) / (sharp * smooth)
        u += 2.0 * (block.strength[k] * offset).real * inverses.imag
    for k in range(block.size):
        offset, at, w = x - block.z[k], row + 3 * k, block.w[k]
        twice, unit = 2.0 * block.strength[k], 2.0 * unit_strength(block, k)
        by_x, by_y, value = _gradient_from(offset, weights[first + k].real)
        u_x, u_y, speed = _gradient_from(offset, weights[first + k].imag)
        weights[first + k], motion = twice * value, conj(twice) * w
        jacobian[at] = u * (twice * u_x).real - dot(by_x, motion)
        jacobian[at + 1] = u * (twice * u_y).real - dot(by_y, motion)
        jacobian[at + 2] = dot(unit * value, w) - u * (unit * speed).real


@inlined
def _indirect_slopes(
    pushes: Buffer, weights: Buffer, sensors: tuple[int, int], size: int
) -> tuple[Slopes, Slopes]:
    """The sum over elements of dot(weight, push). Two sensors at once share their loads."""
    # Real parts are the first sensor's, and imaginary parts the second's. The two products of
    # `dot` are summed apart, so that no addition waits for the one before it.
    x = y = g = x2 = y2 = g2 = pair(0.0, 0.0)
    for j in range(size):
        one, other = weights[sensors[0] * size + j], weights[sensors[1] * size + j]
        along, across = pair(one.real, other.real), pair(one.imag, other.imag)
        by_x, by_y, by_g = pushes[3 * j], pushes[3 * j + 1], pushes[3 * j + 2]
        x, y, g = x + along * by_x.real, y + along * by_y.real, g + along * by_g.real
        x2, y2, g2 = x2 + across * by_x.imag, y2 + across * by_y.imag, g2 + across * by_g.imag
    x, y, g = x + x2, y + y2, g + g2
    return (x.real, y.real, g.real), (x.imag, y.imag, g.imag)


@inlined
def _gradient(offset: Lanes, blob: Lanes) -> Slopes:
    """The derivatives of `influence` by the offset's x and y, and its value."""
    square = offset.real * offset.real + blob + offset.imag * offset.imag
    return _gradient_from(offset, 1.0 / square)


@inlined
def _gradient_from(offset: Lanes, inverse: Lanes) -> Slopes:
    """The same, from 1 over the squared distance with the blob."""
    value = offset * inverse
    twice = -2.0 * value
    shear = twice.real * value.imag
    by_x = pair(inverse + twice.real * value.real, shear)
    return by_x, pair(shear, inverse + twice.imag * value.imag), value


@inlined
def _image_gradient(block: Block, k: int, point: Lanes, blob: Lanes) -> Slopes:
    """The derivatives of an image's `influence` by its element's x and y, and its value."""
    by_x, by_y, value = _gradient(point - block.image[k], blob)
    if block.boundary != CYLINDER:
        return -1.0 * by_x, by_y, value
    move = -1.0 * block.stretch[k]
    return by_x * move.real + by_y * move.imag, by_x * move.imag - by_y * move.real, value


@inlined
def velocity_slopes(block: Block, k: int, point: Lanes, itself: bool) -> Slopes:
    """The slopes of the velocity at a fixed point, from element `k` itself and from its images."""
    strength, unit = block.strength[k], unit_strength(block, k)
    x = y = g = pair(0.0, 0.0)
    if itself:
        by_x, by_y, value = _gradient(point - block.z[k], block.blob)
        x, y, g = -1.0 * strength * by_x, -1.0 * strength * by_y, unit * value
    if block.boundary != OPEN:
        by_x, by_y, value = _image_gradient(block, k, point, image_blob(block))
        if block.boundary == CYLINDER:
            value -= influence(point, 0.0)
        x, y, g = x + conj(strength) * by_x, y + conj(strength) * by_y, g + conj(unit) * value
    return x, y, g


@inlined
def fill_pushes(block: Block, k: int, pushes: Buffer, general: General) -> None:
    """The slopes, by element `k`, of each element's velocity."""
    if general is not None and (block.boundary != WALL or block.vortices < block.size):
        _fill_any_pushes(block, k, pushes)
    else:
        _fill_wall_vortex_pushes(block, k, pushes)


@inlined
def _fill_any_pushes(block: Block, k: int, pushes: Buffer) -> None:
    for j in range(block.size):
        slopes = velocity_slopes(block, k, block.z[j], j != k)
        pushes[3 * j], pushes[3 * j + 1], pushes[3 * j + 2] = slopes
    by_x, by_y = _strain(block, k)
    pushes[3 * k] += by_x
    pushes[3 * k + 1] += by_y


@inlined
def _fill_wall_vortex_pushes(block: Block, k: int, pushes: Buffer) -> None:
    """The same. By the wall's symmetry, the gradients for the pushes also give the strain."""
    gamma, zero = block.strength[k].imag, pair(0.0, 0.0)
    strain_x = strain_y = zero
    for j in range(block.size):
        x = y = value = zero
        if j != k:
            x, y, value = _gradient(block.z[j] - block.z[k], block.blob)
        image_x, image_y, image_value = _gradient(block.z[j] - block.image[k], block.blob)
        pushes[3 * j] = _turned(gamma * (image_x - x))
        pushes[3 * j + 1] = _turned(-1.0 * gamma * (image_y + y))
        pushes[3 * j + 2] = _turned(PER_TURN * (value - image_value))
        strain_x += block.strength[j].imag * (x - conj(image_x))
        strain_y += block.strength[j].imag * (y + conj(image_y))
    pushes[3 * k] += _turned(strain_x)
    pushes[3 * k + 1] += _turned(strain_y)


@inlined
def _turned(a: Lanes) -> Lanes:
    """i × a."""
    return pair(-1.0 * a.imag, a.real)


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
        centre -= 2.0 * conj(block.freestream) * inverse  # The freestream's doublet.
        x, y = x + centre * by_x, y + centre * by_y
    return x, y


@inlined
def _direct_slopes(block: Block, k: int, point: Lanes, w: Lanes) -> Slopes:
    """The slopes of a sensor's pressure with the elements' velocities held fixed."""
    x, y, g = _gradient(point - block.z[k], unsteady_blob(block))
    x, y = -1.0 * x, -1.0 * y
    if block.boundary != OPEN:
        by_x, by_y, value = _image_gradient(block, k, point, 0.0)
        stretch = block.stretch[k]
        x, y, g = x + stretch * conj(by_x), y + stretch * conj(by_y), g + stretch * conj(value)
        if block.boundary == CYLINDER:  # The stretch itself changes as the element moves.
            bend = -2.0 * stretch * block.image[k] * conj(value)
            x, y = x + bend, y - 1j * bend
    motion = conj(block.strength[k]) * block.w[k]
    w_x, w_y, w_g = velocity_slopes(block, k, point, True)
    by_strength = dot(unit_strength(block, k) * g, block.w[k])
    return dot(x, motion) - dot(w, w_x), dot(y, motion) - dot(w, w_y), by_strength - dot(w, w_g)
