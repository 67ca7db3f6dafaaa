"""What every kind of sensor in a flow has in common: places, names and distances."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy import empty

from da_core import Array, Ensemble, InputError, ObservationOperator, Outputs, fields
from da_plugins.vortex.flow import Flow
from da_plugins.vortex.kernels.elements import General
from da_plugins.vortex.kernels.threads import WORTH_SHARING, over_members

_ON_CYLINDER = 1e-3  # Positions on the surface are often written with three or four digits.
_ON_WALL = 1e-9


def _positions(value: Any) -> Array:
    return fields.array(value, "sensors", "count", 2)


def _names(value: Iterable[str] | None) -> tuple[str, ...] | None:
    if isinstance(value, str) or not isinstance(value, Iterable | None):
        raise InputError(f"names must be a list with a name for each sensor, not {value!r}.")
    return None if value is None else tuple(map(str, value))


@attrs.frozen(eq=False)
class PointSensors(ObservationOperator):
    """Sensors at fixed points in the fluid or on its boundary."""

    flow: Flow = attrs.field(validator=fields.instance(Flow))
    sensors: Array = attrs.field(converter=_positions, metadata={"columns": ("x", "y")})
    names: tuple[str, ...] | None = attrs.field(default=None, converter=_names)
    # A writable copy. Kernels would be compiled twice otherwise, as pickling loses "read-only".
    _points: Array = attrs.field(init=False, repr=False)
    _general: General = attrs.field(init=False, repr=False)
    _own_rows: Array = attrs.field(init=False, repr=False)
    _pairs: int = attrs.field(init=False, repr=False)  # Of elements and sensors, in one reading.

    _channels: ClassVar[int] = 1  # The readings that each sensor gives.

    def __attrs_post_init__(self) -> None:
        if self.names is not None:
            self._check_names(self.names)
        self._check_places()
        object.__setattr__(self, "_points", self.sensors.copy())
        object.__setattr__(self, "_own_rows", self.flow._row)
        size = self.flow.size
        object.__setattr__(self, "_pairs", size * (size + 2 * len(self.sensors)))
        object.__setattr__(
            self, "_general", True if self.sensors[:, 1].any() else self.flow._general
        )

    @property
    def state_size(self) -> int:
        return self.flow.state_size

    @property
    def sensor_names(self) -> tuple[str, ...] | None:
        return self.names

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        """The distance from each element's mean position to each sensor: (state, readings)."""
        mean = self.flow.checked(ensemble).mean(axis=0).reshape(-1, 3)
        return self._distances_from(np.repeat(mean[:, :2], 3, axis=0))

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self._distances_from(np.repeat(self.sensors, self._channels, axis=0))

    def metadata(self) -> Outputs:
        return {
            **self.flow.metadata(),
            "flow_sensors": (("flow_sensor", "flow_axis"), self.sensors),
        }

    def _evaluate(
        self, kernel: Callable[..., None], ensemble: Any, time: float, width: int, pairs: int
    ) -> Array:
        """The output of a kernel that gives `width` numbers for each sensor and member."""
        flow, points, constants = self.flow, self._points, self._own_rows
        if flow._inputs:
            constants = flow._rows(time, constants)
        ensemble = flow.checked(ensemble)
        out = empty((count := len(ensemble), width * len(points)))
        if count * pairs >= WORTH_SHARING:
            return over_members(kernel, pairs, ensemble, out, constants, points, self._general)
        kernel(ensemble, out, constants, points, self._general)
        return out

    def _distances_from(self, points: Array) -> Array:
        offsets = points[:, None] - np.repeat(self.sensors, self._channels, axis=0)
        return np.hypot(offsets[..., 0], offsets[..., 1])

    def _check_names(self, names: tuple[str, ...]) -> None:
        kind = type(self).__name__
        if len(names) != len(self.sensors):
            raise InputError(f"{kind}: {len(self.sensors)} sensors cannot have {len(names)} names.")
        name, uses = Counter(names).most_common(1)[0]
        if uses > 1:
            raise InputError(f'{kind}: {uses} sensors are named "{name}". Give each its own name.')

    def _check_places(self) -> None:
        x, y = self.sensors.T
        if self.flow.boundary == "wall":
            outside, rule = y < -_ON_WALL, "below the wall. Give it y ≥ 0"
        elif self.flow.boundary == "cylinder":
            outside = np.hypot(x, y) < 1 - _ON_CYLINDER
            rule = "inside the cylinder. Put it at least 1 from the origin"
        else:
            return
        if outside.any():
            s = int(outside.argmax())
            name = s if self.names is None else f'"{self.names[s]}"'
            raise InputError(
                f"{type(self).__name__}: sensor {name} at ({x[s]:g}, {y[s]:g}) is {rule}."
            )
