"""The two Gramians of Le Provost et al. (2022), and their leading directions.

With G = R^−½ J L at each member, the state Gramian is the members' mean of GᵀG, and the sensor
Gramian that of G Gᵀ. They have the same trace.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator

from da_core import Array, Ensemble, GaussianNoise, InputError, Observation
from da_core.algebra import centre
from da_plugins.lowrank.eigen import leading_pairs, randomized_pairs
from da_plugins.lowrank.jacobians import Tangent, finite, whitened_jacobians
from da_plugins.lowrank.ranks import RankRule
from da_plugins.lowrank.whitening import DiagonalFactor, Factor, WhiteningChoice, factor_of

_LARGEST_FORMED = 3000  # Beyond this size, products are faster than an eigendecomposition.
_LARGEST_RETURNED = 15_000
_ENTRIES_AT_ONCE = 2**23
_WHITE = GaussianNoise(std=1.0)


def gramians(
    ensemble: ArrayLike,
    observation: Observation,
    whitening: WhiteningChoice = "diagonal",
    jacobian_members: int | None = None,
) -> tuple[Array, Array]:
    """The state Gramian and the sensor Gramian. The options are those of `LREnKF`."""
    factor = factor_of(whitening, centre(ensemble)[1])
    if max(factor.size, len(observation.values)) > _LARGEST_RETURNED:
        raise InputError(
            f"Gramians for {factor.size:,} state directions and {len(observation.values):,} "
            f"sensors are too large to form: the limit is {_LARGEST_RETURNED:,} of either."
        )
    states = np.ascontiguousarray(ensemble, dtype=np.float64)[:jacobian_members]
    formed = FormedGramians(states, observation, factor)
    return formed.state, formed.sensor


class Gramians(ABC):
    """The Gramians of the Jacobians at some states."""

    @staticmethod
    def of(
        states: Ensemble, observation: Observation, factor: Factor, matrix_free: bool
    ) -> "Gramians":
        if matrix_free:
            return ProductGramians([Tangent.at(state, observation) for state in states], factor)
        if max(factor.size, len(observation.values)) <= _LARGEST_FORMED:
            return FormedGramians(states, observation, factor)
        jacobians = whitened_jacobians(states, observation)
        return ProductGramians([Tangent(aslinearoperator(j), _WHITE) for j in jacobians], factor)

    @abstractmethod
    def state_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        """The state Gramian's leading eigenvalues, and its eigenvectors in rows."""

    @abstractmethod
    def sensor_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        """The same of the sensor Gramian."""

    @abstractmethod
    def information(self, changes: Array) -> Array:
        """Rows of changes of the state, times the mean of Jᵀ R⁻¹ J."""

    @abstractmethod
    def sensitivities(self) -> Array:
        """For each whitened coordinate, a number that is zero only if no reading depends on it."""


class FormedGramians(Gramians):
    """Gramians as matrices."""

    def __init__(self, states: Ensemble, observation: Observation, factor: Factor) -> None:
        self._states, self._observation = states, observation
        state, sensor = self._from_operator(factor) or self._from_jacobians(factor)
        finite(state.trace())
        self.state, self.sensor = state, sensor

    def state_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        return leading_pairs(self.state, rule)

    def sensor_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        return leading_pairs(self.sensor, rule)

    def information(self, changes: Array) -> Array:
        total = np.zeros(changes.shape)
        for jacobians in self._jacobians():
            rows = jacobians.reshape(-1, changes.shape[1])
            total += (changes @ rows.T) @ rows
        return total / len(self._states)

    def sensitivities(self) -> Array:
        return self.state.diagonal()

    def _from_operator(self, factor: Factor) -> tuple[Array, Array] | None:
        observation = self._observation
        if not isinstance(factor, DiagonalFactor) or observation.noise.cov is not None:
            return None
        operator, sensors = observation.operator, len(observation.values)
        noise_std = np.empty(sensors)
        noise_std[:] = observation.noise.std
        pair = operator.gramians(self._states, observation.time, factor.std, noise_std)
        if pair is None:
            return None
        state, sensor = np.asarray(pair[0], np.float64), np.asarray(pair[1], np.float64)
        if state.shape + sensor.shape != (factor.size, factor.size, sensors, sensors):
            raise InputError(
                f"{type(operator).__name__}.gramians returned the shapes {state.shape} and "
                f"{sensor.shape}, for {factor.size} state components and {sensors} sensors."
            )
        return state, sensor

    def _from_jacobians(self, factor: Factor) -> tuple[Array, Array]:
        sensors = len(self._observation.values)
        state, sensor = np.zeros((factor.size, factor.size)), np.zeros((sensors, sensors))
        for jacobians in self._jacobians():
            by_sensor = jacobians.transpose(1, 0, 2).reshape(-1, jacobians.shape[2])
            with np.errstate(over="ignore", invalid="ignore"):
                rows = factor.reduce(by_sensor)
                columns = rows.reshape(sensors, -1)
                state += rows.T @ rows
                sensor += columns @ columns.T
        return state / len(self._states), sensor / len(self._states)

    def _jacobians(self) -> Iterator[Array]:
        members, size = self._states.shape
        step = max(_ENTRIES_AT_ONCE // (size * len(self._observation.values)), 1)
        for start in range(0, members, step):
            yield whitened_jacobians(self._states[start : start + step], self._observation)


@attrs.define(eq=False)
class ProductGramians(Gramians):
    """Gramians that are never formed."""

    tangents: list[Tangent]
    factor: Factor

    def state_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        def product(rows: Array) -> Array:
            return self.factor.reduce(self.information(self.factor.expand(rows)))

        return randomized_pairs(product, self.factor.size, rule, rng)

    def sensor_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        def product(rows: Array) -> Array:
            total = np.zeros(rows.shape)
            for tangent in self.tangents:
                changes = self.factor.expand(self.factor.reduce(tangent.backward(rows)))
                total += tangent.forward(changes)
            return total / len(self.tangents)

        return randomized_pairs(product, self.tangents[0].linear.shape[0], rule, rng)

    def information(self, changes: Array) -> Array:
        total = np.zeros(changes.shape)
        for tangent in self.tangents:
            total += tangent.backward(tangent.forward(changes))
        return total / len(self.tangents)

    def sensitivities(self) -> Array:
        # No linear relation with rational weights holds among these, so they do not cancel.
        probe = np.sin(np.arange(1.0, self.tangents[0].linear.shape[0] + 1))[None]
        squares = sum(self.factor.reduce(t.backward(probe))[0] ** 2 for t in self.tangents)
        return np.asarray(squares)
