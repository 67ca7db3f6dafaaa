"""Point currents in three dimensions, over ground that varies in two (the 2.5D model).

A cosine transform along the third axis gives −∇·(σ∇ũ) + k²σũ = δ / 2 for each wavenumber k, and the
potential is a weighted sum of the ũ. The plane problems are stacked into one block-diagonal system.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from skfem.models import laplace, mass

from da_core import Array, InputError, Outputs, fields
from da_plugins.elliptic.fem.operator import MeshOperator, Response
from da_plugins.elliptic.fem.system import System, element_blocks
from da_plugins.elliptic.fem.transfer import Transfer
from da_plugins.elliptic.meshes.nodes import check_triangles, geometry, interpolation
from da_plugins.elliptic.tracer.grids import solver_grid
from da_plugins.elliptic.tracer.survey import Survey, combination
from da_plugins.elliptic.currents.wavenumbers import wavenumbers

_REACH = 2.0  # of the grid, in decay lengths of the lowest wavenumber
_MOST_VALUES = 2**28  # of the solutions for one state: 2 GiB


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
    refine: int = attrs.field(default=3, validator=fields.count(at_least=1))
    degree: int = attrs.field(
        default=2, validator=[fields.count(at_least=1), fields.number(at_most=2)]
    )

    @cached_property
    def sensor_names(self) -> Sequence[str]:
        return self.survey.names

    def metadata(self) -> Outputs:
        electrodes = (("electrode", "mesh_axis"), self.survey.electrodes)
        return {**geometry(self.mesh), "electrode_points": electrodes}

    def _response(self) -> Response:
        return self._readings

    def _positions(self) -> Array:
        numbers = self.survey.quadrupoles.astype(np.intp)
        points = np.vstack([np.zeros(2), self.survey.electrodes])[numbers]
        return np.asarray(points.sum(axis=1) / np.count_nonzero(numbers, axis=1)[:, None])

    @cached_property
    def _readings(self) -> Response:
        survey = self.survey
        x, z = survey.electrodes.T
        # The farthest source that an electrode feels is the mirror image of another.
        farthest = math.hypot(np.ptp(x), 2 * (survey.surface - z.min()))
        numbers, weights = wavenumbers(survey.spacing, max(farthest, 4 * survey.spacing))
        grid = solver_grid(survey, survey.spacing / self.refine, _REACH / numbers.min())
        if grid.nvertices * self.degree**2 * len(numbers) * len(x) > _MOST_VALUES:
            raise InputError(
                f"Resistivity: {len(x)} electrodes on a grid of {grid.nvertices} nodes would need "
                "over 2 GiB for each solve. Lower `refine` or `degree`."
            )
        element = skfem.ElementQuad1() if self.degree == 1 else skfem.ElementQuad2()
        basis = skfem.Basis(grid, element)
        sources = sparse.vstack([basis.probes(point[:, None]) for point in survey.electrodes])
        centres = grid.p.T[grid.t].mean(axis=0)
        transfer = Transfer(
            _stacked(basis, numbers, weights),
            np.full(grid.nelements, self.conductivity),
            interpolation(self.mesh.p.T, self.mesh.t.T, centres)[0],
            sparse.hstack([sources] * len(numbers)),
            None,
            combination(survey),
        )
        return _LogRatio(transfer) if self.log_ratio else transfer


def _stacked(basis: skfem.Basis, numbers: Array, weights: Array) -> System:
    """Block k is divided by its weight, so that a unit load and a plain sum give the potential."""
    dofs, stiffness = element_blocks(laplace, basis)
    inertia, local = element_blocks(mass, basis)[1], dofs.shape[1]
    blocks = np.zeros((len(dofs), len(numbers) * local, len(numbers) * local))
    for index, (number, weight) in enumerate(zip(numbers, weights, strict=True)):
        part = slice(index * local, (index + 1) * local)
        blocks[:, part, part] = (stiffness + number**2 * inertia) * 2 / weight
    stacked = np.hstack([dofs + index * basis.N for index in range(len(numbers))])
    return System(stacked, blocks, fixed=np.empty(0, dtype=np.intp))


class _LogRatio:
    """log(reading / that for a state of 0).

    A strong contrast can change a reading's sign. So below a small ratio the logarithm goes on as
    an inverse hyperbolic sine with the same slope, and every state has readings.
    """

    _KNEE = 0.005

    def __init__(self, transfer: Transfer) -> None:
        self.transfer, self.shape = transfer, transfer.shape
        self.first = transfer.readings(np.zeros(self.shape[1]))
        if (null := np.abs(self.first) < 1e-9 * np.abs(self.first).max()).any():
            raise InputError(
                f"quadrupole {null.argmax() + 1} reads 0 over uniform ground, so its ratio has no "
                "meaning. Leave it out of the survey."
            )

    def readings(self, state: Array) -> Array:
        ratio = self.transfer.readings(state) / self.first
        below = np.minimum(ratio / self._KNEE - 1, 0)
        return np.asarray(np.log(np.maximum(ratio, self._KNEE)) + np.arcsinh(below))

    def linearize(self, state: Array) -> LinearOperator:
        jacobian = self.transfer.linearize(state)
        ratio = jacobian.readings / self.first
        scale = np.where(ratio > self._KNEE, ratio, np.hypot(self._KNEE, ratio - self._KNEE))
        return jacobian.scaled(1 / (scale * self.first))
