"""The resistances of a survey under level ground, for a field on a mesh of triangles."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import skfem
from scipy.sparse.linalg import LinearOperator

from da_core import Array, InputError, Outputs, fields, memory_limit
from da_plugins.elliptic.currents.change_errors import ChangeErrors
from da_plugins.elliptic.currents.grid import grid_around, lattice
from da_plugins.elliptic.currents.solver import Solver, solver_bytes
from da_plugins.elliptic.fem.operator import MeshOperator, Response
from da_plugins.elliptic.meshes.nodes import check_triangles, geometry, interpolation
from da_plugins.elliptic.tracer.survey import Survey
from da_plugins.inverse import Term

# Both were chosen on a measured tracer. They are below 1, since a strong change saturates.
_GAIN, _WIDTH = 0.7, 0.6


@attrs.frozen(eq=False)
class Resistivity(MeshOperator):
    """The resistances of a survey over a half-space, for the state log(σ / conductivity).

    Args:
        mesh: Triangles in (x, z). Beyond them, the ground is like their nearest node.
        survey: The electrodes and the quadrupoles.
        conductivity: σ where the state is 0.
        log_ratio: Give log(resistance / that for a state of 0), for monitoring a change.
        refine: The solver's cells between neighbouring electrodes.
        degree: That of its finite elements, 1 or 2.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_triangles)
    survey: Survey = attrs.field(validator=fields.instance(Survey))
    conductivity: float = attrs.field(default=1.0, validator=fields.number(above=0))
    log_ratio: bool = attrs.field(default=False, validator=fields.flag())
    refine: int = attrs.field(
        default=3, validator=[fields.count(at_least=1), fields.number(at_most=16)]
    )
    degree: int = attrs.field(
        default=2, validator=[fields.count(at_least=1), fields.number(at_most=2)]
    )

    @cached_property
    def sensor_names(self) -> Sequence[str]:
        return self.survey.names

    @property
    def sensor_groups(self) -> Sequence[Sequence[str]]:
        return self.survey.repeats

    def shared_errors(self, state: Array, time: float) -> list[Term]:
        """For log ratios, the effect of a change that varies across the section."""
        if not self.log_ratio:
            return []
        errors = self._errors
        # The logarithm of a reading that has nearly vanished is the more sensitive.
        gains = np.exp(-_GAIN * np.minimum(self._readings.readings(state), 0.0))[:, None]
        return [
            Term(gains * np.hstack([errors.near, errors.far]), 1.0, 3.0, "beside"),
            Term(gains * errors.of_width(state), _WIDTH**2),
        ]

    def metadata(self) -> Outputs:
        electrodes = (("electrode", "mesh_axis"), self.survey.electrodes)
        return {**geometry(self.mesh), "electrode_points": electrodes}

    def _response(self) -> Response:
        return self._readings

    def _positions(self) -> Array:
        return self.survey.midpoints

    @cached_property
    def _errors(self) -> ChangeErrors:
        return ChangeErrors.about(self._solver, np.zeros(self.state_size))

    @cached_property
    def _readings(self) -> Response:
        if self.log_ratio:
            return _LogRatio(self._solver, self.state_size)
        return _Resistances(self._solver, self.state_size, self.conductivity)

    @cached_property
    def _solver(self) -> Solver:
        survey = self.survey
        depth = max(self.survey.surface - self.mesh.p[1].min(), survey.depths.max())
        # The solver should see every feature that the state can have.
        edges = np.linalg.norm(np.diff(self.mesh.p[:, self.mesh.facets], axis=1), axis=0)
        largest = max(float(np.median(edges)), self.survey.spacing / min(self.refine, 2))
        grid = grid_around(survey, self.refine, depth, largest)
        if (needed := solver_bytes(grid, self.degree)) > memory_limit():
            raise InputError(
                f"Resistivity: {len(survey.electrodes)} electrodes would need about "
                f"{needed / 1e9:,.1f} GB for each solve. Lower `refine` or `degree`."
            )
        centres = grid.placed(lattice([(ticks[1:] + ticks[:-1]) / 2 for ticks in grid.ticks]))
        expand = interpolation(self.mesh.p.T, self.mesh.t.T, centres)[0]
        return Solver(grid, self.degree, expand, slack=20 if self.log_ratio else 1)


class _Transposed(LinearOperator):  # type: ignore[misc]
    """A Jacobian, from its transpose."""

    def __init__(self, slopes: Array) -> None:
        super().__init__(np.float64, slopes.shape[::-1])
        self.slopes = slopes

    def toarray(self) -> Array:
        return self.slopes.T

    def _matmat(self, directions: Array) -> Array:
        return self.slopes.T @ directions

    def _rmatmat(self, weights: Array) -> Array:
        return self.slopes @ weights


class _Resistances:
    def __init__(self, solver: Solver, size: int, conductivity: float) -> None:
        self.solver, self.shape = solver, (len(solver.uniform), size)
        self.scales = np.full(len(solver.uniform), 1 / conductivity)

    def readings(self, state: Array) -> Array:
        return np.asarray(self.solver.resistances(state) * self.scales)

    def linearize(self, state: Array) -> LinearOperator:
        return _Transposed(self.solver.derivatives(state, self.scales))


class _LogRatio:
    """log(reading / that for a state of 0).

    A strong contrast can change a reading's sign. So below a small ratio the logarithm goes on as
    an inverse hyperbolic sine with the same slope, and every state has readings.
    """

    _KNEE = 0.005

    def __init__(self, solver: Solver, size: int) -> None:
        self.solver, self.shape = solver, (len(solver.uniform), size)
        if (null := solver.cancellation > 1e9).any():
            raise InputError(
                f"quadrupole {null.argmax() + 1} reads 0 over uniform ground, so its ratio has no "
                "meaning. Leave it out of the survey."
            )

    def readings(self, state: Array) -> Array:
        ratio = self.solver.resistances(state) / self.solver.uniform
        below = np.minimum(ratio / self._KNEE - 1, 0)
        return np.asarray(np.log(np.maximum(ratio, self._KNEE)) + np.arcsinh(below))

    def linearize(self, state: Array) -> LinearOperator:
        ratio = self.solver.resistances(state) / self.solver.uniform
        scale = np.where(ratio > self._KNEE, ratio, np.hypot(self._KNEE, ratio - self._KNEE))
        return _Transposed(self.solver.derivatives(state, 1 / (scale * self.solver.uniform)))
