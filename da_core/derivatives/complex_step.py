"""Jacobians by the complex step: f'(x) = Im f(x + ih) / h, which subtracts nothing."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.derivatives.differences import (
    differences_and_errors,
    directional_differences,
    typical_changes,
)
from da_core.errors import InputError

_STEP = 2.0**-200
_TOLERANCE = 1e-5
_REMEDY = (
    "Avoid abs, norm, .real, conj, float(), the math module and arrays of floats in it, or use "
    'jacobian="differences".'
)


def complex_step(
    function: Callable[[Any], Any], observe: Callable[[Ensemble], Array], ensemble: Ensemble
) -> Array:
    """The Jacobian of a function of one state at each member: (members, sensors, state).

    A function that drops the imaginary part, even of one term on one branch, would silently get a
    wrong Jacobian. So each is compared along two directions with differences of `observe`, which
    is the same function for a real ensemble.
    """
    jacobians = np.stack([_columns(function, state) for state in ensemble])
    finite = np.isfinite(ensemble).all(axis=1)
    if not finite.any():
        return jacobians
    # Irrational weights, so that two errors do not cancel. One direction follows the components'
    # scales and the other does not, since either may hide a component.
    weights = 1 + np.modf(np.arange(1, ensemble.shape[1] + 1) * (5**0.5 - 1) / 2)[0]
    scale = typical_changes(ensemble[finite])
    directions = np.stack([weights * scale, (3 - weights) * np.median(scale)])
    for state, jacobian in zip(ensemble[finite], jacobians[finite], strict=True):
        slopes, errors = directional_differences(observe, state, directions)
        allowed = _TOLERANCE * np.abs(jacobian) @ directions.T + 10 * errors
        if (np.abs(jacobian @ directions.T - slopes) > allowed).any():
            _find_fault(jacobian, observe, state, scale)
    return jacobians


def _columns(function: Callable[[Any], Any], state: Array) -> Array:
    columns = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)  # A fault is found below.
        for index in range(len(state)):
            displaced = state.astype(np.complex128)
            displaced[index] += 1j * _STEP
            try:
                columns.append(np.imag(np.ravel(function(displaced))) / _STEP)
            except TypeError as error:
                raise InputError(
                    f"the complex step needs a function that takes a complex state and keeps its "
                    f"imaginary part, but this one raised TypeError: {error}. {_REMEDY}"
                ) from error
    return np.stack(columns, axis=1, dtype=np.float64)


def _find_fault(
    jacobian: Array, observe: Callable[[Ensemble], Array], state: Array, scale: Array
) -> None:
    """Raise for the worst entry. Where no entry is wrong, the doubt came from rounding."""
    slopes, errors = (part[0] for part in differences_and_errors(observe, state[None]))
    size = np.abs(slopes)
    largest = np.minimum((size * scale).max(axis=1)[:, None] / scale, size.max(axis=1)[:, None])
    allowed = _TOLERANCE * (10 * size + 1e-3 * largest) + 30 * errors
    gap = np.abs(jacobian - slopes)
    if (wrong := gap > allowed).any():
        worst = np.unravel_index(np.where(wrong, gap * scale, 0).argmax(), gap.shape)
        raise InputError(
            f"the function drops the imaginary part that the complex step needs: for output "
            f"{worst[0]} and state component {worst[1]} the complex step gives "
            f"{jacobian[worst]:.6g}, and differences give {slopes[worst]:.6g}. {_REMEDY}"
        )
