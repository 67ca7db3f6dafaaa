"""What a field survey reads over a given ground."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np
from attrs.validators import optional
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core import Array, Ensemble, InputError, ObservationOperator, Outputs, fields, memory_limit
from da_plugins.elliptic.currents.beside import approximation_error
from da_plugins.elliptic.currents.grid import Grid, grid_around
from da_plugins.elliptic.currents.solver import solver_bytes
from da_plugins.elliptic.fem.operator import checked_states
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.ground.water import as_water, flooded
from da_plugins.elliptic.surveys.layout import FieldSurvey, Water
from da_plugins.inverse import Term

_REFINES, _EVERY = (2.0, 1.0, 0.5, 0.25), (1, 2, 3, 5, 7, 11, 23, 47, 97)
_MOST_BESIDE = 1.25**2  # A larger factor on the shared errors would explain layers away.
_DEEPEST = 100  # in sizes of the survey
_QUICK = 12_000  # In three dimensions, a grid of more cells than this is not refined unasked.


@attrs.frozen(eq=False)
class Ground(ObservationOperator):
    """ln abs(resistance) for each reading of a survey. The state is ln(resistivity in Ω·m).

    The state has a value for each cell of a grid that hangs from the surface; `nodes` are their
    positions. Beyond that grid, the ground is like its nearest cell.

    Args:
        survey: The electrodes, the quadrupoles and the surface.
        refine: The number of cells between neighbouring electrodes. By default it is 2, or 1 for
            a large survey in three dimensions.
        depth: How far the grid reaches under the surface. By default it is 2.2 times the median
            depth of investigation of the longest arrays.
        water: Water on the ground, in place of the survey's. In an experiment it is `prior.water`.
            Its ln(resistivity) is the state's last component.

    >>> wenner = FieldSurvey([[0, 0], [2, 0], [4, 0], [6, 0]], [[1, 4, 2, 3]])
    >>> ground = Ground(wenner)
    >>> reading = ground.observe(np.full((1, ground.state_size), np.log(100)), 0.0)
    >>> (np.exp(reading) * 2 * np.pi * 2).round(3)
    array([[100.]])
    """

    survey: FieldSurvey = attrs.field(validator=fields.instance(FieldSurvey))
    refine: float | None = attrs.field(
        default=None, validator=optional(fields.number(at_least=0.1, at_most=16))
    )
    depth: float | None = attrs.field(default=None, validator=optional(fields.number(above=0)))
    water: Water | Mapping[str, float] | None = attrs.field(
        default=None,
        kw_only=True,
        converter=as_water,
        metadata={"also_in": "prior", **fields.ADDED},
    )

    def __attrs_post_init__(self) -> None:
        extent = float(np.linalg.norm(np.ptp(self.survey.electrodes, axis=0)))
        if self.depth is not None and self.depth > _DEEPEST * extent + self.survey.depths.max():
            raise InputError(
                f"depth is {self.depth:g}, but electrodes that span {extent:.3g} m see nothing "
                "so deep. Give a depth in metres, or leave it out."
            )
        if self.depth is not None and self.depth <= self.survey.depths.max():
            raise InputError(
                f"depth is {self.depth:g}, but an electrode lies {self.survey.depths.max():g} "
                "deep. Give a larger depth."
            )
        readings, limit = len(self.survey.quadrupoles), memory_limit()
        if (needed := _bytes(self._cells.grid, readings)) > limit:
            raise InputError(
                f"{readings:,} readings over {self.state_size:,} cells need about "
                f"{needed / 1e9:,.1f} GB of memory, and this machine has {limit / 1e9:,.1f} GB. "
                f"{self._remedy(limit)}"
            )

    @property
    def nodes(self) -> Array:
        """The position of each state component: its cell's centre, or at the rim its outer side."""
        return self._cells.nodes

    @property
    def state_size(self) -> int:
        return self._cells.count

    @cached_property
    def sensor_names(self) -> Sequence[str]:
        return self.survey.names

    @property
    def sensor_groups(self) -> Sequence[Sequence[str]]:
        return self.survey.repeats

    def shared_errors(self, state: Array, time: float) -> list[Term]:
        """The effect of misplaced electrodes, and of ground that varies beside a profile."""
        return [
            Term(approximation_error(self._cells.rough, state), 1.0, 3.0, "beside", _MOST_BESIDE)
        ]

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        states = checked_states(self, ensemble, 2)
        return np.array([self._cells.readings(state) for state in states])

    def linearize(self, state: Array, time: float) -> LinearOperator:
        return aslinearoperator(self._cells.slopes(checked_states(self, state, 1)).T)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        states = checked_states(self, ensemble, 2)
        return np.array([self._cells.slopes(state).T for state in states])

    def metadata(self) -> Outputs:
        cells = self._cells
        survey, dots = cells.grid.survey, self.survey.midpoints
        depths = survey.depths[np.maximum(survey.quadrupoles.astype(np.intp) - 1, 0)]
        buried = (depths * (survey.quadrupoles > 0)).any(axis=1)
        sunk = np.outer(survey.pseudodepths * ~buried, np.eye(survey.dimensions)[-1])
        water = {} if survey.water is None else {"water_level": survey.water.level}
        return water | {
            "mesh_nodes": (("state", "mesh_axis"), self.nodes),
            "mesh_cells": (("mesh_cell", "mesh_corner"), cells.mesh_cells()),
            "grid_shape": ("mesh_axis", np.array([len(axis) for axis in cells.axes])),
            "electrode_points": (("electrode", "mesh_axis"), survey.electrodes),
            "reading_points": (("sensor", "mesh_axis"), dots - sunk),
            "geometric_factor": ("sensor", cells.solver.cancellation / cells.solver.sizes),
        }

    @cached_property
    def _cells(self) -> Cells:
        survey = flooded(self.survey, as_water(self.water) or self.survey.water)
        grid = grid_around(survey, self.refine or 2.0, self.depth)
        if self.refine is None and len(grid.shape) == 3 and math.prod(grid.shape) > _QUICK:
            grid = grid_around(survey, 1.0, self.depth)
        return Cells(grid)

    def _remedy(self, limit: int) -> str:
        """The settings that fit, and give up least. A little room is left for a changed grid."""
        readings, now = len(self.survey.quadrupoles), self._cells.grid.refine
        grids = [grid_around(self._cells.grid.survey, x, self.depth) for x in _REFINES if x < now]
        options = [
            (every / min(grid.refine, 1) ** 3 - 0.1 * grid.refine, grid.refine, every)
            for grid in (self._cells.grid, *grids)
            for every in _EVERY
            if _bytes(grid, readings // every + 1) < 0.9 * limit
        ]
        if not options:
            return "No operator.refine is coarse enough. Split the survey."
        _, refine, every = min(options)
        settings = [f"operator.refine={refine:g}"] * (refine != now)
        settings += [f"observations.every={every}"] * (every > 1)
        line = " If the electrodes follow one crooked line, set observations.dimensions=2 instead."
        return f"Set {' and '.join(settings)}." + line * (self.survey.dimensions == 3)


def _bytes(grid: Grid, readings: int) -> int:
    """About the most memory that an inversion holds at once."""
    jacobians = (16 if len(grid.shape) == 2 else 8) * Cells(grid).count * readings
    grams = 10 * readings**2 + 30 * min(readings, 1500) ** 2
    return int(1.15 * solver_bytes(grid, 2)) + 8 * (jacobians + grams)
