"""An operator that shows only some of another's sensors."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, Outputs
from da_core.interfaces.operator import matrix_of
from da_core.interfaces.wrapper import OperatorWrapper

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@attrs.frozen(eq=False)
class SensorSubset(OperatorWrapper):
    """The readings of `operator` at the indices `kept`."""

    kept: NDArray[np.intp]

    @property
    def sensor_names(self) -> list[str] | None:
        names = self.operator.sensor_names
        return None if names is None else [names[index] for index in self.kept]

    @property
    def sensor_units(self) -> list[str] | None:
        units = self.operator.sensor_units
        return None if units is None else [units[index] for index in self.kept]

    def periods_of_readings(self, ensemble: Ensemble, time: float) -> Array | None:
        periods = self.operator.periods_of_readings(ensemble, time)
        return periods[self.kept] if periods is not None and periods.ndim else periods

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return np.take(self.operator.observe(ensemble, time), self.kept, axis=1)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return np.take(self.operator.jacobian(ensemble, time), self.kept, axis=1)

    def linearize(self, state: Array, time: float) -> "LinearOperator":
        from scipy.sparse import eye_array, issparse
        from scipy.sparse.linalg import aslinearoperator

        whole = self.operator.linearize(state, time)
        chosen, matrix = eye_array(whole.shape[0], format="csr")[self.kept], matrix_of(whole)
        if matrix is None:
            return aslinearoperator(chosen) @ whole
        return aslinearoperator(chosen @ matrix if issparse(matrix) else matrix[self.kept])

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.take(self.operator.state_distances(ensemble, time), self.kept, axis=1)

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        distances = np.asarray(self.operator.sensor_distances(ensemble, time))
        return distances[np.ix_(self.kept, self.kept)]

    def metadata(self) -> Outputs:
        """Nothing: the whole operator's entries may have a row for each of its sensors."""
        return {}
