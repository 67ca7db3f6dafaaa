"""Jacobians by central differences, with steps that are checked and adapted.

A first step is scaled to the component's size and to the members' spread. It nearly always does,
and then a column costs two evaluations for a member of an ensemble, or three for a lone state,
whose size says less about the distance over which the function bends. Columns whose estimated
error is too large are tried again with other steps: see `step_search`.
"""

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, as_floats
from da_core.errors import InputError
from da_core.interfaces.periods import nearest
from da_core.interfaces.step_search import EPSILON, StepSearch, Trial

_BATCH_NUMBERS = 2**20  # In the states and outputs of one call.
_BATCH_ROWS = 1024  # The function's own temporaries grow with the rows too.
_BLOCK_ENTRIES = 2**16  # Of the Jacobians that are worked on together.
_ROUNDS = 10
_ALL_BUT_ZERO = 1e-10  # A state this small throughout may be mere rounding error.


def finite_differences(
    function: Callable[[Ensemble], Array], ensemble: Ensemble, periods: Array | None = None
) -> Array:
    """The Jacobian of `function` at each member: (members, outputs, state).

    `function` maps (rows, state) to (rows, outputs), for any number of rows. It may raise or
    return NaN at a displaced state. An output that is not finite has NaN derivatives. Outputs
    with `periods` may jump by whole periods.
    """
    jacobian: Array = _differences(function, ensemble, periods, with_errors=False)[0]
    return jacobian


def differences_and_errors(
    function: Callable[[Ensemble], Array], ensemble: Ensemble, periods: Array | None = None
) -> tuple[Array, Array]:
    """As `finite_differences`, with an estimate of each entry's error."""
    jacobian, errors = _differences(function, ensemble, periods, with_errors=True)
    return jacobian, errors


def directional_differences(
    function: Callable[[Ensemble], Array],
    state: Array,
    directions: Array,
    periods: Array | None = None,
) -> tuple[Array, Array]:
    """The derivatives along each row of `directions`, and their errors: (outputs, directions)."""
    slopes, errors = differences_and_errors(
        lambda amounts: function(state + amounts @ directions),
        np.zeros((1, len(directions))),
        periods,
    )
    return slopes[0], errors[0]


def typical_changes(ensemble: Ensemble) -> Array:
    """A positive scale for each component: its spread, or else its size, or else the others'."""
    spread, size = np.ptp(ensemble, axis=0) / 2, np.abs(ensemble).max(axis=0)
    scale = np.where(spread > 1e-12 * size, spread, size)
    real = scale > 1e-15 * scale.max()
    return np.where(real, scale, np.median(scale[real]) if real.any() else 1.0)


def _differences(
    function: Callable[[Ensemble], Array],
    ensemble: Ensemble,
    periods: Array | None,
    with_errors: bool,
) -> Array:
    ensemble = as_floats(ensemble, "ensemble")
    if ensemble.ndim != 2 or not ensemble.size:
        raise InputError(f"ensemble must have the shape (members, state), not {ensemble.shape}.")
    centre = _evaluate(function, ensemble.copy())
    results = np.empty((1 + with_errors, *centre.shape, ensemble.shape[1]))
    with np.errstate(all="ignore"):
        sizes, steps, spread = _scales(ensemble)
        blind = steps > 1e-3 * spread
        for rows, part in _blocks(len(ensemble), ensemble.shape[1], centre.shape[1]):
            stencil = _Stencil(function, ensemble[rows], centre[rows], periods)
            search = _search(stencil, part, sizes[rows], steps[rows], blind[rows])
            for result, found in zip(results, (search.slope, search.error), strict=False):
                by_member = found.reshape(len(stencil.states), -1, centre.shape[1])
                result[rows, :, part] = by_member.transpose(0, 2, 1)
    return results


