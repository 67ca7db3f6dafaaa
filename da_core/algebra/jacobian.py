"""The Jacobian in the form that an operator holds it."""

from typing import Any

from da_core.arrays import Array
from da_core.interfaces.operator import ObservationOperator, matrix_of
from da_core.interfaces.overrides import outdates


def held_jacobian(operator: ObservationOperator, state: Array, time: float) -> Any:
    """What the operator's own `linearize` gives, or `None` if it has none.

    That is the dense or sparse matrix if it only wraps one, and else the linear operator.
    """
    if outdates(type(operator), "jacobian", "linearize"):
        return None
    if type(operator).linearize is ObservationOperator.linearize:
        return None
    linear = operator.linearize(state, time)
    matrix = matrix_of(linear)
    return linear if matrix is None else matrix
