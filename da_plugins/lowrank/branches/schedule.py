"""When the bank is reviewed, and when it starts again because its best branch has lost track."""

import math
from typing import Any

import attrs
import numpy as np

from da_core import Array

_MEMORY = 0.98  # Evidence of a misfit fades over about 50 cycles.
_CAP = 5.0  # On one residual, so that a spike is not taken for a lost track.
LONGEST_EXACT = 512
"""The most cycles that a window holds one by one."""
_LATE_SHARE = 0.25  # Set on one truth of five vortices, in which fewer starts kept a wrong mode.
_PATIENCE = 32  # The fewest cycles between two restarts.


@attrs.define(eq=False)
class Schedule:
    """Counters and fading sums, which a checkpoint stores.

    Args:
        age: The cycles with readings since the prior was last set.
        reviewed: The age at the last review.
        effort: The share of the full number of starts that the next review tries.
        strikes: The reviews in a row that a misfit has called for.
        patience: The age before which there is no restart. A restart that does not help doubles
            it, so that a model that cannot fit costs few of them.
        sums: For each sensor, fading sums of the best branch's residuals, their squares, and the
            weights of these two.
        tested: The best branch's spread when the operator was last found linear over it.
        curvature: That of the best branch, times the cycles that are fitted together.
        discrepancy: The relative error that the bank expects, if the model can measure one.
    """

    age: int = 0
    reviewed: int = 0
    effort: float = 1.0
    strikes: int = 0
    patience: int = _PATIENCE
    sums: Array = attrs.field(factory=lambda: np.empty((4, 0)))
    tested: Array | None = None
    curvature: float = 0.0
    discrepancy: float | None = None

    def misfits(self, residuals: Array, sensors: Any, count: int) -> bool:
        """Add the whitened residuals of some sensors. Are the latest too large, or one-sided?"""
        fading = np.array([[_MEMORY], [_MEMORY], [_MEMORY**2], [_MEMORY]])
        self.sums = sums = (
            fading * self.sums if self.sums.shape[1] == count else np.zeros((4, count))
        )
        capped = np.minimum(np.maximum(residuals, -_CAP), _CAP)
        sums[0, sensors] += capped
        sums[1, sensors] += capped * capped
        sums[2:, sensors] += 1.0
        if self.age % 4:
            return False
        bias = float(np.sum(sums[0] ** 2 / np.maximum(sums[2], 1.0)))
        return _unlikely(bias, count) or _unlikely(sums[1].sum() / 1.2, sums[3].sum())

    def due(self, lost: bool) -> bool:
        """Whether it is time for a review. They grow rarer as they grow dearer."""
        if self.reviewed < 16:
            growth = 2.0 if lost else 4.0
        elif lost:
            growth = 1.1 if self.strikes < 2 else 1.5
        else:
            growth = 2.0 if self.reviewed < LONGEST_EXACT else 1.6
        return self.age >= growth * self.reviewed

    def measures(self) -> bool:
        """Whether to measure the curvature and the discrepancy, which change slower with age."""
        every = min(1 << (self.age // 32).bit_length(), 64)
        return self.age == self.reviewed or self.age % every == 0

    def calls_for_restart(self, lost: bool, reviewing: bool) -> bool:
        """Whether a misfit is beyond what reviews can mend. A long calm restores the patience."""
        if not lost and self.age > 4 * self.patience:
            self.patience = _PATIENCE
        return lost and self.age >= self.patience and (self.strikes >= 2 or not reviewing)

    def share(self, lost: bool) -> float:
        """The share of the full number of starts for this review. A long window makes each dear.

        Its few reviews still search, since a wrong mode may have fitted all earlier readings.
        """
        effort = max(0.5**self.strikes, 0.25) if lost else self.effort
        if self.age <= LONGEST_EXACT:
            return effort
        return max(effort * LONGEST_EXACT / self.age, _LATE_SHARE)

    def note_review(self, lost: bool, ambiguous: bool) -> None:
        self.effort = 1.0 if ambiguous or lost else self.effort / 2
        if self.age >= 16 and not lost:
            self.patience = _PATIENCE
        self.reviewed, self.strikes = self.age, self.strikes + 1 if lost else 0
        self.sums = self.sums[:, :0]


def _unlikely(squares: float, count: float) -> bool:
    """Whether a χ² of this many degrees gets so large less often than once in a million."""
    return squares > count + 6.5 * math.sqrt(count) + 18
