"""The base of every operator that is built round another."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs

from da_core.arrays import Array, Ensemble, Outputs
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.overrides import outdates

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@attrs.frozen(eq=False)
class OperatorWrapper(ObservationOperator):
    """Behaves as `operator` does, in all that a subclass does not override.

    A subclass that overrides `observe` does not inherit `jacobian`, `linearize` or `gramians`,
    since they would describe other readings. It gets the defaults of `ObservationOperator`.

    >>> import numpy as np
    >>> from da_core import MatrixOperator
    >>> class Doubled(OperatorWrapper):
    ...     def observe(self, ensemble, time):
    ...         return 2 * self.operator.observe(ensemble, time)
    >>> doubled = Doubled(MatrixOperator([[1.0, 3.0]]))
    >>> doubled.state_size, doubled.jacobian(np.ones((1, 2)), 0.0).round(6).tolist()
    (2, [[[2.0, 6.0]]])
    """

    operator: ObservationOperator

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for method in ("jacobian", "linearize", "gramians"):
            if outdates(cls, "observe", method):
                setattr(cls, method, getattr(ObservationOperator, method))

    @property
    def state_size(self) -> int | None:
        return self.operator.state_size

    @property
    def sensor_names(self) -> Sequence[str] | None:
        return self.operator.sensor_names

    @property
    def sensor_units(self) -> Sequence[str] | None:
        return self.operator.sensor_units

    @property
    def sensor_groups(self) -> Sequence[Sequence[str]] | None:
        return self.operator.sensor_groups

    @property
    def check_tolerance(self) -> float | None:
        return getattr(self.operator, "check_tolerance", None)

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

    def periods_of_readings(self, ensemble: Ensemble, time: float) -> Array | None:
        if self.sensor_periods is not None:
            return ObservationOperator.periods_of_readings(self, ensemble, time)
        return self.operator.periods_of_readings(ensemble, time)

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self.operator.state_distances(ensemble, time)

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self.operator.sensor_distances(ensemble, time)

    def metadata(self) -> Outputs:
        return self.operator.metadata()
