"""The mean of a field over parts of its mesh."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import skfem
from skfem.models import unit_load

from da_core import Array, Ensemble, InputError, ObservationOperator, fields
from da_plugins.elliptic.fem.operator import checked_states
from da_plugins.elliptic.meshes.nodes import check_mesh
from da_plugins.elliptic.tank.shapes import inside


@attrs.frozen(eq=False)
class Regions(ObservationOperator):
    """The state's mean over each region, by area. As a derived output it gives curves over time.

    Args:
        mesh: The mesh of the state.
        polygons: The corners x, y of each region, by its name. By default they are the halves of
            the picture, `left` and `right`.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_mesh)
    polygons: dict[str, Array] | None = None

    def __attrs_post_init__(self) -> None:
        self._weights  # noqa: B018 - an empty region is refused before the run.

    @property
    def state_size(self) -> int:
        return int(self.mesh.p.shape[1])

    @property
    def sensor_names(self) -> Sequence[str]:
        return list(self.polygons or ("left", "right"))

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return np.asarray(checked_states(self, ensemble, 2) @ self._weights.T)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return np.tile(self._weights, (len(ensemble), 1, 1))

    @cached_property
    def _weights(self) -> Array:
        x, y = self.mesh.p[:2]
        right = (1 + np.sign(np.round((2 * x - x.min() - x.max()) / np.ptp(x), 9))) / 2
        shares = [] if self.polygons else [1 - right, right]
        for name, corners in (self.polygons or {}).items():
            outline = fields.array(corners, f"the region {name}", "corners", 2) @ np.array([1, 1j])
            shares.append(inside(outline, x + 1j * y))
            if not shares[-1].any():
                raise InputError(
                    f"the region {name} holds no node. The mesh has x from {x.min():.3g} to "
                    f"{x.max():.3g} and y from {y.min():.3g} to {y.max():.3g}. Move its corners."
                )
        weights = shares * unit_load.assemble(skfem.Basis(self.mesh, self.mesh.elem()))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
