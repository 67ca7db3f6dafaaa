"""Any operator, with readings that are declared to wrap round."""

import attrs
from scipy.sparse.linalg import LinearOperator

from da_core import fields
from da_core.arrays import Array, Ensemble
from da_core.components.functions import FunctionOperator
from da_core.components.stack import StackedOperator
from da_core.interfaces.operator import ObservationOperator, overrides
from da_core.interfaces.subset import SensorSubset
from da_core.interfaces.wrapper import OperatorWrapper
from da_core.periods import checked_periods


@attrs.frozen(eq=False)
class PeriodicSensors(OperatorWrapper):
    """An operator whose readings wrap round, as bearings and phases do.

    A prediction and a reading that differ by whole periods count as equal.

    Args:
        operator: Any operator.
        sensor_periods: One period for all readings, or one for each, with 0 for a reading that
            does not wrap.

    >>> from da_core import GaussianNoise, MatrixOperator, Observation
    >>> compass = PeriodicSensors(MatrixOperator([[1.0]]), 360)
    >>> Observation(0, [2.0], compass, GaussianNoise(std=1)).predict([[359.0]])
    array([[-1.]])
    """

    operator: ObservationOperator = attrs.field(validator=fields.instance(ObservationOperator))
    sensor_periods: float | Array | None = attrs.field(converter=checked_periods)

    # The operator's own differences would take a jump by one period for a steep slope.
    @property
    def _source(self) -> type[ObservationOperator]:
        return ObservationOperator if is_differenced(self.operator) else OperatorWrapper

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return self._source.jacobian(self, ensemble, time)

    def linearize(self, state: Array, time: float) -> LinearOperator:
        return self._source.linearize(self, state, time)


def is_differenced(operator: ObservationOperator) -> bool:
    """Whether any of an operator's derivatives come from finite differences."""
    if type(operator) is StackedOperator:
        return any(map(is_differenced, operator.operators))
    if type(operator) is FunctionOperator:
        return operator._route == "differences"
    forwards = (OperatorWrapper.jacobian, PeriodicSensors.jacobian, SensorSubset.jacobian)
    if isinstance(operator, OperatorWrapper) and type(operator).jacobian in forwards:
        return is_differenced(operator.operator)
    return not any(overrides(operator, name) for name in ("jacobian", "linearize", "gramians"))
