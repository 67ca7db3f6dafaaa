"""A plain function of one state, as a model or as an operator."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array, Ensemble, as_floats, brief
from da_core.components import labels
from da_core.derivatives.autodiff import Autodiff
from da_core.derivatives.complex_step import complex_step
from da_core.derivatives.differences import finite_differences
from da_core.derivatives.jax_function import JaxFunction
from da_core.derivatives.torch_function import TorchFunction
from da_core.errors import InputError, suggestion
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.overrides import outdates
from da_core.interfaces.tangent import TangentForecast
from da_core.periods import checked_periods

if TYPE_CHECKING:  # Importing SciPy here would double the time that a worker takes to start.
    from scipy.sparse.linalg import LinearOperator

_LIBRARIES = {"jax": JaxFunction, "torch": TorchFunction}
_ROUTES = ("differences", "complex-step", *_LIBRARIES)
_MODEL_FORMS = ("state", "state, duration", "state, start, stop", "state, start, stop, rng")
_OPERATOR_FORMS = ("state", "state, time")
_OFFERED = {"t", "time", "dt", "duration", "start", "stop", "rng"}
_LARGEST_MATRIX = 200  # Autodiff gives a larger tangent by its products.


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
        jacobian: Gives the model a tangent. It is a function of the same kind that returns the
            derivative (state, state) as an array, a sparse array or a `LinearOperator`; or
            `"differences"`, `"complex-step"`, `"jax"` or `"torch"`, as for `FunctionOperator`.

    >>> model = FunctionModel(lambda x: x**2, jacobian="complex-step")
    >>> model.forecast_with_tangent(np.array([3.0]), 0.0, 1.0).tangent
    array([[6.]])
    """

    function: Callable[..., Any]
    noise_std: Array = attrs.field(default=0.0, converter=_noise)
    state_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    state_units: Sequence[str] | None = attrs.field(default=None, converter=labels.texts)
    _route: Callable[..., Any] | str | None = attrs.field(
        default=None, alias="jacobian", metadata=fields.ADDED
    )
    _takes: int = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_takes", _count(self.function, _MODEL_FORMS, "FunctionModel"))
        if self._route is None:
            return
        _check_route(self._route, "FunctionModel")
        if self._takes == len(_MODEL_FORMS):
            raise InputError(
                f"FunctionModel: {_name(self.function)} draws its own noise, whose covariance a "
                "jacobian would leave out. Give the noise as noise_std, or leave jacobian out."
            )
        _ = self._analytic, self._autodiff  # Each refuses a wrong argument.

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        moved = self._moved(ensemble, start, stop, rng)
        if self.noise_std.any():
            moved += self.noise_std * math.sqrt(stop - start) * rng.standard_normal(moved.shape)
        return moved

    def forecast_with_tangent(
        self, state: Array, start: float, stop: float
    ) -> TangentForecast | None:
        if self._route is None:
            return None
        row = as_floats(state, "state")[None]
        moved = self._moved(row, start, stop)[0]
        tangent = self._tangent(row, float(start), float(stop))
        return TangentForecast(moved, tangent, self._noise_factor(len(moved), stop - start))

    def split_noise(
        self, state: Array, start: float, stop: float
    ) -> tuple[StateSpaceModel, Any] | None:
        factor = self._noise_factor(len(state), stop - start)
        return None if factor is None else (self._quiet, factor)

    @cached_property
    def _quiet(self) -> "FunctionModel":
        return FunctionModel(self.function, 0.0, self.state_names, self.state_units)

    def _noise_factor(self, size: int, duration: float) -> Any:
        from scipy.sparse import diags_array

        if self.noise_std.ndim:
            labels.check_count(self, size, "components", "noise_std")
        std = self.noise_std * np.full(size, math.sqrt(duration))
        return diags_array(std) if std.any() else None

    def _tangent(self, row: Ensemble, start: float, stop: float) -> Any:
        from scipy.sparse import issparse
        from scipy.sparse.linalg import LinearOperator

        size = row.shape[1]
        if self._analytic:
            tangent = self._analytic(row[0].copy(), start, stop)
            if isinstance(tangent, LinearOperator) or issparse(tangent):
                if tangent.shape == (size, size):
                    return tangent
                raise _wrong_shape(tangent.shape, (size, size))
            return _matrix(tangent, (size, size))
        if self._autodiff:
            if size > _LARGEST_MATRIX:
                return self._autodiff.linearize(row[0], (start, stop))
            return self._autodiff.jacobian(row, (start, stop))[0]
        move = partial(self._moved, start=start, stop=stop)
        if self._route == "differences":
            return finite_differences(move, row)[0]
        return complex_step(lambda x: _call(self.function, self._takes, x, start, stop), move, row)[
            0
        ]

    def _moved(
        self, ensemble: Ensemble, start: float, stop: float, rng: Generator | None = None
    ) -> Ensemble:
        moved = labels.members(ensemble).copy()
        size = moved.shape[1]
        labels.check_count(self, size, "components", "state_names", "state_units")
        if self.noise_std.ndim:
            labels.check_count(self, size, "components", "noise_std")
        if stop < start:
            raise InputError(f"a forecast cannot run backwards, from {start:g} to {stop:g}.")
        rows: Iterable[Any]
        if self._autodiff:
            rows = self._autodiff.observe(moved, (float(start), float(stop)))
        else:
            rows = (_call(self.function, self._takes, x.copy(), start, stop, rng) for x in moved)
        for state, row in zip(moved, rows, strict=True):
            new = _vector(row, self.function)
            if len(new) != size:
                raise InputError(
                    f"{_name(self.function)} returned {len(new)} numbers for a state of {size}. "
                    "It must return the next state."
                )
            state[:] = new
        return moved

    @cached_property
    def _analytic(self) -> Callable[[Any, float, float], Any] | None:
        if not callable(self._route):
            return None
        return partial(_call, self._route, _count(self._route, _MODEL_FORMS[:-1], "FunctionModel"))

    @cached_property
    def _autodiff(self) -> Autodiff | None:
        return _by(self._route, lambda x, times: _call(self.function, self._takes, x, *times))


