"""What a state means: how many vortices and sources, and what surrounds them."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from da_core import Array, Ensemble, Input, InputError, Outputs, fields
from da_plugins.vortex.kernels import elements, readings
from da_plugins.vortex.kernels.threads import over_members

_BOUNDARIES = {"none": elements.OPEN, "wall": elements.WALL, "cylinder": elements.CYLINDER}
_FLOAT = np.dtype(np.float64)
_COLUMNS = {"flow.blob_radius": 2, "flow.freestream[0]": 3, "flow.freestream[1]": 4}

Component = TypeVar("Component")


def _velocity(value: Any) -> tuple[float | Input, float | Input]:
    parts = value if isinstance(value, list | tuple) else ()
    inputs = {index: part for index, part in enumerate(parts) if isinstance(part, Input)}
    numbers = [0.0 if i in inputs else part for i, part in enumerate(parts)] if inputs else value
    u, v = fields.array(numbers, "Flow: freestream", 2).tolist()
    return inputs.get(0, u), inputs.get(1, v)


@attrs.frozen
class Flow:
    """Vortices and sources in a two-dimensional potential flow of density 1.

    The state is (x, y, circulation) for each vortex, then (x, y, flux) for each source.
    Circulation is positive anticlockwise, and flux outwards.

    Args:
        vortices: The number of vortices.
        sources: The number of sources.
        boundary: "none" for the open plane, "wall" for the half plane y ≥ 0, or "cylinder" for
            the outside of the circle of radius 1 around the origin.
        blob_radius: The length over which each element's velocity is smoothed. With 0 the
            elements are singular.
        freestream: The velocity (u, v) far away. Beside a wall, v must be 0. Either may be an
            `Input`, and the pressure then includes the gradient that accelerates the stream.

    >>> flow = Flow(vortices=1, boundary="none", blob_radius=0.0)
    >>> flow.velocity(np.array([[0.0, 0.0, 2 * np.pi]]), [(1.0, 0.0)])[0, 0, 1].round(6).item()
    1.0
    """

    vortices: int = attrs.field(default=0, validator=fields.count())
    sources: int = attrs.field(default=0, validator=fields.count())
    boundary: str = attrs.field(default="none", validator=fields.choice(*_BOUNDARIES))
    blob_radius: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    freestream: tuple[float | Input, float | Input] = attrs.field(
        default=(0.0, 0.0), converter=_velocity
    )
    size: int = attrs.field(init=False, repr=False, eq=False)
    state_size: int = attrs.field(init=False, repr=False, eq=False)
    constants: Array = attrs.field(init=False, repr=False, eq=False)
    _inputs: tuple[tuple[int, Input], ...] = attrs.field(init=False, repr=False, eq=False)
    _row: Array = attrs.field(init=False, repr=False, eq=False)
    _general: elements.General = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        if self.vortices + self.sources == 0:
            raise InputError("Flow: vortices and sources are both 0. Give at least one element.")
        if self.boundary == "wall" and self.freestream[1] != 0:
            raise InputError(
                f"Flow: the freestream {self.freestream!r:.60} passes through the wall y = 0. "
                "Make its second component 0."
            )
        boundary, blob = _BOUNDARIES[self.boundary], float(self.blob_radius)
        first = [x.values[0] if isinstance(x, Input) else x for x in self.freestream]
        constants = np.array([self.vortices, boundary, blob * blob, *first])
        inputs = tuple((i, x) for i, x in enumerate(self.freestream) if isinstance(x, Input))
        object.__setattr__(self, "_inputs", inputs)
        object.__setattr__(self, "size", int(self.vortices + self.sources))
        object.__setattr__(self, "state_size", 3 * self.size)
        object.__setattr__(self, "constants", constants)
        object.__setattr__(self, "_row", constants[None])
        object.__setattr__(self, "_general", self.boundary != "wall" or self.sources > 0 or None)

    @property
    def state_names(self) -> list[str]:
        """x0, y0, circulation0, x1, …, with the sources numbered after the vortices."""
        return [
            f"{part}{k}"
            for k in range(self.size)
            for part in ("x", "y", "circulation" if k < self.vortices else "flux")
        ]

    def velocity(self, ensemble: ArrayLike, points: ArrayLike, time: float = 0.0) -> Array:
        """Each member's velocity (u, v) at `points` (count, 2): (members, count, 2)."""
        members, where = self.checked(ensemble), fields.array(points, "points", "count", 2).copy()
        out = np.empty((len(members), 2 * len(where)))
        pairs = 4 * self.size * len(where)
        over_members(readings.velocity, pairs, members, out, self._rows(time), where, self._general)
        return out.reshape(len(members), len(where), 2)

    def checked(self, ensemble: Any) -> Ensemble:
        """`ensemble` as the one kind of array that the kernels are compiled for."""
        if not (type(ensemble) is ndarray and ensemble.dtype is _FLOAT and ensemble.flags.carray):
            ensemble = _floats(ensemble)
        if ensemble.ndim != 2 or ensemble.shape[1] != self.state_size:
            turned = ensemble.ndim == 2 and len(ensemble) == self.state_size
            raise InputError(
                f"a flow of {self.vortices} vortices and {self.sources} sources needs an ensemble "
                f"of shape (members, {self.state_size}), not {ensemble.shape}."
                + (" This one looks like (state, members): transpose it." if turned else "")
            )
        return ensemble  # type: ignore[no-any-return]

    def metadata(self) -> Outputs:
        """The flow's arguments, as a result stores them for its figures."""
        return {
            "flow_is_vortex": (("flow_element",), np.arange(self.size) < self.vortices),
            "flow_constants": (
                ("flow_constant",),
                np.array([_BOUNDARIES[self.boundary], self.blob_radius, *self.constants[3:]]),
            ),
        }

    def _rows(self, time: float, own: Array | None = None) -> Array:
        """The kernels' constants at a time: one row, or the members' `own` rows."""
        rows = self._row if own is None else own
        if self._inputs:
            rows = rows.copy()
            for axis, series in self._inputs:
                rows[:, 3 + axis] = series(time)
        return rows

    def _stream_potential(self, stream: complex, points: Array) -> Array:
        """The potential of a stream u + iv that passes the boundary."""
        s = points[:, 0] + 1j * points[:, 1]
        return np.real(stream.conjugate() * s + (stream / s if self.boundary == "cylinder" else 0))


