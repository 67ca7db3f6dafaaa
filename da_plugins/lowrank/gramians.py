"""The two Gramians of Le Provost et al. (2022), and their leading directions.

With G = R^−½ J L at each member, the state Gramian is the members' mean of GᵀG, and the sensor
Gramian that of G Gᵀ. They have the same trace.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import Array, Ensemble, GaussianNoise, InputError, Observation
from da_core.algebra import (
    DiagonalFactor,
    Factor,
    WhitenedJacobian,
    centre,
    checked_jacobians,
    finite,
)
from da_plugins.lowrank.eigen import leading_pairs, randomized_pairs
from da_plugins.lowrank.kernels import scaled_by_sensor
from da_plugins.lowrank.ranks import RankRule
from da_plugins.lowrank.whitening import WhiteningChoice, factor_of

_LARGEST_FORMED = 3000  # Beyond this size, products are faster than an eigendecomposition.
_LARGEST_RETURNED = 15_000
_ENTRIES_AT_ONCE = 2**23
_ENTRIES_IN_CACHE = 2**16
_WHITE = GaussianNoise(std=1.0)


def gramians(
    ensemble: ArrayLike,
    observation: Observation,
    whitening: WhiteningChoice = "diagonal",
    jacobian_members: int | None = None,
) -> tuple[Array, Array]:
    """The state Gramian and the sensor Gramian, with `whitening` as in `LREnKF`.

    With `jacobian_members`, they come from the first that many members.
    """
    factor = factor_of(whitening, centre(ensemble)[1])
    if max(factor.size, len(observation.values)) > _LARGEST_RETURNED:
        raise InputError(
            f"Gramians for {factor.size:,} state directions and {len(observation.values):,} "
            f"sensors are too large to form: the limit is {_LARGEST_RETURNED:,} of either."
        )
    states = np.ascontiguousarray(ensemble, dtype=np.float64)[:jacobian_members]
    formed = FormedGramians(states, observation, factor)
    return finite(formed.state), formed.sensor


class Gramians(ABC):
    """The Gramians of the Jacobians at some states."""

    @staticmethod
    def of(
        states: Ensemble, observation: Observation, factor: Factor, matrix_free: bool
    ) -> "Gramians":
        if matrix_free:
            each = [WhitenedJacobian.at(state, observation, True) for state in states]
            return ProductGramians(each, factor)
        if max(factor.size, len(observation.values)) <= _LARGEST_FORMED:
            return FormedGramians(states, observation, factor)
        jacobians = _whitened_jacobians(states, observation)
        return ProductGramians([WhitenedJacobian.of(j, _WHITE) for j in jacobians], factor)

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
        noise = observation.noise
        if isinstance(factor, DiagonalFactor) and noise.cov is None:
            noise_std = np.empty(len(observation.values))
            noise_std[:] = noise.std
            pair = self._from_operator(noise_std, factor.std) or self._means(
                scaled_by_sensor(jacobians, noise_std, factor.std)
                for part in self._parts()
                for jacobians in _slices(checked_jacobians(part, observation))
            )
        else:
            pair = self._means(self._reduced(part, factor) for part in self._parts())
        self.state, self.sensor = pair

    def state_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        return leading_pairs(self.state, rule)

    def sensor_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        return leading_pairs(self.sensor, rule)

    def information(self, changes: Array) -> Array:
        total = np.zeros(changes.shape)
        for part in self._parts():
            rows = _whitened_jacobians(part, self._observation).reshape(-1, changes.shape[1])
            total += (changes @ rows.T) @ rows
        return total / len(self._states)

    def sensitivities(self) -> Array:
        return self.state.diagonal()

    def _parts(self) -> list[Ensemble]:
        """The states, in groups whose Jacobians are small enough to hold."""
        members, size = self._states.shape
        step = max(_ENTRIES_AT_ONCE // (size * len(self._observation.values)), 1)
        return [self._states[start : start + step] for start in range(0, members, step)]

    def _reduced(self, states: Ensemble, factor: Factor) -> Array:
        by_sensor = _whitened_jacobians(states, self._observation).transpose(1, 0, 2)
        rows = factor.reduce(finite(by_sensor.reshape(-1, states.shape[1])))
        return rows.reshape(len(by_sensor), len(states), -1)

    def _means(self, groups: Iterator[Array]) -> tuple[Array, Array]:
        """From groups of G, each of shape (sensors, members, coordinates)."""
        state: Any = 0.0
        sensor: Any = 0.0
        for group in groups:
            stacked, beside = group.reshape(-1, group.shape[2]), group.reshape(len(group), -1)
            state += stacked.T.dot(stacked)
            sensor += beside.dot(beside.T)
        return state / len(self._states), sensor / len(self._states)

    def _from_operator(self, noise_std: Array, state_std: Array) -> tuple[Array, Array] | None:
        operator, size, sensors = self._observation.operator, len(state_std), len(noise_std)
        pair = operator.gramians(self._states, self._observation.time, state_std, noise_std)
        if pair is None:
            return None
        state, sensor = pair
        state, sensor = np.ascontiguousarray(state, float), np.ascontiguousarray(sensor, float)
        if (state.shape, sensor.shape) != ((size, size), (sensors, sensors)):
            raise InputError(
                f"{type(operator).__name__}.gramians returned the shapes {state.shape} and "
                f"{sensor.shape}, for {size} state components and {sensors} sensors."
            )
        return state, sensor


def _whitened_jacobians(states: Ensemble, observation: Observation) -> Array:
    """R^−½ J at each state: (states, sensors, state)."""
    turned = checked_jacobians(states, observation).transpose(0, 2, 1)
    return observation.noise.whiten(turned).transpose(0, 2, 1)


def _slices(jacobians: Array) -> list[Array]:
    """A few members at a time, so that their scaled copy stays in the cache."""
    step = max(_ENTRIES_IN_CACHE // jacobians[0].size, 1)
    return [jacobians[start : start + step] for start in range(0, len(jacobians), step)]


@attrs.define(eq=False)
class ProductGramians(Gramians):
    """Gramians that are never formed."""

    jacobians: list[WhitenedJacobian]
    factor: Factor

    def state_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        def product(rows: Array) -> Array:
            return self.factor.reduce(self.information(self.factor.expand(rows)))

        return randomized_pairs(product, self.factor.size, rule, rng)

    def sensor_pairs(self, rule: RankRule, rng: Generator) -> tuple[Array, Array]:
        def product(rows: Array) -> Array:
            total = np.zeros(rows.shape)
            for jacobian in self.jacobians:
                changes = self.factor.expand(self.factor.reduce(jacobian.backward(rows)))
                total += jacobian.forward(changes)
            return total / len(self.jacobians)

        return randomized_pairs(product, self.jacobians[0].sensors, rule, rng)

    def information(self, changes: Array) -> Array:
        total = np.zeros(changes.shape)
        for jacobian in self.jacobians:
            total += jacobian.backward(jacobian.forward(changes))
        return total / len(self.jacobians)

    def sensitivities(self) -> Array:
        # No linear relation with rational weights holds among these, so they do not cancel.
        probe = np.sin(np.arange(1.0, self.jacobians[0].sensors + 1))[None]
        squares = sum(self.factor.reduce(t.backward(probe))[0] ** 2 for t in self.jacobians)
        return np.asarray(squares)
