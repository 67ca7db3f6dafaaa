"""The operator's Jacobians in whitened readings, as arrays or as products."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np
from numpy import asarray
from scipy.sparse import csr_array, diags_array, issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core.arrays import FLOAT, Array, Ensemble
from da_core.errors import FilterError, InputError
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator, matrix_of
from da_core.interfaces.overrides import outdates

MOST_ENTRIES = 2**28
"""Of the Jacobians that are held at one time: 2 GB."""

_FEWEST_SPARSE = 400  # Sensors and components. With fewer, dense algebra is as fast.
_FULLEST = 0.02  # The share of a dense matrix that is not zero, up to which it counts as sparse.
_ROWS_AT_ONCE = 16  # Bounds the work arrays of a user's products.


def checked_jacobians(states: Ensemble, observation: Observation) -> Array:
    """J at each state: (states, sensors, state)."""
    shape = len(states), len(observation.values), states.shape[1]
    if shape[0] * shape[1] * shape[2] > MOST_ENTRIES:
        raise InputError(
            f"the Jacobians, (members, sensors, state) = {shape}, would take over 2 GB. Set "
            "matrix_free=true if the operator has `linearize`, or use enkf.etkf."
        )
    operator = observation.operator
    jacobians = asarray(operator.jacobian(states, observation.time), FLOAT)
    if jacobians.shape != shape:
        raise InputError(
            f"{type(operator).__name__}.jacobian returned the shape {jacobians.shape}, not "
            f"(members, sensors, state) = {shape}."
        )
    return jacobians


def checked_products(state: Array, observation: Observation) -> LinearOperator:
    """J at one state, as products."""
    linear = observation.operator.linearize(state, observation.time)
    shape = len(observation.values), len(state)
    if linear.shape != shape:
        raise InputError(
            f"{type(observation.operator).__name__}.linearize returned the shape "
            f"{linear.shape}, not (sensors, state) = {shape}."
        )
    return linear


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


def sparse_or_dense(state: Array, observation: Observation, or_products: bool = False) -> Any:
    """J at one state: a sparse array where that saves work, and else a dense one.

    With `or_products`, a linear operator takes the place of the dense array.
    """
    shape = len(observation.values), len(state)
    may_be_sparse = min(shape) >= _FEWEST_SPARSE and observation.noise.cov is None
    held = held_jacobian(observation.operator, state, observation.time) if may_be_sparse else None
    if held is None or held.shape != shape:
        if or_products:
            return checked_products(state, observation)
        held = checked_jacobians(state[None], observation)[0]
    if may_be_sparse and (issparse(held) or isinstance(held, np.ndarray)):
        filled = held.nnz if issparse(held) else np.count_nonzero(held)
        if filled <= _FULLEST * shape[0] * shape[1]:
            return csr_array(held, dtype=np.float64)
    if or_products:
        return aslinearoperator(held)
    if isinstance(held, np.ndarray):
        return np.asarray(held, dtype=np.float64)
    return checked_jacobians(state[None], observation)[0]


class WhitenedJacobian(ABC):
    """R^−½ J at one state, acting on rows."""

    @staticmethod
    def at(state: Array, observation: Observation, matrix_free: bool = False) -> "WhitenedJacobian":
        """The operator's. With `matrix_free`, only its `linearize` is used."""
        if matrix_free:
            return JacobianProducts(checked_products(state, observation), observation.noise)
        return WhitenedJacobian.of(sparse_or_dense(state, observation), observation.noise)

    @staticmethod
    def of(jacobian: Any, noise: GaussianNoise) -> "WhitenedJacobian":
        """For a J that is a dense array, a sparse one or a linear operator."""
        if issparse(jacobian):
            whitened = diags_array(noise.whiten(np.ones(jacobian.shape[0]))) @ jacobian
            finite(whitened.data)
            return JacobianProducts(aslinearoperator(jacobian), noise, csr_array(whitened))
        if not isinstance(jacobian, np.ndarray):
            return JacobianProducts(jacobian, noise)
        transposed = noise.whiten(jacobian.T)
        if not np.vdot(transposed.T, transposed.T) < np.inf:
            raise not_finite()
        return DenseJacobian(transposed)

    @property
    @abstractmethod
    def sensors(self) -> int:
        """The number of readings."""

    @abstractmethod
    def forward(self, changes: Array) -> Array:
        """The whitened changes of the readings for these rows of changes of the state."""

    @abstractmethod
    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`."""


@attrs.define(eq=False)
class DenseJacobian(WhitenedJacobian):
    """As its transpose: (state, sensors)."""

    transposed: Array

    @property
    def sensors(self) -> int:
        return int(self.transposed.shape[1])

    def forward(self, changes: Array) -> Array:
        readings: Array = changes.dot(self.transposed)
        return readings

    def backward(self, weights: Array) -> Array:
        return weights @ self.transposed.T


@attrs.define(eq=False)
class JacobianProducts(WhitenedJacobian):
    """As products with J. It may also be known as a `sparse` array."""

    linear: LinearOperator
    noise: GaussianNoise
    sparse: Any = None

    @property
    def sensors(self) -> int:
        return int(self.linear.shape[0])

    def forward(self, changes: Array) -> Array:
        parts = [np.asarray(self.linear.matmat(part.T)).T for part in _parts(changes)]
        return np.ascontiguousarray(self.noise.whiten(finite(np.concatenate(parts))))

    def backward(self, weights: Array) -> Array:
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
