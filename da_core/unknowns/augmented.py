"""The model, the operator and the covariance of a state that has parameters appended to it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core.arrays import Array, Ensemble, as_floats
from da_core.errors import InputError
from da_core.interfaces.covariance import Covariance, Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.periods import nearest
from da_core.interfaces.tangent import TangentForecast
from da_core.interfaces.wrapper import OperatorWrapper
from da_core.unknowns.bounds import Bounds
from da_core.unknowns.varied import Varied

_LARGEST_DENSE = 300  # The size of a state up to which its tangent is formed as one array.


@attrs.frozen(eq=False)
class Appendix:
    """The coordinates of the parameters, which follow the `size` components of the model's state.

    Each has a Gaussian prior of mean `centre` and standard deviation `width`, and gains the
    standard deviation `drift` in one unit of time. `bounds` lists those that have any.
    """

    size: int
    centre: Array
    width: Array
    drift: Array
    bounds: Sequence[Bounds]
    steps: Array = attrs.field(init=False)  # For derivatives by forward differences.

    def __attrs_post_init__(self) -> None:
        steps = np.maximum(1e-4 * self.width, 1e-9 * np.abs(self.centre))
        object.__setattr__(self, "steps", steps)

    def split(self, ensemble: Ensemble) -> tuple[Ensemble, Array]:
        """The model's own states, and the parameters."""
        return ensemble[:, : self.size].copy(), self.parameters(ensemble[:, self.size :])

    def parameters(self, coordinates: Array) -> Array:
        values = coordinates.copy() if self.bounds else coordinates
        for bounds in self.bounds:
            values[:, bounds.columns] = bounds.values(coordinates[:, bounds.columns])
        return values

    def slopes(self, coordinates: Array) -> Array:
        slopes = np.ones(coordinates.shape)
        for bounds in self.bounds:
            slopes[:, bounds.columns] = bounds.slopes(coordinates[:, bounds.columns])
        return slopes

    def nudged(self, ensemble: Ensemble, columns: Sequence[int]) -> Ensemble:
        """The ensemble, and then a copy of it for a step in each of these coordinates."""
        copies = np.empty((1 + len(columns), *ensemble.shape))
        copies[:] = ensemble
        for copy, column in enumerate(columns, 1):
            copies[copy, :, self.size + column] += self.steps[column]
        return copies.reshape(-1, ensemble.shape[1])

    def appended(self, ensemble: Ensemble, rng: Generator) -> Ensemble:
        """The members with draws from the prior, whose mean and variance are exactly the prior's.

        If there are enough members, the draws are also uncorrelated with all else.
        """
        members, size = ensemble.shape
        # A stream of their own: the members often come from the same seed as the filter's draws.
        rng = np.random.default_rng(rng.standard_normal(2).view(np.uint64))
        draws = rng.standard_normal((members, len(self.centre)))
        if members > size + len(self.centre):
            columns = np.column_stack([np.ones(members), ensemble - ensemble[0], draws])
            orthogonal, triangle = np.linalg.qr(columns)
            draws = (orthogonal * np.sign(np.diag(triangle)))[:, 1 + size :]
        draws = (draws - draws.mean(axis=0)) / draws.std(axis=0, ddof=1)
        return np.hstack([ensemble, self.centre + self.width * draws])


@attrs.frozen(eq=False)
class AugmentedModel(StateSpaceModel):
    """Moves each member's state with its own parameters, which stay as they are or drift."""

    varied: Varied
    appendix: Appendix

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        appendix, moved = self.appendix, np.array(ensemble, dtype=np.float64)
        states, parameters = appendix.split(moved)
        own = moved[:, : appendix.size]
        if (model := self.varied.together(parameters)) is not None:
            own[:] = _like(states, model.forecast(states, start, stop, rng), model)
        else:
            # A call for each member, so that the draws do not depend on which parameters are equal.
            for rows, model in self.varied.each(parameters):
                for row in range(rows.start, rows.stop):
                    state = states[row : row + 1]
                    own[row] = _like(state, model.forecast(state, start, stop, rng), model)
        if appendix.drift.any():
            steps = appendix.drift * math.sqrt(stop - start)
            moved[:, appendix.size :] += steps * rng.standard_normal(parameters.shape)
        return moved

    def forecast_with_tangent(
        self, state: Array, start: float, stop: float
    ) -> TangentForecast | None:
        appendix, columns, size = self.appendix, self.varied.columns, self.appendix.size
        states, parameters = appendix.split(appendix.nudged(state[None], columns))
        steps = []
        for own, row in zip(states, parameters, strict=True):
            if (step := self.varied.alone(row).forecast_with_tangent(own, start, stop)) is None:
                return None
            steps.append(step)
        moved = np.array(state, dtype=np.float64)
        moved[:size] = steps[0].state
        effects = np.zeros((size, len(state) - size))
        for column, step in zip(columns, steps[1:], strict=True):
            effects[:, column] = (step.state - moved[:size]) / appendix.steps[column]
        drift = appendix.drift * math.sqrt(stop - start)
        tangent = None
        if columns or steps[0].tangent is not None:
            tangent = _tangent(steps[0].tangent, effects)
        return TangentForecast(moved, tangent, joined_factor(steps[0].noise_factor, size, drift))

    def nearest_equivalent(self, states: Ensemble, references: Ensemble) -> Ensemble:
        size = self.appendix.size
        own = self.varied.base.nearest_equivalent(
            states[:, :size].copy(), references[:, :size].copy()
        )
        return np.hstack([own, states[:, size:]])

    def relative_discrepancy(self, states: Ensemble, reference: Array) -> Array | None:
        own, parameters = self.appendix.split(reference[None])
        model: StateSpaceModel = self.varied.alone(parameters[0])
        return model.relative_discrepancy(states[:, : self.appendix.size].copy(), own[0])

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        varied, size = self.varied, self.appendix.size
        if type(varied.base).constrain is StateSpaceModel.constrain:
            return ensemble
        states, valid = ensemble[:, :size].copy(), ensemble
        models: Any = [(slice(None), varied.base)]
        if varied.columns and not varied.takes_member_values:
            models = varied.each(self.appendix.parameters(ensemble[:, size:]))
        for rows, model in models:
            constrained = _like(states[rows], model.constrain(states[rows]), model, "constrain")
            if (constrained != ensemble[rows, :size]).any():
                valid = ensemble.copy() if valid is ensemble else valid
                valid[rows, :size] = constrained
        return valid


