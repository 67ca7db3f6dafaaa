"""Where an operator's derivatives come from, and what they cost."""

from da_core.components.external import ExternalOperator
from da_core.components.functions import FunctionOperator
from da_core.components.periodic import PeriodicSensors, is_differenced
from da_core.components.stack import StackedOperator
from da_core.interfaces.operator import ObservationOperator, overrides
from da_core.interfaces.subset import SensorSubset
from da_core.interfaces.wrapper import OperatorWrapper

_PASSING = OperatorWrapper.jacobian, PeriodicSensors.jacobian, SensorSubset.jacobian


def jacobian_runs(operator: ObservationOperator, readings: int, size: int) -> int | None:
    """The runs that the operator's own Jacobian counts as, or `None` if it has none.

    That is its shorter side, or the number of the steps that a program's user has chosen.
    """
    if isinstance(inner := _innermost(operator), StackedOperator):
        runs = [jacobian_runs(part, readings, size) for part in inner.operators]
        return None if None in runs else max(each or 0 for each in runs)
    if isinstance(inner, ExternalOperator):
        return None if inner.step is None else len(inner.step) if inner.step.ndim == 2 else size
    return None if is_differenced(inner) else min(readings, size)


def has_products(operator: ObservationOperator) -> bool:
    """Whether its `linearize` does more than to wrap the whole Jacobian."""
    if isinstance(inner := _innermost(operator), StackedOperator):
        return all(map(has_products, inner.operators))
    if type(inner) is FunctionOperator:
        return isinstance(inner._route, str) and inner._route in ("jax", "torch")
    return overrides(inner, "linearize") and not is_differenced(inner)


def _innermost(operator: ObservationOperator) -> ObservationOperator:
    """Past the wrappers that only pass on another operator's derivatives."""
    while isinstance(operator, OperatorWrapper) and (
        type(operator).jacobian in _PASSING or getattr(type(operator), "is_stand_in", False)
    ):
        operator = operator.operator
    return operator
