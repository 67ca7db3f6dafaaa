"""Pressure sensors."""

from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from da_core import Array, Ensemble, InputError
from da_plugins.vortex.flow import with_flows
from da_plugins.vortex.kernels.jacobians import pressure_gramians, pressure_jacobian
from da_plugins.vortex.kernels.readings import pressure
from da_plugins.vortex.sensors import PointSensors

_MOST_IN_CACHE = 12_000  # Entries of one Jacobian. Beyond this, BLAS forms the Gramians faster.


@attrs.frozen(eq=False)
class Pressure(PointSensors):
    """The pressure at fixed points, from the unsteady Bernoulli equation.

    The density is 1 and no constant is added, so far away the pressure is −|freestream|² / 2.
    A freestream U that changes adds −(dU/dt) · x, which is 0 at the origin.

    Args:
        flow: The elements and their surroundings.
        sensors: Positions (count, 2) in the fluid or on its boundary, or a file with the columns
            x and y.
        names: A name for each sensor, to match the columns of a recording. By default, the sensor
            file's `name` column.
    """

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        out = self._evaluate(pressure, ensemble, time, 1, self._pairs)
        for axis, series in self.flow._inputs:
            out -= self.flow._stream_potential(series.rate(time) * 1j**axis, self.sensors)
        return out

    def with_member_values(self, values: Mapping[str, Array]) -> Self | None:
        return with_flows(self, self.flow, values)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        size, sensors = self.flow.size, len(self.sensors)
        pairs = size * (size + 16) * (sensors + 16)
        out = self._evaluate(pressure_jacobian, ensemble, time, 3 * size, pairs)
        return out.reshape(len(out), sensors, 3 * size)

    def gramians(
        self, ensemble: Ensemble, time: float, state_scale: Array, noise_std: Array
    ) -> tuple[Array, Array] | None:
        flow, sensors = self.flow, len(self.sensors)
        if flow.state_size * sensors > _MOST_IN_CACHE:
            return None
        scale, std = np.array(state_scale, np.float64), np.array(noise_std, np.float64)
        if scale.shape != (flow.state_size,) or std.shape != (sensors,):
            raise InputError(
                f"Pressure.gramians needs {flow.state_size} state scales and {sensors} noises, "
                f"not arrays of the shapes {scale.shape} and {std.shape}."
            )
        ensemble, constants = flow.checked(ensemble), flow._rows(time, self._own_rows)
        out = np.empty((len(scale), len(scale))), np.empty((sensors, sensors))
        pressure_gramians(ensemble, out, constants, self._points, self._general, scale, std)
        return out