@attrs.frozen(eq=False)
class Calibration:
    """Which columns of the parameters are the offsets, or the gains, of which sensors."""

    sensors: NDArray[np.intp]
    columns: NDArray[np.intp]


@attrs.frozen(eq=False)
class AugmentedOperator(OperatorWrapper):
    """Reads each member's state with its own parameters: gain × the operator + offset."""

    varied: Varied
    appendix: Appendix
    offsets: Calibration | None
    gains: Calibration | None

    @property
    def state_size(self) -> int:
        return self.appendix.size + len(self.appendix.centre)

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        states, parameters = self.appendix.split(as_floats(ensemble, "ensemble"))
        readings = self._raw("observe", states, parameters, time)
        if self.gains is not None:
            readings[:, self.gains.sensors] *= parameters[:, self.gains.columns]
        if self.offsets is not None:
            readings[:, self.offsets.sensors] += parameters[:, self.offsets.columns]
        return readings

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = as_floats(ensemble, "ensemble")
        by_state = self._raw("jacobian", *self.appendix.split(ensemble), time)
        by_parameter, gains = self._by_parameter(ensemble, by_state.shape[1], time)
        if gains is not None:
            by_state *= gains[:, :, None]
        return np.concatenate([by_state, by_parameter], axis=2)

    def linearize(self, state: Array, time: float) -> LinearOperator:
        row, size = as_floats(state, "state")[None], self.appendix.size
        if type(self.varied.base).linearize is ObservationOperator.linearize:
            return aslinearoperator(self.jacobian(row, time)[0])
        states, parameters = self.appendix.split(row)
        by_state = self.varied.alone(parameters[0]).linearize(states[0], time)
        by_parameter, gains = self._by_parameter(row, by_state.shape[0], time)
        if gains is not None:
            by_state = aslinearoperator(sparse.diags_array(gains[0])) @ by_state
        rest = aslinearoperator(by_parameter[0]) @ _part(len(row[0]), size, len(row[0]))
        return by_state @ _part(len(row[0]), 0, size) + rest

    def periods_of_readings(self, ensemble: Ensemble, time: float) -> Array | None:
        return self.operator.periods_of_readings(ensemble[:, : self.appendix.size], time)

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        """A sensor's offset and gain are where it is. Any other parameter is at every sensor."""
        own = self.varied.base.state_distances(self.appendix.split(ensemble)[0], time)
        more = np.zeros((len(self.appendix.centre), np.shape(own)[1]))
        for each in filter(None, (self.offsets, self.gains)):
            more[each.columns] = self.sensor_distances(ensemble, time)[each.sensors]
        return np.vstack([own, more])

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return np.asarray(self.varied.base.sensor_distances(self.appendix.split(ensemble)[0], time))

    def _raw(self, method: str, states: Ensemble, parameters: Array, time: float) -> Array:
        """A new array with what the members' own operators give."""
        each = self.varied.each(parameters)
        parts = [getattr(operator, method)(states[rows], time) for rows, operator in each]
        return np.concatenate(parts, dtype=np.float64)

    def _by_parameter(
        self, ensemble: Ensemble, sensors: int, time: float
    ) -> tuple[Array, Array | None]:
        """The derivatives by the coordinates, and each member's gain for each sensor."""
        appendix, columns, members = self.appendix, self.varied.columns, len(ensemble)
        coordinates = ensemble[:, appendix.size :]
        found, gains = np.zeros((members, sensors, coordinates.shape[1])), None
        slopes = appendix.slopes(coordinates)
        if columns or self.gains is not None:
            readings = self._raw(
                "observe", *appendix.split(appendix.nudged(ensemble, columns)), time
            )
            periods = self.periods_of_readings(ensemble, time)
            for copy, column in enumerate(columns, 1):
                change = readings[copy * members : (copy + 1) * members] - readings[:members]
                if periods is not None:
                    change = nearest(change, np.zeros(1), periods)
                found[:, :, column] = change / appendix.steps[column]
            if (each := self.gains) is not None:
                gains = np.ones((members, sensors))
                gains[:, each.sensors] = appendix.parameters(coordinates)[:, each.columns]
                found *= gains[:, :, None]
                effect = readings[:members, each.sensors] * slopes[:, each.columns]
                found[:, each.sensors, each.columns] = effect
        if (each := self.offsets) is not None:
            found[:, each.sensors, each.columns] = slopes[:, each.columns]
        return found, gains


