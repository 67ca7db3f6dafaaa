"""Velocity sensors."""

from collections.abc import Mapping
from typing import ClassVar, Self

import attrs

from da_core import Array, Ensemble
from da_plugins.vortex.flow import with_flows
from da_plugins.vortex.kernels.jacobians import velocity_jacobian
from da_plugins.vortex.kernels.readings import velocity
from da_plugins.vortex.sensors import PointSensors


@attrs.frozen(eq=False)
class Velocity(PointSensors):
    """The velocity at fixed points. Each sensor gives two readings in turn: u, then v.

    Args:
        flow: The elements and their surroundings.
        sensors: Positions (count, 2) in the fluid or on its boundary, or a file with the columns
            x and y.
        names: A name for each sensor. Its readings are NAME_u and NAME_v. By default, the sensor
            file's `name` column.
    """

    _channels: ClassVar[int] = 2

    @property
    def sensor_names(self) -> tuple[str, ...] | None:
        return self.names and tuple(f"{name}_{part}" for name in self.names for part in "uv")

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return self._evaluate(velocity, ensemble, time, 2, 4 * self.flow.size * len(self.sensors))

    def with_member_values(self, values: Mapping[str, Array]) -> Self | None:
        return with_flows(self, self.flow, values)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        state, sensors = self.flow.state_size, len(self.sensors)
        out = self._evaluate(velocity_jacobian, ensemble, time, 2 * state, 10 * state * sensors)
        return out.reshape(len(out), 2 * sensors, state)
