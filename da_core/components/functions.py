"""A plain function of one state, as a model or as an operator."""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array, Ensemble, as_floats, brief
from da_core.components import labels
from da_core.components.autodiff import JaxFunction
from da_core.components.complex_step import complex_step
from da_core.errors import InputError, suggestion
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_ROUTES = ("differences", "complex-step", "jax")
_MODEL_FORMS = ("state", "state, duration", "state, start, stop", "state, start, stop, rng")
_OPERATOR_FORMS = ("state", "state, time")
_OFFERED = {"t", "time", "dt", "duration", "start", "stop", "rng"}


def _noise(value: ArrayLike) -> Array:
    std = fields.array(value, "noise_std")
    if std.ndim > 1 or (std < 0).any():
        raise InputError(
            f"noise_std must be a number of at least 0, or one for each component, not "
            f"{brief(value)}."
        )
    return std


@attrs.frozen(eq=False)
class FunctionModel(StateSpaceModel):
    """A model from a function that returns the next state: `FunctionModel(lambda x: 0.9 * x)`.

    Args:
        function: Takes `(state)`, `(state, duration)`, `(state, start, stop)` or
            `(state, start, stop, rng)`. The state is a copy, which it may change.
        noise_std: The Gaussian noise that the state gains over one unit of time: one standard
            deviation for all components, or one for each. It grows with the root of the duration.
        state_names: A name for each component.
        state_units: A unit for each component.
    """

    function: Callable[..., Any]
    noise_std: Array = attrs.field(default=0.0, converter=_noise)
    state_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    state_units: Sequence[str] | None = attrs.field(default=None, converter=labels.texts)
    _takes: int = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_takes", _count(self.function, _MODEL_FORMS, "FunctionModel"))

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        moved = labels.members(ensemble).copy()
        size = moved.shape[1]
        labels.check_count(self, size, "components", "state_names", "state_units")
        if self.noise_std.ndim:
            labels.check_count(self, size, "components", "noise_std")
        if stop < start:
            raise InputError(f"a forecast cannot run backwards, from {start:g} to {stop:g}.")
        rest = ((), (stop - start,), (start, stop), (start, stop, rng))[self._takes - 1]
        for state in moved:
            new = _vector(self.function(state.copy(), *rest), self.function)
            if len(new) != size:
                raise InputError(
                    f"{_name(self.function)} returned {len(new)} numbers for a state of {size}. "
                    "It must return the next state."
                )
            state[:] = new
        if self.noise_std.any():
            moved += self.noise_std * math.sqrt(stop - start) * rng.standard_normal(moved.shape)
        return moved


@attrs.frozen(eq=False)
class FunctionOperator(ObservationOperator):
    """An operator from a function that returns one state's readings: `FunctionOperator(np.sin)`.

    Args:
        function: Takes `(state)` or `(state, time)`. The state is a copy, which it may change.
        jacobian: A function of the same kind that returns the matrix (sensors, state); or
            `"differences"`; or `"complex-step"`, for a function that is analytic in a complex
            state; or `"jax"`, for one written with `jax.numpy`.
        sensor_names: A name for each reading.
        sensor_units: A unit for each reading.
    """

    function: Callable[..., Any]
    _route: Callable[..., Any] | str = attrs.field(default="differences", alias="jacobian")
    sensor_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    sensor_units: Sequence[str] | None = attrs.field(default=None, converter=labels.texts)

    def __attrs_post_init__(self) -> None:
        if not callable(self._route) and not (
            isinstance(self._route, str) and self._route in _ROUTES
        ):
            raise InputError(
                f"FunctionOperator: jacobian must be a function or the name of a route, not "
                f"{brief(self._route)}. {suggestion(str(self._route), _ROUTES)}"
            )
        _ = self._timed, self._analytic, self._jax  # Each refuses a wrong argument.

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = labels.members(ensemble)
        if self._jax:
            readings = self._jax.observe(ensemble, time)
        else:
            rows = [_vector(self._timed(x, time), self.function).copy() for x in ensemble.copy()]
            if len(counts := {len(row) for row in rows}) > 1:
                raise InputError(
                    f"{_name(self.function)} returned {min(counts)} readings for one state and "
                    f"{max(counts)} for another. It must return one for each sensor."
                )
            readings = np.array(rows)
        labels.check_count(self, readings.shape[1], "readings", "sensor_names", "sensor_units")
        return readings

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = labels.members(ensemble)
        if self._jax:
            return self._jax.jacobian(ensemble, time)
        if self._route == "differences":
            return super().jacobian(ensemble, time)
        shape = (self.observe(ensemble[:1], time).shape[1], ensemble.shape[1])
        if self._analytic:
            return np.stack([_matrix(self._analytic(x, time), shape) for x in ensemble.copy()])
        return complex_step(
            lambda x: self._timed(x, time), lambda states: self.observe(states, time), ensemble
        )

    def linearize(self, state: Array, time: float) -> "LinearOperator":
        state = as_floats(state, "state")
        if state.ndim != 1:
            raise InputError(f"state must have the shape (state,), not {state.shape}.")
        return self._jax.linearize(state, time) if self._jax else super().linearize(state, time)

    # Cached properties are left out of a pickle, and made again where it is loaded.
    @cached_property
    def _timed(self) -> Callable[[Any, float], Any]:
        return _with_time(self.function)

    @cached_property
    def _analytic(self) -> Callable[[Any, float], Any] | None:
        return _with_time(self._route) if callable(self._route) else None

    @cached_property
    def _jax(self) -> JaxFunction | None:
        return JaxFunction(self._timed) if self._route == "jax" else None


def _with_time(function: Callable[..., Any]) -> Callable[[Any, float], Any]:
    if _count(function, _OPERATOR_FORMS, "FunctionOperator") == 2:
        return function
    return lambda state, time: function(state)


def _count(function: Any, forms: Sequence[str], owner: str) -> int:
    """How many arguments to pass: those without a default, and then any with a name we offer."""
    if not callable(function):
        raise InputError(f"{owner} takes a function, not {brief(function)}.")
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # A built-in that does not tell.
        return 1
    count = 0
    for parameter in parameters:
        positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        required = parameter.default is parameter.empty
        if not positional or not (required or not count or parameter.name in _OFFERED):
            break
        count += 1
    if count > len(forms) or not parameters:
        raise InputError(
            f"{owner}: {_name(function)} takes {count} arguments, but must take "
            f"{' or '.join(f'({form})' for form in forms)}. Bind others with functools.partial."
        )
    return max(count, 1)


def _name(function: Any) -> str:
    return f"the function {getattr(function, '__name__', None) or brief(function)}"


def _vector(value: Any, function: Any) -> Array:
    if type(value) is not np.ndarray or value.dtype != np.float64:
        value = as_floats(value, f"what {_name(function)} returns")
    if value.ndim > 1:
        raise InputError(
            f"{_name(function)} returned the shape {value.shape}. It takes one state, and must "
            "return a flat array."
        )
    return np.atleast_1d(value)


def _matrix(value: Any, shape: tuple[int, int]) -> Array:
    matrix = as_floats(value.toarray() if hasattr(value, "toarray") else value, "the Jacobian")
    if matrix.shape != shape and not (matrix.ndim < 2 and {1, matrix.size} == set(shape)):
        raise InputError(
            f"FunctionOperator: the Jacobian must have the shape (sensors, state) = {shape}, not "
            f"{matrix.shape}."
        )
    return matrix.reshape(shape).copy()
