"""The two models. Both take classical Runge-Kutta steps, and have no process noise."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Self, TypeVar

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, Ensemble, InputError, StateSpaceModel, TangentForecast, fields
from da_plugins.lorenz.kernels import advance_l63, advance_l96

_BATCH = 10**7  # The updates of a component in one compiled call, which Ctrl-C cannot interrupt.
_COMPLEX_STEP = 2.0**-200
_LARGEST_MATRIX = 64  # A larger tangent is given by its products, which cost O(size) each.


@attrs.frozen
class Lorenz63(StateSpaceModel):
    """x′ = σ (y − x), y′ = x (ρ − z) − y, z′ = x y − β z (Lorenz 1963).

    Args:
        step: The longest time step.
        sigma: σ.
        rho: ρ.
        beta: β.
    """

    step: float = attrs.field(default=0.01, validator=fields.number(above=0))
    sigma: float = attrs.field(default=10.0, validator=fields.number())
    rho: float = attrs.field(default=28.0, validator=fields.number())
    beta: float = attrs.field(default=8 / 3, validator=fields.number())
    _own_rows: Array | None = attrs.field(default=None, init=False, repr=False, eq=False)

    _CONSTANTS = ("sigma", "rho", "beta")
    state_size = 3
    state_names = ("x", "y", "z")

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        return self._advance(members_of(ensemble, 3), start, stop)

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        return _with_tangent(partial(self._advance, start=start, stop=stop), state, 3)

    def _advance(self, ensemble: Ensemble, start: float, stop: float) -> Ensemble:
        return _stepped(self, advance_l63, ensemble, start, stop)

    def with_member_values(self, values: Mapping[str, Array]) -> Self | None:
        return _varied(self, values)


@attrs.frozen
class Lorenz96(StateSpaceModel):
    """xᵢ′ = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F, on a ring of sites (Lorenz 1996).

    Args:
        size: The number of sites.
        forcing: F.
        step: The longest time step.
    """

    size: int = attrs.field(default=40, validator=fields.count(at_least=4))
    forcing: float = attrs.field(default=8.0, validator=fields.number())
    step: float = attrs.field(default=0.05, validator=fields.number(above=0))
    _own_rows: Array | None = attrs.field(default=None, init=False, repr=False, eq=False)

    _CONSTANTS = ("forcing",)

    @property
    def state_size(self) -> int:
        return self.size

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        return self._advance(members_of(ensemble, self.size), start, stop)

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        return _with_tangent(partial(self._advance, start=start, stop=stop), state, self.size)

    def _advance(self, ensemble: Ensemble, start: float, stop: float) -> Ensemble:
        return _stepped(self, advance_l96, ensemble, start, stop)

    def with_member_values(self, values: Mapping[str, Array]) -> Self | None:
        return _varied(self, values)


Model = TypeVar("Model", bound=Lorenz63 | Lorenz96)


def _varied(model: Model, values: Mapping[str, Array]) -> Model | None:
    if not values.keys() <= set(model._CONSTANTS):
        return None
    columns = [values.get(name, getattr(model, name)) for name in model._CONSTANTS]
    varied = copy.copy(model)
    object.__setattr__(varied, "_own_rows", np.column_stack(np.broadcast_arrays(*columns)))
    return varied


def _with_tangent(
    advance: Callable[[Ensemble], Ensemble], state: Array, size: int
) -> TangentForecast:
    """The steps are polynomials, so M v = Im advance(x + i h v) / h holds to rounding."""
    row = members_of(np.array([state]), size)

    def times(columns: Array) -> Array:
        rows = np.ascontiguousarray(row + 1j * _COMPLEX_STEP * columns.reshape(size, -1).T)
        return np.ascontiguousarray(advance(rows).imag.T) / _COMPLEX_STEP

    if size <= _LARGEST_MATRIX:
        return TangentForecast(advance(row)[0], times(np.eye(size)))
    from scipy.sparse.linalg import LinearOperator

    tangent = LinearOperator((size, size), times, matmat=times, dtype=np.float64)
    return TangentForecast(advance(row)[0], tangent)


def members_of(ensemble: Ensemble, size: int) -> Ensemble:
    """The ensemble as a float64 array, if each member has this size."""
    members = np.ascontiguousarray(ensemble, dtype=np.float64)
    if members.ndim != 2 or members.shape[1] != size:
        raise InputError(
            f"the ensemble must have the shape (members, state) = (members, {size}), not "
            f"{members.shape}."
        )
    return members


def _stepped(
    model: Lorenz63 | Lorenz96,
    kernel: Callable[..., Ensemble],
    ensemble: Ensemble,
    start: float,
    stop: float,
) -> Ensemble:
    """The ensemble after the fewest equal steps that cover the interval."""
    count = max(math.ceil(fields.steps(model, start, stop, model.step) - 1e-6), 1)
    batch = _BATCH // (ensemble.size + 1) + 1
    if (constants := model._own_rows) is None:
        constants = np.array(
            [[getattr(model, name) for name in model._CONSTANTS]], dtype=np.float64
        )
    for done in range(0, count, batch):
        steps = min(batch, count - done)
        ensemble = kernel(ensemble, (stop - start) / count, steps, constants)
    return ensemble
