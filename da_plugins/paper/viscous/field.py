"""Vorticity above the line y = 0, and the velocity and pressure that it implies."""

import math
from typing import Literal

import attrs
import numpy as np

from da_core import Array
from da_plugins.paper.viscous.kernels import REACH, gradient
from da_plugins.paper.viscous.poisson import solve_poisson


@attrs.frozen(eq=False)
class VorticityField:
    """A window of the upper half plane. The vorticity is zero outside it, and odd in y.

    Args:
        values: The vorticity (x, y) at the centres of square cells.
        spacing: The side of a cell.
        first: The window's first column is centred on x = `first` × `spacing`.
    """

    values: Array
    spacing: float
    first: int

    @property
    def x(self) -> Array:
        return (self.first + np.arange(self.values.shape[0], dtype=np.float64)) * self.spacing

    @property
    def y(self) -> Array:
        return (0.5 + np.arange(self.values.shape[1], dtype=np.float64)) * self.spacing

    @property
    def circulation(self) -> float:
        return float(self.values.sum()) * self.spacing**2

    @property
    def centroid(self) -> tuple[float, float]:
        weights = self.values / self.values.sum()
        return float(self.x @ weights.sum(axis=1)), float(self.y @ weights.sum(axis=0))

    def window(self, first: int, columns: int, rows: int) -> "VorticityField":
        """The same field on other cells: cut, or padded with zeros."""
        values = np.zeros((columns, rows))
        start = max(first, self.first)
        stop = max(start, min(first + columns, self.first + len(self.values)))
        shared = self.values[start - self.first : stop - self.first, :rows]
        values[start - first : stop - first, : shared.shape[1]] = shared
        return VorticityField(values, self.spacing, first)

    def velocity(self) -> tuple[Array, Array]:
        """u and v on the window's cells."""
        padded = np.pad(self.values, ((REACH, REACH), (0, REACH)))
        minus_stream = solve_poisson(padded, self.spacing, "odd")
        mirrored = np.concatenate([-minus_stream[:, REACH - 1 :: -1], minus_stream], axis=1)
        along_x, along_y = gradient(mirrored, self.spacing)
        return -along_y, along_x

    def pressure(self) -> Array:
        """The pressure on the window's cells, for unit density and zero far away.

        The Poisson equation is solved for the total head, ∇²(p + |u|²/2) = ∇·(u × ω), whose source
        vanishes wherever the vorticity does.
        """
        u, v = self.velocity()
        source = (
            gradient(with_ghosts(v * self.values, "even"), self.spacing)[0]
            - gradient(with_ghosts(u * self.values, "odd"), self.spacing)[1]
        )
        return solve_poisson(source, self.spacing, "even") - (u**2 + v**2) / 2

    def wall_pressure(self, x: Array) -> Array:
        """The pressure at the points (x, 0), which may lie beyond the window."""
        from scipy.interpolate import CubicSpline

        columns, rows = self.values.shape
        first = min(self.first, math.floor(x.min() / self.spacing) - REACH)
        stop = max(self.first + columns, math.ceil(x.max() / self.spacing) + REACH)
        wide = self.window(first, stop - first, rows)
        # Interpolation of an even function to y = 0, at sixth order.
        on_wall = wide.pressure()[:, :3] @ np.array([150.0, -25.0, 3.0]) / 128
        return np.asarray(CubicSpline(wide.x, on_wall)(x))


def with_ghosts(values: Array, parity: Literal["odd", "even"]) -> Array:
    """`values` with the cells that differences need: mirrored below, zero on the other sides."""
    padded = np.zeros((values.shape[0] + 2 * REACH, values.shape[1] + 2 * REACH))
    padded[REACH:-REACH, REACH:-REACH] = values
    padded[REACH:-REACH, :REACH] = values[:, REACH - 1 :: -1] * (-1 if parity == "odd" else 1)
    return padded


def uniform_patch(
    radius: float, height: float, circulation: float, spacing: float
) -> VorticityField:
    """A disc of uniform vorticity at (0, height). A cell on its edge holds its share."""
    half, rows = math.ceil(radius / spacing) + 1, math.ceil((height + radius) / spacing) + 1
    grid = VorticityField(np.zeros((2 * half + 1, rows)), spacing, -half)
    strips = grid.x[:, None] + spacing * (np.arange(64) - 31.5) / 64
    chord = np.sqrt(np.maximum(radius**2 - strips**2, 0))[:, :, None]
    top = np.minimum(grid.y + spacing / 2, height + chord)
    bottom = np.maximum(grid.y - spacing / 2, height - chord)
    covered = np.maximum(top - bottom, 0).sum(axis=1)
    return attrs.evolve(grid, values=covered * circulation / (covered.sum() * spacing**2))
