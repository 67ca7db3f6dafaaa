"""An operator that shows only some of another's sensors."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble
from da_core.interfaces.operator import ObservationOperator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@attrs.frozen(eq=False)
class SensorSubset(ObservationOperator):
    """The readings of `operator` at the indices `kept`."""

    operator: ObservationOperator
    kept: NDArray[np.intp]

    @property
    def state_size(self) -> int | None:
        return self.operator.state_size

    @property
    def sensor_names(self) -> list[str] | None:
        names = self.operator.sensor_names
        return None if names is None else [names[index] for index in self.kept]

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return np.take(self.operator.observe(ensemble, time), self.kept, axis=1)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return np.take(self.operator.jacobian(ensemble, time), self.kept, axis=1)

    def linearize(self, state: Array, time: float) -> "LinearOperator":
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import aslinearoperator

        whole = self.operator.linearize(state, time)
        return aslinearoperator(eye_array(whole.shape[0], format="csr")[self.kept]) @ whole

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.take(self.operator.state_distances(ensemble, time), self.kept, axis=1)

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        distances = np.asarray(self.operator.sensor_distances(ensemble, time))
        return distances[np.ix_(self.kept, self.kept)]
