"""A problem to first order, along the course that one draw from the prior takes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.errors import FilterError, InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.operator import ObservationOperator
from da_core.placement.basis import Basis, leading, projected
from da_core.placement.motion import move

_WIDEST = 100.0  # How far one variance may outgrow the sources' in the choice of a basis.


class Stage(NamedTuple):
    """One forecast and one analysis, in the coordinates of a basis.

    Args:
        tangent: From the basis before to this one.
        process: The covariance of the process noise.
        jacobian: The operator's, (sensors, rank).
        metric: W, where tr(W P) is the mean variance of what the design aims at.
        outside: The part of that variance outside the basis, which is taken to stay unread.
    """

    tangent: Array
    process: Array
    jacobian: Array
    metric: Array
    outside: Array | float


class Target(NamedTuple):
    """What a design aims at in place of the state: some `readings` among an operator's."""

    operator: ObservationOperator
    sensors: int
    readings: NDArray[np.intp]


class Course(NamedTuple):
    """The covariance at the start, and the stages that follow."""

    covariance: Array
    stages: list[Stage]


@attrs.frozen(eq=False)
class DesignProblem:
    """What a design rests on.

    Args:
        factor: L, where L Lᵀ is the prior's covariance.
        scale: A typical change of each component, above 0.
        scored: How many of the first components count in the error. The rest are parameters.
        rank: The most directions to follow.
        target: What counts in the error, if not those components.
    """

    model: StateSpaceModel
    operator: ObservationOperator
    noise: GaussianNoise
    sensors: int
    start: float
    factor: Any
    scale: Array
    scored: int
    rank: int
    target: Target | None = None

    def course(self, state: Array, times: Sequence[float] | Array, rng: Generator) -> Course:
        """Linearize the model and the operator at each time, as `state` moves on."""
        basis = leading([self.factor], self.rank, rng)
        columns, outside = basis.columns, basis.outside
        free = first = projected(self.factor, columns)
        stages, state = [], self.model.constrain(state[None].copy())[0]
        is_reduced, widest = len(state) > self.rank, float(first.diagonal().max())
        for span in zip((self.start, *times), times, strict=False):
            state, moved, noise = move(self.model, state, columns, self.scale, span, rng)
            _check_finite("forecast", self.model, span[1], state, moved)
            state = self.model.constrain(state[None].copy())[0]
            if is_reduced and (noise is not None or moved is not columns):
                # The basis follows the covariance that the model would give with no readings.
                variances, vectors = np.linalg.eigh(free)
                root = moved @ (vectors * np.sqrt(variances.clip(0, _WIDEST * widest or None)))
                found = leading([root, *[noise] * (noise is not None)], self.rank, rng)
                outside *= min(1.0, float((moved**2).sum(axis=0).mean()))
                columns, outside = found.columns, outside + found.outside
                basis = found if noise is not None else basis._replace(columns=columns)
                free = projected(root, columns)
            tangent = columns.T @ moved if is_reduced else moved
            process = np.zeros((len(tangent),) * 2) if noise is None else projected(noise, columns)
            free, widest = free + process, max(widest, float(process.diagonal().max()))
            metric, weight = self._metric(state, span[1], basis)
            along = columns if is_reduced else None
            jacobian = _jacobian(self.operator, self.sensors, state, span[1], along)
            stages.append(Stage(tangent, process, jacobian, metric, weight * outside))
        return Course(first, stages)

    def _metric(self, state: Array, time: float, basis: Basis) -> tuple[Array, float]:
        """A stage's metric, and what a unit of variance outside the basis adds to the error."""
        rank, own = basis.columns.shape[1], slice(self.scored)
        if self.target is None:
            parameters = basis.columns[self.scored :]
            return (np.eye(rank) - parameters.T @ parameters) / self.scored, 1 / self.scored
        operator, sensors, readings = self.target
        if rank == len(state):
            slopes = _jacobian(operator, sensors, state[own], time, None) @ basis.columns[own]
        else:
            slopes = _jacobian(operator, sensors, state[own], time, np.hstack(basis)[own])
        inside, rest = np.hsplit(slopes[readings] / math.sqrt(len(readings)), [rank])
        return inside.T @ inside, float(np.vdot(rest, rest)) / (basis.outside or 1.0)


def _jacobian(
    operator: ObservationOperator, sensors: int, state: Array, time: float, columns: Array | None
) -> Array:
    """The operator's derivative along `columns`, or along each component."""
    if columns is None:
        jacobian = np.asarray(operator.jacobian(state[None], time), dtype=np.float64)[0]
    else:
        jacobian = np.asarray(operator.linearize(state, time).matmat(columns))
    wanted = sensors, len(state) if columns is None else columns.shape[1]
    if jacobian.shape != wanted:
        raise InputError(
            f"the Jacobian of {type(operator).__name__} has the shape {jacobian.shape}, "
            f"not {wanted}. Give it a row for each sensor."
        )
    _check_finite("Jacobian", operator, time, jacobian)
    return np.asarray(jacobian, dtype=np.float64)


def _check_finite(what: str, owner: object, time: float, *arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise FilterError(
            f"the {what} of {type(owner).__name__} is not finite at time {time:.12g}, for a draw "
            "from the prior. Narrow the prior, or try a shorter model step."
        )
