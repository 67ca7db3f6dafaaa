"""Jacobians by central differences, with steps that are checked and adapted.

A first step is scaled to the component's size and to the members' spread. It nearly always does,
and then a column costs two evaluations for a member of an ensemble, or three for a lone state,
whose size says less about the distance over which the function bends. Columns whose estimated
error is too large are tried again with other steps: see `step_search`. Where the error may be the
function's own noise, that is measured first, and the search starts again from a step that suits it.
"""

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, as_floats
from da_core.derivatives.noise import measure_noise
from da_core.derivatives.step_search import COARSE, EPSILON, FINE, Accuracy, StepSearch, Trial
from da_core.errors import InputError
from da_core.periods import nearest

_BATCH_NUMBERS = 2**20  # In the states and outputs of one call.
_BATCH_ROWS = 1024  # The function's own temporaries grow with the rows too.
_BLOCK_ENTRIES = 2**16  # Of the Jacobians that are worked on together.
_ROUNDS = 10
# The relative errors that call for a measurement of the noise. Two points see only its square.
_DOUBT, _DOUBT_OF_TWO = 1e-4, 1e-6
_SPACINGS = 2.0 ** np.arange(-46, -3, 6)  # Of that measurement, as shares of the state.
_FIRST_STEP = 1e-3, 0.1  # The least and the greatest share of a component, with few digits.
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


def coarse_differences(
    function: Callable[[Ensemble], Array],
    state: Array,
    centre: Array,
    resolution: Callable[[Array], Array],
    periods: Array | None = None,
) -> Array:
    """The Jacobian (outputs, state) of a costly function, to half a percent, in few runs.

    The function reads `centre` at `state`, and gives NaN where it fails. `resolution` has the place
    values of the last digits of some of its outputs.
    """
    sizes = np.where(state != 0, np.abs(state), 1.0)[None]
    stencil = _Stencil(function, state[None], centre[None], periods, resolution)
    with np.errstate(all="ignore"):
        steps = sizes * max(_balanced_share(resolution(centre), centre), _FIRST_STEP[0])
        none = np.zeros(sizes.shape, np.bool_)
        return _search(stencil, slice(None), sizes, steps, none, COARSE).slope.T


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
            search = _search(stencil, part, sizes[rows], steps[rows], blind[rows], FINE)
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
    stencil: "_Stencil",
    part: slice,
    sizes: Array,
    steps: Array,
    blind: NDArray[np.bool_],
    accuracy: Accuracy,
) -> StepSearch:
    """The finished search for `part` of the components. No spread vouches for `blind` steps."""
    columns = np.arange(sizes.size).reshape(sizes.shape)[:, part].ravel()
    first = stencil.trial(columns, steps[:, part].ravel(), blind[:, part].ravel())
    limits = np.maximum(accuracy.tolerance, np.where(blind[:, part], _DOUBT, _DOUBT_OF_TWO))
    changes = np.abs(first.slope * first.step).reshape(len(sizes), -1, first.slope.shape[1])
    # The noise is the function's, so the first member in doubt shows whether there is any.
    for member in _doubtful(first, sizes[:, part], limits)[:1].tolist():
        if stencil.measure(member, sizes[member], steps[member], changes[member]):
            for other in np.delete(np.arange(len(sizes)), member).tolist():
                stencil.measure(other, sizes[other], steps[other], changes[other])
    if stencil.noise.any():
        shares = np.array([*map(_balanced_share, stencil.noise, stencil.centre)])
        steps = np.maximum(steps, sizes * shares[:, None])
        first = stencil.trial(columns, steps[:, part].ravel(), blind[:, part].ravel())
        least = float(shares.max()) ** 2
        tolerance = max(accuracy.tolerance, least)
        accuracy = COARSE._replace(tolerance=tolerance, negligible=tolerance / 2)
    largest = sizes.max(axis=1, keepdims=True)
    reach = np.where(largest > _ALL_BUT_ZERO, largest, 1.0)
    search = StepSearch(first, np.abs(stencil.states[:, part]), sizes[:, part], reach, accuracy)
    for _ in range(_ROUNDS):
        again, wanted = search.requests()
        if not len(again):
            break
        thorough = np.full(len(again), stencil.resolution is None)
        search.learn(again, stencil.trial(columns[again], wanted, thorough))
    if stencil.refusal and np.isnan(search.slope[first.defined]).any():
        raise stencil.refusal
    return search