@attrs.frozen(eq=False)
class AtEstimate(OperatorWrapper):
    """An operator of the model's own states, with the parameters that a filter has estimated.

    The ensembles in `members` are read with their own parameters, and any other with `mean`'s.
    """

    whole: AugmentedOperator
    members: Sequence[Ensemble]
    mean: Array

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return self.whole.observe(self._whole(ensemble), time)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return self.whole.jacobian(self._whole(ensemble), time)[:, :, : self.whole.appendix.size]

    def _whole(self, ensemble: Ensemble) -> Ensemble:
        size = self.whole.appendix.size
        for known in self.members:
            if len(ensemble) == len(known) and np.array_equal(ensemble, known[:, :size]):
                return known
        whole = np.empty((len(ensemble), len(self.mean)))
        whole[:, :size], whole[:, size:] = ensemble, self.mean[size:]
        return whole


@attrs.frozen(eq=False)
class AugmentedCovariance(Covariance):
    """A covariance of the model's state, and the parameters' priors beside it."""

    own: Covariance
    appendix: Appendix
    factor: LinearOperator = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        joined = joined_factor(self.own.factor, self.appendix.size, self.appendix.width)
        object.__setattr__(self, "factor", aslinearoperator(joined))


@attrs.frozen(eq=False)
class AugmentedPrior(Prior):
    """A prior of the model's state, and the parameters' priors beside it."""

    own: Prior
    appendix: Appendix

    @cached_property
    def covariance(self) -> Covariance | None:
        own = self.own.covariance
        return None if own is None else AugmentedCovariance(own, self.appendix)

    def sample(self, members: int, rng: Generator) -> Ensemble:
        states, appendix = self.own.sample(members, rng), self.appendix
        draws = rng.normal(appendix.centre, appendix.width, (members, len(appendix.centre)))
        return np.hstack([states, draws])


def joined_factor(factor: Any, size: int, more: Array) -> Any:
    """The factor of a covariance with independent components of the deviations `more` appended."""
    rows, rank = np.flatnonzero(more), 0 if factor is None else factor.shape[1]
    shape = size + len(more), rank + len(rows)
    if not shape[1]:
        return None
    if max(shape) <= _LARGEST_DENSE:
        joined = np.zeros(shape)
        joined[:size, :rank] = _dense(factor) if rank else 0
        joined[size + rows, rank + np.arange(len(rows))] = more[rows]
        return joined
    rest = sparse.csr_array((more[rows], (size + rows, rank + np.arange(len(rows)))), shape=shape)
    if not rank:
        return rest
    own = _part(shape[0], 0, size).T @ aslinearoperator(factor) @ _part(shape[1], 0, rank)
    return own + aslinearoperator(rest)


def _tangent(own: Any, effects: Array) -> Any:
    """[[own, effects], [0, identity]]"""
    size, total = len(effects), sum(effects.shape)
    if total <= _LARGEST_DENSE:
        tangent = np.eye(total)
        tangent[:size, size:] = effects
        if own is not None:
            tangent[:size, :size] = _dense(own)
        return tangent

    def product(directions: Array) -> Array:
        state, rest = np.ascontiguousarray(directions[:size]), directions[size:]
        return np.concatenate([(state if own is None else own @ state) + effects @ rest, rest])

    return LinearOperator((total, total), product, matmat=product, dtype=np.float64)


def _part(total: int, first: int, last: int) -> LinearOperator:
    """Picks some consecutive components of a vector."""
    return aslinearoperator(sparse.eye_array(last - first, total, k=first, format="csr"))


def _dense(matrix: Any) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix @ np.eye(matrix.shape[1])


def _like(states: Ensemble, returned: Any, model: object, method: str = "forecast") -> Any:
    if np.shape(returned) != states.shape:
        raise InputError(
            f"{type(model).__name__}.{method} returned the shape {np.shape(returned)}. It must "
            f"keep the ensemble's shape, (members, state) = {states.shape}."
        )
    return returned
