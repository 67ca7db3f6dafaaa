"""What a plane model misses in the change of a survey's readings.

Under a line, a body of finite width reads exactly as a plane one with a lobe of the other sign
beneath it. The readings cannot tell the two apart, so the size of that error is stated, and not
learnt. The sizes here were chosen on simulated plumes, leaks and drying, and on a hillslope.
"""

import attrs
import numpy as np
from scipy import sparse

from da_core import Array
from da_core.algebra import KroneckerFactor
from da_plugins.elliptic.currents import beside
from da_plugins.elliptic.currents.patches import Patches
from da_plugins.elliptic.currents.solver import Solver
from da_plugins.elliptic.currents.stray import stray_currents
from da_plugins.inverse import Term

# A change may end at about these distances from the line: a share of its depth, and two spacings.
_REACH, _LEAST_REACH = (0.3, 1.0), 2.0
_PARTS = Patches(1, 5, 1.5)  # Parts of a change that lie so far apart have widths of their own.
# Factors on the usual errors of a survey, in units of the size of the readings' change.
_NEAR, _FAR, _STRAY = 2.0, 3.0, 0.1


@attrs.frozen(eq=False)
class ChangeErrors:
    """The patterns of those errors, about one state. All are (readings, any).

    Args:
        near: Of moved electrodes and small patches beside the line, which the readings reveal.
        far: Of large patches beside it.
        stray: Of currents that bypass the ground.
        losses: For each reach, the part of each cell's sensitivity that lies beyond it.
        parts: A smooth field on those cells.
        cells: Gives their values from a state.
    """

    near: Array
    far: Array
    stray: Array
    losses: list[Array]
    parts: KroneckerFactor
    cells: sparse.csr_array

    @classmethod
    def about(cls, solver: Solver, state: Array) -> "ChangeErrors":
        grid = solver.elements.grid
        spacing, axes = grid.survey.spacing, beside.core_axes(grid)
        near, losses = beside.MISPLACED * beside.misplacement(grid.survey), []
        far = near[:, :0]
        if len(axes) == 2:
            y, slopes = beside.sensitivities(solver, state)
            small, large = (
                beside.effect_of(patches, grid, y, slopes)
                for patches in (beside.BESIDE[:2], beside.BESIDE[2:])
            )
            near, far = np.hstack([near, small], dtype=np.float32), np.asarray(large, np.float64)
            for reach in _REACH:
                widths = reach * axes[1] + _LEAST_REACH * spacing
                beyond = -np.expm1(-0.5 * (y[:, None] / widths) ** 2).astype(np.float32)
                losses.append(np.einsum("ryxz,yz->rxz", slopes, beyond).reshape(len(slopes), -1))
        core = np.arange(solver.expand.shape[0]).reshape(grid.shape)[grid.core].ravel()
        near, far, stray = map(beside.compressed, (near, far, stray_currents(solver)))
        parts = KroneckerFactor(_PARTS.roots(axes, spacing))
        return cls(near, far, stray, losses, parts, solver.expand[core])

    def terms(self, size: float) -> list[Term]:
        """Those that do not depend on where the change is, for readings that change by so much."""
        terms = [
            Term(self.near, (_NEAR * size) ** 2, 3.0, "beside"),
            Term(self.far, (_FAR * size) ** 2),
            Term(self.stray, (_STRAY * size) ** 2, 2.0, "stray currents"),
        ]
        return [term for term in terms if term.part.size]

    def of_width(self, change: Array) -> Array:
        """The error from taking this change to go on without end on both sides of the line."""
        values = self.cells @ change
        patterns = [self.parts.reduce(loss * values) for loss in self.losses]
        return np.hstack([np.zeros((len(self.near), 1)), *patterns])