def with_flows(component: Component, flow: Flow, values: Mapping[str, Array]) -> Component | None:
    """A copy of a model or of sensors whose `_own_rows` give each member its own flow."""
    if not values.keys() <= _COLUMNS.keys():
        return None
    rows = flow.constants[None].repeat(len(next(iter(values.values()))), axis=0)
    for key, each in values.items():
        rows[:, _COLUMNS[key]] = each**2 if key == "flow.blob_radius" else each
    varied = copy.copy(component)
    object.__setattr__(varied, "_own_rows", rows)
    return varied


def stored_flow(result: Any) -> Flow | None:
    """The flow whose `metadata` is in `result`, if it makes up the state of at least one cycle."""
    if "flow_constants" not in result or not result.sizes.get("time"):
        return None
    is_vortex = result["flow_is_vortex"].values
    boundary, blob_radius, u, v = result["flow_constants"].values.tolist()
    vortices = int(is_vortex.sum())
    flow = Flow(
        vortices, len(is_vortex) - vortices, list(_BOUNDARIES)[int(boundary)], blob_radius, (u, v)
    )
    return flow if result.sizes.get("state") == flow.state_size else None


def _floats(value: Any) -> Array:
    try:
        if (array := np.asarray(value)).dtype.kind in "biuf":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise InputError("an ensemble must be real numbers in rows of equal length.")
