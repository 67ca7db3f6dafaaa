"""The incompressible Navier-Stokes equations in the unbounded plane, for a flow and its image.

The line y = 0 is a plane of symmetry, that is, a wall on which the fluid slips. Only the cells
above it that hold vorticity are stored, in a window that follows the flow and grows with its wake.
"""

import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from da_core import Array
from da_plugins.paper.viscous.field import VorticityField, with_ghosts
from da_plugins.paper.viscous.kernels import tendency

_NEGLIGIBLE = 1e-6  # Of the largest vorticity.
_MARGIN = 8  # Empty cells around the vorticity. A step carries it less than two.
_BLOCK = 16  # The window's sides are multiples of this, so that its size seldom changes.


def evolve(
    field: VorticityField, viscosity: float, times: Iterable[float]
) -> Iterator[VorticityField]:
    """The field at each of the rising `times`, counted from that of `field`."""
    now = 0.0
    field = _refit(field)
    for time in times:
        while now < time:
            velocity = field.velocity()
            steps = math.ceil((time - now) / _stable_step(velocity, field.spacing, viscosity))
            step = (time - now) / steps
            field = _refit(_runge_kutta(field, velocity, viscosity, step))
            now = time if steps == 1 else now + step
        yield field


def _stable_step(velocity: tuple[Array, Array], spacing: float, viscosity: float) -> float:
    """A step safely inside the stability region of the classical Runge-Kutta method."""
    speed = float(np.max(np.abs(velocity[0]) + np.abs(velocity[1])))
    return 1 / (speed / (1.6 * spacing) + viscosity / (0.2 * spacing**2))


def _runge_kutta(
    field: VorticityField, velocity: tuple[Array, Array], viscosity: float, step: float
) -> VorticityField:
    def rate(values: Array, known: tuple[Array, Array] | None = None) -> Array:
        u, v = known or attrs.evolve(field, values=values).velocity()
        return tendency(with_ghosts(values, "odd"), u, v, field.spacing, viscosity)

    start = field.values
    k1 = rate(start, velocity)
    k2 = rate(start + step / 2 * k1)
    k3 = rate(start + step / 2 * k2)
    k4 = rate(start + step * k3)
    return attrs.evolve(field, values=start + step / 6 * (k1 + 2 * (k2 + k3) + k4))


def _refit(field: VorticityField) -> VorticityField:
    size = np.abs(field.values)
    occupied = size >= _NEGLIGIBLE * size.max()
    left, right = np.flatnonzero(occupied.any(axis=1))[[0, -1]].tolist()
    top = int(np.flatnonzero(occupied.any(axis=0))[-1])
    columns, rows = (
        _BLOCK * math.ceil(cells / _BLOCK)
        for cells in (right - left + 1 + 2 * _MARGIN, top + 1 + _MARGIN)
    )
    return field.window(field.first + left - _MARGIN, columns, rows)
