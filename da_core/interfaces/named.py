"""An operator with sensor names or units that it did not bring itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs

from da_core.arrays import Array, Ensemble, Outputs
from da_core.interfaces.operator import ObservationOperator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@attrs.frozen(eq=False)
class NamedSensors(ObservationOperator):
    """`operator` in all but its sensors' names and units."""

    operator: ObservationOperator
    sensor_names: Sequence[str] | None
    sensor_units: Sequence[str] | None = None

    @property
    def state_size(self) -> int | None:
        return self.operator.state_size

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return self.operator.observe(ensemble, time)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return self.operator.jacobian(ensemble, time)

    def linearize(self, state: Array, time: float) -> "LinearOperator":
        return self.operator.linearize(state, time)

    def gramians(
        self, ensemble: Ensemble, time: float, state_scale: Array, noise_std: Array
    ) -> tuple[Array, Array] | None:
        return self.operator.gramians(ensemble, time, state_scale, noise_std)

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self.operator.state_distances(ensemble, time)

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self.operator.sensor_distances(ensemble, time)

    def metadata(self) -> Outputs:
        return self.operator.metadata()
