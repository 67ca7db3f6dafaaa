"""A simulated plume, and the centre of an estimated one."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
import skfem
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from da_core import (
    Array,
    Ensemble,
    InputError,
    Outputs,
    Recorder,
    StateSpaceModel,
    TangentForecast,
    fields,
)
from da_plugins.elliptic.meshes.nodes import check_triangles

if TYPE_CHECKING:
    import xarray as xr


def _pair(value: ArrayLike) -> Array:
    return fields.array(value, "each of origin, velocity and size", 2)


@attrs.frozen(eq=False)
class MovingPlume(StateSpaceModel):
    """A truth for twin experiments: a Gaussian plume in steady motion, from any earlier state.

    Args:
        mesh: The section.
        origin: The plume's centre (x, z) at time 0.
        velocity: How far it moves in a unit of time.
        size: Its standard deviations along x and z.
        strength: The state at its centre.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_triangles)
    origin: Array = attrs.field(converter=_pair)
    velocity: Array = attrs.field(converter=_pair)
    size: Array = attrs.field(converter=_pair)
    strength: float = attrs.field(default=1.5, validator=fields.number())

    def __attrs_post_init__(self) -> None:
        if self.size.min() <= 0:
            raise InputError(f"MovingPlume: size must be above 0, not {self.size.tolist()}.")

    @property
    def state_size(self) -> int:
        return int(self.mesh.p.shape[1])

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        members = fields.array(ensemble, "ensemble", "members", self.state_size)
        if stop == start:
            return members.copy()
        return np.tile(self._at(stop), (len(members), 1))

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        state = fields.array(state, "state", self.state_size)
        if stop == start:
            return TangentForecast(state.copy())
        return TangentForecast(self._at(stop), csr_array((len(state), len(state))))

    def _at(self, time: float) -> Array:
        offsets = (self.mesh.p.T - self.origin - time * self.velocity) / self.size
        return np.asarray(self.strength * np.exp(-0.5 * (offsets**2).sum(axis=1)))


@attrs.frozen
class PlumeCentre(Recorder):
    """Adds `plume_centre` (time, mesh_axis): the centroid of the rise in log conductivity.

    Args:
        threshold: Only nodes that have this share of the frame's largest rise count.
        least: A frame whose largest rise is below this has no plume, and gets NaN.
    """

    threshold: float = attrs.field(default=0.3, validator=fields.number(at_least=0, at_most=1))
    least: float = attrs.field(default=0.1, validator=fields.number(above=0))

    def summarize(self, result: "xr.Dataset") -> Outputs:
        if result.sizes.get("mesh_axis") != 2 or result.sizes["mesh_corner"] != 3:
            raise InputError("PlumeCentre needs an operator on a plane mesh of triangles.")
        if result.sizes["time"] == 1 and not np.nan_to_num(result["observed"].values).any():
            raise InputError(
                "there is one survey, and a plume is a change between surveys. Give a pattern that "
                "matches several files, or image this one with the experiment elliptic.ground."
            )
        nodes, cells = result["mesh_nodes"].values, result["mesh_cells"].values
        sizes = np.abs(np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]]))
        areas = np.bincount(cells.ravel(), sizes.repeat(3))
        centres = np.full((result.sizes["time"], 2), np.nan)
        for index, centre in enumerate(centres):
            rise = result["mean"][index].values
            if rise.max() >= self.least:
                weights = areas * rise * (rise >= self.threshold * rise.max())
                centre[:] = weights @ nodes / weights.sum()
        return {"plume_centre": (("time", "mesh_axis"), centres)}