def _blocks(members: int, state: int, outputs: int) -> Iterator[tuple[slice, slice]]:
    """Slices of members and of components. Only a very large Jacobian is itself split."""
    if not outputs:
        return
    rows = max(1, _BLOCK_ENTRIES // (state * outputs))
    width = max(1, 8 * _BLOCK_ENTRIES // outputs)
    for row, column in itertools.product(range(0, members, rows), range(0, state, width)):
        yield slice(row, row + rows), slice(column, column + width)


def _scales(ensemble: Ensemble) -> tuple[Array, Array, Array]:
    """Each entry's size and first step, and each component's spread. Medians ignore outliers."""
    finite = np.where(np.isfinite(ensemble), ensemble, 0.0)
    spread = np.median(np.abs(finite - np.median(finite, axis=0)), axis=0)
    sizes = np.maximum(np.abs(finite), spread)
    if not sizes.all():
        sizes[sizes == 0] = min(np.median(sizes[sizes > 0]), 1.0) if sizes.any() else 1.0
    # Rounding grows with the size, while the function is taken to bend over the spread.
    share = np.where(spread > 1e-12 * sizes, np.maximum(spread / sizes, 1e-4), 1.0)
    return sizes, sizes * np.cbrt(EPSILON * share**2), spread


def _search(
    stencil: "_Stencil", part: slice, sizes: Array, steps: Array, blind: NDArray[np.bool_]
) -> StepSearch:
    """The finished search for `part` of the components. No spread vouches for `blind` steps."""
    columns = np.arange(sizes.size).reshape(sizes.shape)[:, part].ravel()
    first = stencil.trial(columns, steps[:, part].ravel(), blind[:, part].ravel())
    largest = sizes.max(axis=1, keepdims=True)
    reach = np.where(largest > _ALL_BUT_ZERO, largest, 1.0)
    search = StepSearch(first, np.abs(stencil.states[:, part]), sizes[:, part], reach)
    for _ in range(_ROUNDS):
        again, wanted = search.requests()
        if not len(again):
            break
        search.learn(again, stencil.trial(columns[again], wanted, np.ones(len(again), bool)))
    if stencil.refusal and np.isnan(search.slope[first.defined]).any():
        raise stencil.refusal
    return search


@attrs.define(eq=False)
class _Stencil:
    """Evaluates the function around some states. A column is a (member, component), flattened."""

    function: Callable[[Ensemble], Array]
    states: Ensemble
    centre: Array
    periods: Array | None
    refusal: Exception | None = None

    def trial(self, columns: NDArray[np.intp], steps: Array, thorough: NDArray[np.bool_]) -> Trial:
        """Differences at x ± h. Where `thorough`, x + 2h measures their truncation error."""
        x = np.abs(self.states.ravel()[columns])
        steps = (x + steps) - x  # A step that the state can take exactly.
        values = self._displaced(
            np.concatenate([columns, columns, columns[thorough]]),
            np.concatenate([-steps, steps, 2 * steps[thorough]]),
        )
        below, above, beyond = np.split(values, [len(columns), 2 * len(columns)])
        centre = self.centre[columns // self.states.shape[1]]
        left, right = centre - below, above - centre
        rise, bend = left + right, np.abs(right - left)
        # Without a third difference, take each order to fall by the same factor as the one before.
        third = bend * np.fmin(4 * bend / np.abs(rise), 6.0)
        third[thorough] = np.abs(beyond - above[thorough] - (2 * right - left)[thorough])
        grain = np.fmax(EPSILON * np.abs(centre), _grain(left, right))
        h = steps[:, None]
        one_sided = np.where(np.isfinite(right), right, left)
        slope = np.where(np.isfinite(rise), rise / 2, one_sided) / h
        silent = (left == 0) & (right == 0)
        return Trial(h, slope, grain / h, third / (6 * h), silent, np.isfinite(centre))

    def _displaced(self, columns: NDArray[np.intp], shifts: Array) -> Array:
        state, outputs = self.states.shape[1], self.centre.shape[1]
        values = np.empty((len(columns), outputs))
        count = min(_BATCH_ROWS, max(1, _BATCH_NUMBERS // (state + outputs)))
        for start in range(0, len(columns), count):
            batch = slice(start, start + count)
            self._fill(values[batch], columns[batch], shifts[batch])
        return values

    def _fill(self, values: Array, columns: NDArray[np.intp], shifts: Array) -> None:
        members, components = np.divmod(columns, self.states.shape[1])
        states = self.states[members]
        states[np.arange(len(states)), components] += shifts
        try:
            values[:] = _evaluate(self.function, states)
        except Exception as error:  # A step left the function's domain: find out which one.
            if len(columns) == 1:
                values[:] = np.nan
                self.refusal = self.refusal or error
                return
            for half in (slice(len(columns) // 2), slice(len(columns) // 2, None)):
                self._fill(values[half], columns[half], shifts[half])
        if self.periods is not None:
            values[:] = nearest(values, self.centre[members], self.periods)


def _evaluate(function: Callable[[Ensemble], Array], states: Ensemble) -> Array:
    values = np.array(as_floats(function(states), "the readings"))
    if values.ndim != 2 or len(values) != len(states):
        raise InputError(
            f"the readings of {len(states)} members have the shape {values.shape}. They must have "
            "the shape (members, sensors), for any number of members."
        )
    return values


def _grain(*changes: Array) -> Array:
    """The largest power of two that divides all the changes, or 0 if they are all 0.

    It shows digits that were lost inside the function, to float32 or to a cancellation.
    """
    grain = np.full(changes[0].shape, np.nan)
    for change in changes:
        fraction, exponent = np.frexp(change)
        bits = (fraction * 2.0**53).astype(np.int64)
        lowest = np.ldexp((bits & -bits).astype(np.float64), exponent - 53)
        grain = np.fmin(grain, np.where(lowest > 0, lowest, np.nan))
    return np.where(grain > 0, grain, 0.0)
