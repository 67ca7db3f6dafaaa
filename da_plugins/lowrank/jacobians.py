"""The operator's Jacobians in whitened readings, as arrays or as products."""

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from da_core import Array, Ensemble, FilterError, GaussianNoise, InputError, Observation

MOST_ENTRIES = 2**28
"""Of the Jacobians that are held at one time: 2 GB."""

_ROWS_AT_ONCE = 16  # Bounds the work arrays of a user's products.


def whitened_jacobians(states: Ensemble, observation: Observation) -> Array:
    """R^−½ J at each state: (states, sensors, state)."""
    turned = checked_jacobians(states, observation).transpose(0, 2, 1)
    return observation.noise.whiten(turned).transpose(0, 2, 1)


def checked_jacobians(states: Ensemble, observation: Observation) -> Array:
    """J at each state: (states, sensors, state)."""
    shape = len(states), len(observation.values), states.shape[1]
    if shape[0] * shape[1] * shape[2] > MOST_ENTRIES:
        raise InputError(
            f"the Jacobians, (members, sensors, state) = {shape}, would take over 2 GB. Set "
            "matrix_free=true if the operator has `linearize`, or use enkf.etkf."
        )
    operator = observation.operator
    jacobians = np.asarray(operator.jacobian(states, observation.time), dtype=np.float64)
    if jacobians.shape != shape:
        raise InputError(
            f"{type(operator).__name__}.jacobian returned the shape {jacobians.shape}, not "
            f"(members, sensors, state) = {shape}."
        )
    return jacobians


def tangent_at(
    state: Array, observation: Observation, matrix_free: bool
) -> "Tangent | DenseTangent":
    """R^−½ J at one state."""
    if matrix_free:
        return Tangent.at(state, observation)
    transposed = observation.noise.whiten(checked_jacobians(state[None], observation)[0].T)
    if not np.vdot(transposed.T, transposed.T) < np.inf:
        raise not_finite()
    return DenseTangent(transposed)


@attrs.define(eq=False)
class DenseTangent:
    """R^−½ J at one state, as its transpose: (state, sensors)."""

    transposed: Array

    def forward(self, changes: Array) -> Array:
        """The whitened changes of the readings for these rows of changes of the state."""
        readings: Array = changes.dot(self.transposed)
        return readings

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`."""
        return weights @ self.transposed.T


@attrs.define(eq=False)
class Tangent:
    """R^−½ J at one state, as products with rows."""

    linear: LinearOperator
    noise: GaussianNoise

    @classmethod
    def at(cls, state: Array, observation: Observation) -> "Tangent":
        linear = observation.operator.linearize(state, observation.time)
        shape = len(observation.values), len(state)
        if linear.shape != shape:
            raise InputError(
                f"{type(observation.operator).__name__}.linearize returned the shape "
                f"{linear.shape}, not (sensors, state) = {shape}."
            )
        return cls(linear, observation.noise)

    def forward(self, changes: Array) -> Array:
        """The whitened changes of the readings for these rows of changes of the state."""
        parts = [np.asarray(self.linear.matmat(part.T)).T for part in _parts(changes)]
        return np.ascontiguousarray(self.noise.whiten(finite(np.concatenate(parts))))

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`."""
        weights = self.noise.whiten_transpose(weights)
        parts = [np.asarray(self.linear.rmatmat(part.T)).T for part in _parts(weights)]
        return finite(parts[0] if len(parts) == 1 else np.concatenate(parts))


def finite(values: Array) -> Array:
    """`values`, which came from a Jacobian, unless any is NaN or infinite."""
    if not np.isfinite(values).all():
        raise not_finite()
    return values


def not_finite() -> FilterError:
    """The error for a Jacobian that is NaN or infinite."""
    return FilterError(
        "the sensitivity of a reading to the state is not finite. Check the operator's Jacobian, "
        "or choose enkf.etkf, which needs none."
    )


def _parts(rows: Array) -> list[Array]:
    return [rows[start : start + _ROWS_AT_ONCE] for start in range(0, len(rows), _ROWS_AT_ONCE)]