def _doubtful(trial: Trial, sizes: Array, limits: Array) -> NDArray[np.intp]:
    """The members with an output or a whole column whose differences may be spoilt by noise."""
    shape = (*sizes.shape, -1)
    slope, silent = np.abs(trial.slope).reshape(shape), trial.silent.reshape(shape)
    error = np.where(trial.truncation > 2 * trial.rounding, trial.truncation, 0.0).reshape(shape)
    error = error / limits[..., None]
    worst, largest = ((x * sizes[..., None]).max(axis=1) for x in (error, slope))
    outputs = (worst > largest) | silent.all(axis=1)
    columns = np.asarray(((error > slope) | silent).all(axis=2) & ~silent.all(axis=2))
    return np.flatnonzero(outputs.any(axis=1) | columns.any(axis=1))


def _balanced_share(errors: Array, values: Array) -> float:
    """Errors of a share g of the values and bending balance at a step of g^⅓ of a component."""
    shares = (errors / np.abs(values))[errors > 0]
    return min(float(np.cbrt(np.median(shares))), _FIRST_STEP[1]) if len(shares) else 0.0


@attrs.define(eq=False)
class _Stencil:
    """Evaluates the function around some states. A column is a (member, component), flattened.

    A function with a `resolution` is costly. It gets no third point, and its errors are not caught.
    """

    function: Callable[[Ensemble], Array]
    states: Ensemble
    centre: Array
    periods: Array | None
    resolution: Callable[[Array], Array] | None = None
    refusal: Exception | None = None
    noise: Array = attrs.field(init=False)  # A bound on it, for each member and output.

    def __attrs_post_init__(self) -> None:
        self.noise = np.zeros(self.centre.shape)

    def measure(self, member: int, sizes: Array, steps: Array, changes: Array) -> bool:
        """Whether a member has noise beyond its last digits, of any weight beside its `changes`."""
        state, centre = self.states[member], self.centre[member]

        def function(states: Ensemble) -> Array:
            return self._guarded(states, np.full(len(states), member))

        if self.resolution is None:
            noise = measure_noise(function, state, centre, sizes, _SPACINGS.tolist())
            digits = 100 * EPSILON * np.abs(centre)
        else:
            noise = measure_noise(function, state, centre, steps, [1 / 32])
            digits = self.resolution(centre)
        matters = noise > np.fmax(digits, FINE.negligible * np.fmax.reduce(changes))
        self.noise[member] = np.where(matters, 2 * noise, 0.0)
        return bool(matters.any())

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
        noise, h = self.noise[columns // self.states.shape[1]], steps[:, None]
        grain = np.fmax(np.fmax(EPSILON * np.abs(centre), _grain(left, right)), noise)
        change = np.where(np.isfinite(rise), rise / 2, np.where(np.isfinite(right), right, left))
        if self.resolution is not None:
            grain = np.fmax(grain, self.resolution(np.fmax(np.abs(below), np.abs(above))) / 2)
            bend = np.maximum(bend - 4 * grain, 0.0)
            # What two points cannot show, for a function that bends over the component's size.
            reach = h / np.maximum(x, 1.0)[:, None]
            unseen = 3 * np.abs(change) * np.where(np.isfinite(rise), reach**2, reach)
            third = np.fmax(bend * np.fmin(bend / np.abs(change), 6.0), unseen)
        silent = (np.abs(left) <= 2 * noise) & (np.abs(right) <= 2 * noise)
        slope, third = np.where(silent, 0.0, change / h), np.where(silent & (noise > 0), 0.0, third)
        return Trial(h, slope, grain / h, third / (6 * h), silent, np.isfinite(centre))

    def _displaced(self, columns: NDArray[np.intp], shifts: Array) -> Array:
        state, outputs = self.states.shape[1], self.centre.shape[1]
        values = np.empty((len(columns), outputs))
        count = min(_BATCH_ROWS, max(1, _BATCH_NUMBERS // (state + outputs)))
        for start in range(0, len(columns), count):
            batch = slice(start, start + count)
            members, components = np.divmod(columns[batch], state)
            states = self.states[members]
            states[np.arange(len(states)), components] += shifts[batch]
            values[batch] = self._guarded(states, members)
        return values

    def _guarded(self, states: Ensemble, members: NDArray[np.intp]) -> Array:
        """The function at states beside these members, with NaN where it raises."""
        try:
            values = _evaluate(self.function, states.copy())
        except Exception as error:  # A step left the function's domain: find out which one.
            if self.resolution is not None:
                raise
            if len(states) == 1:
                self.refusal = self.refusal or error
                return np.full((1, self.centre.shape[1]), np.nan)
            halves = slice(len(states) // 2), slice(len(states) // 2, None)
            return np.concatenate([self._guarded(states[x], members[x]) for x in halves])
        return (
            values if self.periods is None else nearest(values, self.centre[members], self.periods)
        )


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
