"""The search for a finite difference's step, between rounding and truncation.

Arrays have a row for each column of a Jacobian, and in it an entry for each output. Every entry
keeps its own best estimate, since one component may be large to one sensor and tiny to another.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array

EPSILON = float(np.finfo(np.float64).eps)

_NOISE = 1e-5  # Wiggles above this share of an output belong to the function.
_RESOLVED = 0.03  # With a larger relative error, an estimate may be anything.


class Accuracy(NamedTuple):
    """What a search aims at.

    Args:
        tolerance: Of an entry's estimated error, relative to the entry.
        negligible: Likewise, relative to the largest entry for that output.
        margin: A new step aims this far below the tolerance.
        cautious: Keep the steps within the components' own sizes, where few digits would call for
            ever longer ones.
    """

    tolerance: float
    negligible: float
    margin: float
    cautious: bool


FINE = Accuracy(3e-7, 3e-8, 30.0, False)
COARSE = Accuracy(5e-3, 2.5e-3, 2.5, True)
"""For a program that is costly to run, and may print few digits."""


class Trial(NamedTuple):
    """The differences that one step for each column gave.

    Args:
        step: (columns, 1).
        slope: The estimates. They are one-sided where the function failed on the other side.
        rounding: Their error from the outputs' last digits.
        truncation: Their error from the function's bending or noise. Not finite where it failed.
        silent: Where the output did not change at all.
        defined: Where the output is finite at the state itself.
    """

    step: Array
    slope: Array
    rounding: Array
    truncation: Array
    silent: NDArray[np.bool_]
    defined: NDArray[np.bool_]

    @property
    def error(self) -> Array:
        error = self.rounding + self.truncation
        return np.where(np.isfinite(error), error, np.inf)


class StepSearch:
    """Each entry's best estimate so far, and the step that it would like to try next.

    Args:
        first: A trial of every column of some members.
        magnitudes: The states' absolute values, (members, state).
        sizes: The same, with a positive stand-in for those near zero.
        reach: The size of each member's largest component, (members, 1).
    """

    def __init__(
        self, first: Trial, magnitudes: Array, sizes: Array, reach: Array, accuracy: Accuracy
    ) -> None:
        self._accuracy, self._sizes = accuracy, sizes.reshape(-1, 1)
        self.slope = np.where(first.defined, first.slope, np.nan)
        self.error = first.error
        # A column with no accurate entry at first may only seem negligible, through its units.
        self._sound = (self.error < accuracy.tolerance * np.abs(self.slope)).any(
            axis=1, keepdims=True
        )
        # So may a silent one at a component that is all but zero, whose size says nothing.
        self._mute = first.silent.all(axis=1) & (magnitudes < 1e-6 * reach).ravel()
        self._shares = sizes / reach
        self._reach = np.repeat(reach, sizes.shape[1], axis=0)
        self._step = np.broadcast_to(first.step, self.slope.shape).copy()
        # Each entry's step lies between these.
        self._low = np.broadcast_to(EPSILON * magnitudes.reshape(-1, 1), self.slope.shape).copy()
        self._high = np.full(self.slope.shape, np.inf)
        self._wanted = np.full(self.slope.shape, np.nan)
        self._open = first.defined.copy()
        goal = self._settle()
        columns = np.flatnonzero(self._open.any(axis=1))
        trial = Trial._make(part[columns] for part in first)
        self._steer(columns, trial, goal[columns], np.zeros(trial.slope.shape, bool))

    def requests(self) -> tuple[NDArray[np.intp], Array]:
        """The columns to try again, each with the step that its least accurate entry wants."""
        columns = np.flatnonzero(self._open.any(axis=1))
        need = np.fmin(self.error[columns] / np.abs(self.slope[columns]), 1.0)
        neediest = np.where(self._open[columns], need, -1.0).argmax(axis=1)
        return columns, self._wanted[columns, neediest]

    def learn(self, columns: NDArray[np.intp], trial: Trial) -> None:
        """Keep what is better in `trial`, and choose the next steps."""
        slope, error, step = self.slope[columns], self.error[columns], self._step[columns]
        new_error = trial.error
        old, new = error / np.abs(slope), new_error / np.abs(trial.slope)
        # A step far too large has a small absolute error, so that decides only as a last resort.
        better = np.where(
            np.fmin(old, new) < _RESOLVED, ~(new >= old) & (new < 1), new_error < error
        )
        overshot = (trial.step > step) & (old < 0.3) & (np.abs(trial.slope / slope - 1) > 0.5)
        better &= self._open[columns] & ~overshot
        self.slope[columns] = np.where(better, trial.slope, slope)
        self.error[columns] = np.where(better, new_error, error)
        self._step[columns] = np.where(better, trial.step, step)
        noisy = (old < _RESOLVED) & ~better & (trial.step < step)
        noisy &= trial.truncation < _NOISE / EPSILON * trial.rounding
        noisy &= np.abs(trial.slope - slope) < FINE.margin * new_error
        self._steer(columns, trial, self._settle()[columns], noisy)

    def _settle(self) -> Array:
        """Close the entries that are accurate enough, and return the error that each may have."""
        size = np.abs(self.slope)
        known = np.where(self.error < size, size, 0.0).reshape(*self._shares.shape, -1)
        largest = (known * self._shares[..., None]).max(axis=1)
        negligible = self._accuracy.negligible * np.repeat(largest, known.shape[1], axis=0)
        sound = self._sound | ((size == 0) & ~self._mute[:, None])
        goal: Array = np.fmax(self._accuracy.tolerance * size, np.where(sound, negligible, 0.0))
        # An output near zero may be a difference of larger terms, which hides a tiny step.
        hidden = (size == 0) & (self._step < EPSILON / FINE.negligible * self._reach)
        self._open &= ~(self.error < goal) | (hidden & (self.error == 0))
        return goal

    def _steer(
        self, columns: NDArray[np.intp], trial: Trial, goal: Array, noisy: NDArray[np.bool_]
    ) -> None:
        """Narrow each entry's bracket. `noisy` marks those that a smaller step made worse."""
        low, high, best = self._low[columns], self._high[columns], self._step[columns]
        step, reach = trial.step, self._reach[columns]
        inside = (low < step) & (step < high)
        large = ~(trial.truncation <= 2 * trial.rounding)
        low = np.where(inside & ~large, step, low)
        high = np.where(inside & large, step, high)
        aim, sizes = goal / self._accuracy.margin, self._sizes[columns]
        larger = _larger(trial, aim, reach)
        if self._accuracy.cautious:
            # A step stops short of zero for as long as it can, since many parameters are positive.
            longest = np.where(step < sizes / 4, sizes, np.fmax(sizes, 1.0)) / 2
            balanced = step * np.cbrt(trial.rounding / (2 * trial.truncation))
            larger = np.fmin(larger, np.fmax(step, np.fmin(longest, balanced)))
        wanted = np.where(large, _smaller(trial, aim), larger)
        wanted = np.where(inside, wanted, self._wanted[columns])
        # What passed for truncation at the best step was the function's noise.
        misread = noisy & inside & large
        low = np.where(misread, best, low)
        before = self._high[columns]
        high = np.where(misread, np.where(before > best, before, reach), high)
        wanted = np.where(misread, 100 * best, wanted)
        fits = (2 * low < wanted) & (wanted < high / 2)
        middle = np.sqrt(low) * np.sqrt(high)
        spent = (high < 16 * low) | (inside & (np.abs(np.log2(wanted / step)) < 1))
        self._wanted[columns] = wanted = np.where(fits, wanted, middle)
        self._open[columns] &= ~spent & (wanted > 0) & (wanted < np.inf)
        self._low[columns], self._high[columns] = low, high


def _smaller(trial: Trial, goal: Array) -> Array:
    """The step that meets the goal, or else that balances truncation against rounding."""
    enough = np.sqrt(goal / trial.truncation)
    balanced = np.cbrt(trial.rounding / (2 * trial.truncation))
    return trial.step * np.fmax(np.fmax(enough, balanced), 1e-4)


def _larger(trial: Trial, goal: Array, reach: Array) -> Array:
    """The step that brings rounding down to the goal. A silent output is given up at a limit."""
    enough = trial.step * trial.rounding / goal
    ordinary = np.fmax(1e5 * trial.step, 1e-7 * np.fmin(reach, 1.0))
    waking = np.where(enough > 2 * trial.step, np.fmin(enough, ordinary), ordinary)
    waking = np.fmax(trial.step, np.fmin(waking, np.fmax(reach, 1.0) / 2))
    return np.where(trial.silent, waking, np.fmin(enough, 1e3 * trial.step))
