"""Derivatives of a program that is costly to run, and may print few digits.

`interfaces.differences` seeks seven correct digits from a cheap function, with steps that such a
program would not even notice. Here half a percent will do, and each round of runs counts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble

Evaluate = Callable[[Ensemble], tuple[Array, Array]]
"""Each state's readings, NaN where it failed, and the place values of their last digits."""

_TOLERANCE = 5e-3  # Of a column's error, relative to the column.
_RESOLVED = 0.3  # With a larger relative error, an estimate may be anything.
_ROUNDS = 8
_FIRST_STEP = 1e-3, 0.1  # Its least and greatest share of the component.
_SOLVER_NOISE = 1e-6  # A bend below this share of a reading is taken for noise.


def forward_slopes(evaluate: Evaluate, state: Array, centre: Array, steps: Array) -> Array:
    """(state, sensors), from one run for each component. Where that fails, it steps backwards."""
    slopes = np.full((len(state), len(centre)), np.nan)
    for shifts in (steps, -steps):
        if len(columns := np.flatnonzero(np.isnan(slopes[:, 0]))):
            values, _ = evaluate(_displaced(state, columns, shifts[columns]))
            slopes[columns] = (values - centre) / shifts[columns, None]
    return slopes


def searched_slopes(evaluate: Evaluate, state: Array, centre: Array, grain: Array) -> Array:
    """(state, sensors), by central differences, with steps between rounding and bending.

    Rounding to a share g of a reading and bending balance at a step of about g^⅓ of the component.
    That is the first step. A column that it leaves in doubt is tried again.
    """
    sizes = np.where(state != 0, np.abs(state), 1.0)
    digits = _Digits().after(centre, grain)
    shares = digits.grain(centre)[centre != 0] / np.abs(centre[centre != 0])
    steps = sizes * np.clip(np.cbrt(np.median(shares)) if len(shares) else 0.01, *_FIRST_STEP)
    slopes = np.full((len(state), len(centre)), np.nan)
    doubts = np.full(slopes.shape, np.inf)  # Each entry's relative error.
    scale = np.zeros(len(centre))  # Each reading's largest change, which makes them comparable.
    columns = np.arange(len(state))
    for _ in range(_ROUNDS):
        h = steps[columns, None]
        both = np.concatenate([columns, columns]), np.concatenate([-h[:, 0], h[:, 0]])
        values, grains = (a.reshape(2, len(h), -1) for a in evaluate(_displaced(state, *both)))
        with np.errstate(all="ignore"):
            digits = digits.after(values, grains)
            reach = h / np.maximum(sizes[columns, None], 1.0)
            change, rounding, bending = _changes(values, centre, digits, reach)
            scale = np.fmax(scale, np.fmax.reduce(np.abs(values - centre), axis=(0, 1)))
            weights = np.where(scale > 0, 1 / (scale + 10 * rounding), 0.0)
            norms = [(np.abs(part) * weights).max(axis=1) for part in (change, rounding, bending)]
            steps[columns] = [*map(_next_step, h[:, 0], np.abs(state[columns]), *norms)]

            resolved = (norms[1] + norms[2] < _RESOLVED * norms[0])[:, None]
            doubt = np.where(resolved, (rounding + bending) / np.abs(change), np.inf)
            stands = (doubts[columns] < _RESOLVED) & ~(doubt < doubts[columns])
            better = np.isfinite(change) & ~stands
            slopes[columns] = np.where(better, change / h, slopes[columns])
            doubts[columns] = np.where(better, doubt, doubts[columns])
        if not len(columns := columns[steps[columns] > 0]):
            break
    return slopes


class _Digits(NamedTuple):
    """The finest last digit that was printed: its place value, and that over the first digit's.

    One number does not tell, since formats such as %g drop trailing zeros.
    """

    place: float = np.inf
    share: float = 1.0

    def after(self, values: Array, grains: Array) -> "_Digits":
        known, nonzero = np.isfinite(values), np.abs(values) > 0
        shares = grains[nonzero] / _decade(values[nonzero])
        return _Digits(grains[known].min(initial=self.place), shares.min(initial=self.share))

    def grain(self, values: Array) -> Array:
        return np.maximum(self.place, max(self.share, 1e-15) * _decade(values))


def _decade(values: Array) -> Array:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))


def _displaced(state: Array, columns: NDArray[np.intp], shifts: Array) -> Ensemble:
    states = np.tile(state, (len(columns), 1))
    states[np.arange(len(columns)), columns] += shifts
    return states


def _changes(
    values: Array, centre: Array, digits: _Digits, reach: Array
) -> tuple[Array, Array, Array]:
    """The readings' change over one step, and its errors from rounding and from bending.

    `reach` is the step over the longest distance within which the readings are taken to bend.
    """
    left, right = centre - values[0], values[1] - centre
    two_sided = np.isfinite(left + right)
    change = np.where(two_sided, (left + right) / 2, np.where(np.isfinite(left), left, right))
    bend = np.where(two_sided, np.abs(right - left), 0.0)
    noise = np.where(centre != 0, bend / np.abs(centre), 0.0).max(axis=1, keepdims=True)
    resolution = np.fmin(noise, _SOLVER_NOISE) * np.abs(centre)
    resolution = np.fmax(resolution, digits.grain(np.fmax(*np.abs(values))))
    bend = np.maximum(bend - 2 * resolution, 0.0)
    # Each order of a Taylor series is taken to fall by the same factor as the one before.
    bending = bend * np.fmin(bend / (6 * np.abs(change)), 1.0)
    unseen = np.abs(change) * np.where(two_sided, reach**2, reach) / 2
    return change, resolution / 2, np.maximum(bending, unseen)


def _next_step(step: float, size: float, change: float, rounding: float, bending: float) -> float:
    """A better step for a column, or 0 if there is none worth its runs."""
    if np.isnan(change):  # The program failed on both sides.
        return step / 30
    if bending > max(_RESOLVED * change, 2 * rounding):
        return step / 30
    # A longer step stops short of zero for as long as it can, since many parameters are positive.
    limit = size / 2 if step < size / 4 else max(size, 1.0) / 2
    if rounding >= _RESOLVED * change:
        return 0.0 if limit < 2 * step else min(limit, max(10 * step, 0.03))
    if rounding + bending <= _TOLERANCE * change:
        return 0.0
    balanced = np.cbrt(rounding / (2 * bending))
    goal = 0.4 * _TOLERANCE * change
    if rounding > bending:
        nearly = rounding < 0.03 * change and limit > size / 2 > 0
        wanted = 0.0 if nearly else min(step * min(rounding / goal, balanced), limit)
    else:
        wanted = step * max(np.sqrt(goal / bending), balanced)
    return 0.0 if step / 2 < wanted < 2 * step else float(wanted)
