"""Point sensors in steady heat conduction or groundwater flow."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from skfem.helpers import dot, grad
from skfem.models import unit_load

from da_core import Array, InputError, Outputs, fields
from da_plugins.elliptic.fem.operator import MeshOperator, Response
from da_plugins.elliptic.fem.system import Sparse
from da_plugins.elliptic.fem.weak_form import WeakFormOperator
from da_plugins.elliptic.meshes.nodes import check_mesh, geometry

_QUADRATIC = {
    skfem.MeshLine1: skfem.ElementLineP2,
    skfem.MeshTri1: skfem.ElementTriP2,
    skfem.MeshQuad1: skfem.ElementQuad2,
    skfem.MeshTet1: skfem.ElementTetP2,
    skfem.MeshHex1: skfem.ElementHex2,
}


def _sensors(value: ArrayLike) -> Array:
    return fields.array(value, "sensors", "count", "dimensions")


def _wells(value: ArrayLike | None) -> Array | None:
    return None if value is None else fields.array(value, "wells", "count", "dimensions + 1")


@attrs.frozen(eq=False)
class PointSensors(MeshOperator):
    """The value at some points of the u that solves −∇·(k∇u) = f: a temperature, or a head.

    Args:
        mesh: The domain. The state has a value for each of its nodes.
        sensors: Their positions, (count, dimensions).
        source: The part of f that is the same everywhere.
        wells: Point sources, each a position and then a rate. They act one at a time, and all
            sensors are read for each.
        fixed: The value of u on named boundaries of the mesh; nothing flows through the others. By
            default u = 0 on the whole boundary.
        conductivity: k where the state is 0.
        unknown: What the state is: "conductivity" for log(k / conductivity), or "source" for an
            addition to f.
        degree: That of the finite elements, 1 or 2.
        names: The sensors' names.
    """

    mesh: skfem.Mesh = attrs.field(validator=check_mesh)
    sensors: Array = attrs.field(converter=_sensors)
    source: float = attrs.field(default=0.0, validator=fields.number())
    wells: Array | None = attrs.field(default=None, converter=_wells)
    fixed: Mapping[str, float] | None = None
    conductivity: float = attrs.field(default=1.0, validator=fields.number(above=0))
    unknown: str = attrs.field(
        default="conductivity", validator=fields.choice("conductivity", "source")
    )
    degree: int = attrs.field(
        default=1, validator=[fields.count(at_least=1), fields.number(at_most=2)]
    )
    names: Sequence[str] | None = None

    def __attrs_post_init__(self) -> None:
        dimensions = self.mesh.dim()
        fields.array(self.sensors, "sensors", "count", dimensions)
        if self.wells is not None:
            fields.array(self.wells, "wells (a position, then a rate)", "count", dimensions + 1)
        if self.names is not None and len(self.names) != len(self.sensors):
            raise InputError(f"there are {len(self.names)} names for {len(self.sensors)} sensors.")
        driven = self.source or self.wells is not None or len(set((self.fixed or {}).values())) > 1
        if self.unknown == "conductivity" and not driven:
            raise InputError(
                "PointSensors: nothing drives a flow, so the readings cannot depend on k. Give a "
                "source, wells, or fixed values that differ."
            )
        self._response()

    @property
    def sensor_names(self) -> Sequence[str] | None:
        if self.names is None or self.wells is None or len(self.wells) == 1:
            return self.names
        return [f"{name}@{well + 1}" for well in range(len(self.wells)) for name in self.names]

    def metadata(self) -> Outputs:
        return {**geometry(self.mesh), "sensor_points": (("point", "mesh_axis"), self.sensors)}

    def _response(self) -> Response:
        return self._general._response()

    def _positions(self) -> Array | None:
        return self._general.positions

    @cached_property
    def _general(self) -> WeakFormOperator:
        element = self.mesh.elem if self.degree == 1 else _QUADRATIC[type(self.mesh)]
        basis = skfem.Basis(self.mesh, element())
        loads = self.source * unit_load.assemble(basis)
        if self.wells is not None:
            loads = (
                loads + self.wells[:, -1:] * _probes(basis, self.wells[:, :-1], "well").toarray()
            )
        values = self._boundary_values(basis)
        return WeakFormOperator(
            basis,
            loads,
            _probes(basis, self.sensors, "sensor"),
            form=skfem.BilinearForm(lambda u, v, _: self.conductivity * dot(grad(u), grad(v))),
            fixed=np.flatnonzero(~np.isnan(values)),
            fixed_values=values[~np.isnan(values)],
            unknown=self.unknown,
            positions=self.sensors,
        )

    def _boundary_values(self, basis: Any) -> Array:
        """u at each degree of freedom, or NaN where it is free."""
        values, named = np.full(basis.N, np.nan), self.mesh.boundaries or {}
        if self.fixed is None:
            values[basis.get_dofs().all()] = 0.0
        for name, value in (self.fixed or {}).items():
            if name not in named:
                raise InputError(
                    f'PointSensors: the mesh has no boundary "{name}". '
                    + (f"It has: {', '.join(named)}." if named else "Name its boundaries first.")
                )
            values[basis.get_dofs(name).all()] = fields.array([value], f"fixed.{name}", 1)
        return values


def _probes(basis: Any, points: Array, kind: str) -> Sparse:
    rows = []
    for number, point in enumerate(points, 1):
        try:
            rows.append(basis.probes(np.array(point)[:, None]))
        except (ValueError, IndexError):
            raise InputError(
                f"{kind} {number}, at {point.tolist()}, lies outside the mesh. Move it inside, and "
                "check that both have the same unit."
            ) from None
    return sparse.vstack(rows)
