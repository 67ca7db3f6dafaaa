"""The cells of the ground that make up a state, and the readings that a state gives."""

import math
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from da_core import Array
from da_plugins.elliptic.currents.elements import Elements
from da_plugins.elliptic.currents.grid import Grid, lattice
from da_plugins.elliptic.currents.solver import Solver
from da_plugins.elliptic.fem.system import Indices

# The corners of a cell in the order of scikit-fem, from their order in a lattice.
_CORNERS = {2: [1, 3, 2, 0], 3: [7, 6, 5, 3, 4, 2, 1, 0]}


@attrs.frozen(eq=False)
class Cells:
    """The core of a grid, with a value of ln(resistivity) in each cell.

    Under water, the state has one more component, which is the water's.
    """

    grid: Grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.grid.core)

    @property
    def count(self) -> int:
        return math.prod(self.shape) + (self.grid.survey.water is not None)

    @property
    def depth(self) -> float:
        return float(self.edges[-1][-1])

    @cached_property
    def axes(self) -> list[Array]:
        """The centres of the state's cells along each axis of the grid. The last is the depth."""
        return [(edges[1:] + edges[:-1]) / 2 for edges in self.edges]

    @property
    def nodes(self) -> Array:
        """Each cell's centre, or at the rim its outer side. The water's is on its surface."""
        grid, pairs = self.grid, zip(self.edges, self.axes, strict=True)
        points = lattice([np.r_[e[0], mid[1:-1], e[-1]] for e, mid in pairs])
        if grid.survey.water is not None:
            deepest = grid.electrodes[(grid.cover - grid.electrodes[:, -1]).argmax()]
            points = np.vstack([points, np.append(deepest[:-1], grid.ticks[-1][0])])
        return grid.placed(points)

    def readings(self, state: Array, rough: bool = False) -> Array:
        """Those of one state. Rough ones are from linear elements, in a fifth of the time."""
        return np.asarray(np.log(np.abs(self._resistances(state, rough))))

    def slopes(self, state: Array, rough: bool = False) -> Array:
        """The transposed Jacobian of `readings`: (state, readings)."""
        solver = self.rough if rough else self.solver
        return solver.derivatives(state, 1 / self._resistances(state, rough))

    @cached_property
    def solver(self) -> Solver:
        grid, shape = self.grid, [len(axis) for axis in self.axes]
        cells = np.indices(grid.shape).reshape(len(shape), -1)
        nearest = np.ravel_multi_index(
            tuple(cells - [[part.start] for part in grid.core]), shape, mode="clip"
        )
        places = lattice([(ticks[1:] + ticks[:-1]) / 2 for ticks in grid.ticks])
        nearest[(places[:, -1] < 0) & (grid.interpolated(grid.water, places[:, :-1]) > 0)] = (
            self.count - 1
        )
        entries = np.full(len(nearest), -1.0), (np.arange(len(nearest)), nearest)
        return Solver(grid, 2, sparse.csr_array(entries, (len(nearest), self.count)))

    @cached_property
    def rough(self) -> Solver:
        """The solver with linear elements."""
        return Solver(self.grid, 1, self.solver.expand, self.solver.table)

    @property
    def edges(self) -> list[Array]:
        """Those of the state's cells, along each axis of the grid."""
        pairs = zip(self.grid.ticks, self.grid.core, strict=True)
        return [ticks[part.start : part.stop + 1] for ticks, part in pairs]

    def _resistances(self, state: Array, rough: bool) -> Array:
        values = (self.rough if rough else self.solver).resistances(state)
        return np.where(values == 0, 1e-16 * self.solver.sizes, values)

    def mesh_cells(self) -> Indices:
        between = attrs.evolve(self.grid, ticks=tuple(self.axes))
        return Elements(between, 1).dofs[:, _CORNERS[len(self.axes)]]
