"""The operator, with a count of its runs."""

import math
import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core import (
    Array,
    Ensemble,
    FilterError,
    InputError,
    ObservationOperator,
    has_products,
    jacobian_runs,
)
from da_core.algebra import finite
from da_plugins.inverse.linear import blocks

_SIZES = re.compile("shape|dimension|size|out of (bounds|range)|unpack")


class OutOfRuns(FilterError):
    """`max_runs` does not allow what was asked. The fit ends where it is."""


@attrs.define(eq=False)
class Forward:
    """Readings and their Jacobian, at a cost in runs that never passes `max_runs`.

    A run is one state through `observe`, one `linearize` at another state than that just observed,
    or one product with the Jacobian. A whole Jacobian counts as its shorter side.

    Args:
        operator: What the sensors read.
        time: When they do.
        rows: The readings that are fitted. By default, all that are not missing.
        max_runs: The cap, if any.
    """

    operator: ObservationOperator
    time: float = 0.0
    rows: NDArray[np.intp] | None = None
    max_runs: int | None = None
    runs: int = attrs.field(default=0, init=False)
    _last: Array | None = attrs.field(default=None, init=False)

    @property
    def left(self) -> float:
        return math.inf if self.max_runs is None else self.max_runs - self.runs

    def spend(self, runs: int) -> None:
        if runs > self.left:
            raise OutOfRuns(f"max_runs = {self.max_runs} is spent. Raise it.")
        self.runs += runs

    def fitted_rows(self, values: Array) -> NDArray[np.intp]:
        """`rows`, or else those of these readings that are not missing."""
        return np.flatnonzero(~np.isnan(values)) if self.rows is None else self.rows

    def observe(self, states: Ensemble, near: Array) -> Array:
        """Each state's readings, or NaN. Those that wrap round come `near` these."""
        self.spend(len(states))
        is_first, self._last = self._last is None, states[-1].copy()
        try:
            with np.errstate(all="ignore"):  # A long step may leave the operator's range.
                readings = np.array(self.operator.observe(states.copy(), self.time), np.float64)
        except (ArithmeticError, np.linalg.LinAlgError):
            if is_first:
                raise
            readings = np.full((len(states), len(near)), np.nan)
        except (ValueError, IndexError) as error:
            if not is_first or isinstance(error, InputError) or not _SIZES.search(str(error)):
                raise
            raise InputError(
                f"{type(self.operator).__name__} cannot read a state of the prior's "
                f"{states.shape[1]} components: {error}. Make the two agree."
            ) from error
        if readings.shape != (len(states), len(near)):
            raise InputError(
                f"{type(self.operator).__name__}.observe returned the shape {readings.shape} for "
                f"{len(states)} states, but {len(near)} readings were given. Give one for each "
                "sensor, and NaN for a missing one."
            )
        if (periods := self.operator.periods_of_readings(states, self.time)) is not None:
            turns = (readings - np.nan_to_num(near)) / np.where(periods > 0, periods, np.inf)
            readings -= np.round(turns) * periods
        return readings

    def resolution(self, state: Array) -> Array:
        """The least change of each component that an operator which rounds its input can see."""
        operator: Any = self.operator
        while not hasattr(operator, "state_resolution") and hasattr(operator, "operator"):
            operator = operator.operator
        return np.asarray(getattr(operator, "state_resolution", np.zeros_like)(state))

    def jacobian(self, state: Array, order: NDArray[np.intp], out: Array) -> None:
        """Writes the derivative of each reading i into the row `order[i]` of `out`."""
        count, size = len(order), len(state)
        runs = jacobian_runs(self.operator, count, size)
        assert runs is not None
        self.spend(runs + (not np.array_equal(state, self._last)))  # type: ignore[arg-type]
        self._last = state.copy()
        if not has_products(self.operator):
            matrix = np.asarray(self.operator.jacobian(state[None].copy(), self.time))
            self._check(matrix.shape, (1, count, size), "jacobian")
            out[order] = finite(matrix[0])
            return
        linear = self.operator.linearize(state.copy(), self.time)
        self._check(linear.shape, (count, size), "linearize")
        if hasattr(linear, "toarray"):
            out[order] = finite(np.asarray(linear.toarray()))
            return
        for part in blocks(min(count, size), max(count, size)):
            units = np.eye(min(count, size), part.stop - part.start, -part.start)
            if count < size:
                out[order[part]] = finite(np.asarray(linear.rmatmat(units))).T
            else:
                out[order, part] = finite(np.asarray(linear.matmat(units)))

    def _check(self, shape: tuple[int, ...], wanted: tuple[int, ...], method: str) -> None:
        if tuple(shape) != wanted:
            raise InputError(
                f"{type(self.operator).__name__}.{method} returned the shape {shape}, but the "
                f"readings and the prior call for {wanted}."
            )
