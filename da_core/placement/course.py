"""A problem to first order, along the course that one draw from the prior takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from da_core.arrays import Array
from da_core.errors import FilterError, InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.operator import ObservationOperator
from da_core.placement.basis import leading, projected
from da_core.placement.motion import move

_WIDEST = 100.0  # How far one variance may outgrow the sources' in the choice of a basis.


class Stage(NamedTuple):
    """One forecast and one analysis, in the coordinates of a basis.

    Args:
        tangent: From the basis before to this one.
        process: The covariance of the process noise.
        jacobian: The operator's, (sensors, rank).
        metric: W, where tr(W P) is the summed variance of the components that are scored.
        outside: The variance outside the basis, which is taken to stay unread.
    """

    tangent: Array
    process: Array
    jacobian: Array
    metric: Array
    outside: Array | float


class Course(NamedTuple):
    """The covariance at the start, and the stages that follow."""

    covariance: Array
    stages: list[Stage]


@attrs.frozen(eq=False)
class Problem:
    """What a design rests on.

    Args:
        factor: L, where L Lᵀ is the prior's covariance.
        scale: A typical change of each component, above 0.
        scored: How many of the first components count in the error. The rest are parameters.
        rank: The most directions to follow.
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

    def course(self, state: Array, times: Sequence[float] | Array, rng: Generator) -> Course:
        """Linearize the model and the operator at each time, as `state` moves on."""
        columns, outside = leading([self.factor], self.rank, rng)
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
                columns, dropped = leading([root, *[noise] * (noise is not None)], self.rank, rng)
                outside = outside * min(1.0, float((moved**2).sum(axis=0).mean())) + dropped
                free = projected(root, columns)
            tangent = columns.T @ moved if is_reduced else moved
            process = np.zeros((len(tangent),) * 2) if noise is None else projected(noise, columns)
            free, widest = free + process, max(widest, float(process.diagonal().max()))
            metric = np.eye(len(tangent)) - columns[self.scored :].T @ columns[self.scored :]
            jacobian = self._jacobian(state, span[1], columns if is_reduced else None)
            stages.append(Stage(tangent, process, jacobian, metric, outside))
        return Course(first, stages)

    def _jacobian(self, state: Array, time: float, columns: Array | None) -> Array:
        if columns is None:
            jacobian = np.asarray(self.operator.jacobian(state[None], time), dtype=np.float64)[0]
        else:
            jacobian = np.asarray(self.operator.linearize(state, time).matmat(columns))
        wanted = self.sensors, len(state) if columns is None else columns.shape[1]
        if jacobian.shape != wanted:
            raise InputError(
                f"the Jacobian of {type(self.operator).__name__} has the shape {jacobian.shape}, "
                f"not {wanted}. Give it a row for each sensor."
            )
        _check_finite("Jacobian", self.operator, time, jacobian)
        return np.asarray(jacobian, dtype=np.float64)


def _check_finite(what: str, owner: object, time: float, *arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise FilterError(
            f"the {what} of {type(owner).__name__} is not finite at time {time:.12g}, for a draw "
            "from the prior. Narrow the prior, or try a shorter model step."
        )