def _positions(value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    points = as_floats(value, "positions")
    points = points.reshape(-1, 1) if points.ndim < 2 else points
    return fields.array(points, "positions", "points", "axes")


def _lengths(value: ArrayLike) -> Array:
    lengths = fields.array(value, "domain_periods")
    if lengths.ndim > 1 or (lengths < 0).any():
        raise InputError(
            f"domain_periods must be a length of at least 0, or one for each axis, not "
            f"{brief(value)}."
        )
    return lengths


@attrs.frozen(eq=False)
class FunctionOperator(ObservationOperator):
    """An operator from a function that returns one state's readings: `FunctionOperator(np.sin)`.

    Args:
        function: Takes `(state)` or `(state, time)`. The state is a copy, which it may change.
        jacobian: A function of the same kind that returns the matrix (sensors, state), dense or
            sparse; or `"differences"`; or `"complex-step"`, for a function that is analytic in a
            complex state; or `"jax"` or `"torch"`, for one written with `jax.numpy` or PyTorch.
        sensor_names: A name for each reading.
        sensor_units: A unit for each reading.
        sensor_periods: For readings that wrap round, such as angles: a period for each reading,
            with 0 for one that does not wrap.
        sensor_positions: Where each sensor is, for a scheme that localizes: a number each, or
            (sensors, axes).
        state_positions: Where each state component is, in the same way.
        domain_periods: The length of a periodic domain, for all axes or for each, with 0 for an
            axis that does not wrap.

    >>> distance = FunctionOperator(lambda position: np.hypot(*position))
    >>> members = np.array([[3.0, 4.0]])
    >>> distance.observe(members, 0.0).tolist(), distance.jacobian(members, 0.0).round(4).tolist()
    ([[5.0]], [[[0.6, 0.8]]])
    """

    function: Callable[..., Any]
    _route: Callable[..., Any] | str = attrs.field(default="differences", alias="jacobian")
    sensor_names: Sequence[str] | None = attrs.field(default=None, converter=labels.names)
    sensor_units: Sequence[str] | None = attrs.field(default=None, converter=labels.texts)
    sensor_periods: float | Array | None = attrs.field(
        default=None, converter=checked_periods, metadata=fields.ADDED
    )
    sensor_positions: Array | None = attrs.field(
        default=None, converter=_positions, metadata=fields.ADDED
    )
    state_positions: Array | None = attrs.field(
        default=None, converter=_positions, metadata=fields.ADDED
    )
    domain_periods: Array = attrs.field(default=0.0, converter=_lengths, metadata=fields.ADDED)

    def __attrs_post_init__(self) -> None:
        _check_route(self._route, "FunctionOperator")
        given = [x for x in (self.sensor_positions, self.state_positions) if x is not None]
        axes = [x.shape[1] for x in given] + list(self.domain_periods.shape)
        if len(set(axes)) > 1:
            raise InputError(
                "FunctionOperator: sensor_positions, state_positions and domain_periods must have "
                f"the same number of axes, not {axes}. Give positions as (points, axes)."
            )
        _ = self._timed, self._analytic, self._autodiff  # Each refuses a wrong argument.

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = labels.members(ensemble)
        if self._autodiff:
            readings = self._autodiff.observe(ensemble, float(time))
        else:
            rows = [_vector(self._timed(x, time), self.function).copy() for x in ensemble.copy()]
            if len(counts := {len(row) for row in rows}) > 1:
                raise InputError(
                    f"{_name(self.function)} returned {min(counts)} readings for one state and "
                    f"{max(counts)} for another. It must return one for each sensor."
                )
            readings = np.array(rows)
        each_reading = "sensor_names", "sensor_units", "sensor_positions"
        labels.check_count(self, readings.shape[1], "readings", *each_reading)
        return readings

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        labels.check_count(self, np.shape(ensemble)[1], "components", "state_positions")
        return self._to_state

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self._to_sensors

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        ensemble = labels.members(ensemble)
        if self._autodiff:
            return self._autodiff.jacobian(ensemble, float(time))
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
        if self._autodiff:
            return self._autodiff.linearize(state, float(time))
        if self._analytic and not outdates(type(self), "jacobian", "linearize"):
            from scipy.sparse.linalg import aslinearoperator

            shape = self.observe(state[None], time).shape[1], len(state)
            matrix = self._analytic(state.copy(), time)
            if hasattr(matrix, "tocsr") and matrix.shape == shape and matrix.dtype.kind in "biuf":
                return aslinearoperator(matrix.tocsr().astype(np.float64))
            return aslinearoperator(_matrix(matrix, shape))
        return super().linearize(state, time)

    # Cached properties are left out of a pickle, and made again where it is loaded.
    @cached_property
    def _timed(self) -> Callable[[Any, float], Any]:
        return _with_time(self.function)

    @cached_property
    def _analytic(self) -> Callable[[Any, float], Any] | None:
        return _with_time(self._route) if callable(self._route) else None

    @cached_property
    def _autodiff(self) -> Autodiff | None:
        return _by(self._route, self._timed)

    @cached_property
    def _to_state(self) -> Array:
        return self._distances("state_positions")

    @cached_property
    def _to_sensors(self) -> Array:
        return self._distances("sensor_positions")

    def _distances(self, name: str) -> Array:
        points, sensors = getattr(self, name), self.sensor_positions
        if points is None or sensors is None:
            raise InputError(
                "localization needs distances. Give FunctionOperator its sensor_positions and "
                "state_positions, or choose a scheme without localization."
            )
        periods = np.broadcast_to(self.domain_periods, sensors.shape[1])
        squares = np.zeros((len(points), len(sensors)))
        for one, other, period in zip(points.T, sensors.T, periods, strict=True):
            apart = one[:, None] - other
            squares += (apart - period * np.round(apart / period) if period else apart) ** 2
        return fields.array(np.sqrt(squares), "distances")


def _by(route: Any, function: Callable[[Any, Any], Any]) -> Autodiff | None:
    return _LIBRARIES[route](function) if isinstance(route, str) and route in _LIBRARIES else None


def _check_route(route: Any, owner: str) -> None:
    if not callable(route) and not (isinstance(route, str) and route in _ROUTES):
        raise InputError(
            f"{owner}: jacobian must be a function or the name of a route, not {brief(route)}. "
            f"{suggestion(str(route), _ROUTES)}"
        )


def _call(
    function: Callable[..., Any], takes: int, state: Any, start: Any, stop: Any, rng: Any = None
) -> Any:
    """Call a function that has the form of `_MODEL_FORMS` with `takes` arguments."""
    return function(state, *((), (stop - start,), (start, stop), (start, stop, rng))[takes - 1])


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
        raise _wrong_shape(matrix.shape, shape)
    return matrix.reshape(shape).copy()


def _wrong_shape(found: tuple[int, ...], shape: tuple[int, int]) -> InputError:
    return InputError(
        f"the jacobian function must return the shape (outputs, state) = {shape}, not {found}."
    )
