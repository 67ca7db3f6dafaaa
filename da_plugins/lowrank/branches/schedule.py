"""When the bank is reviewed, and when it starts again because its best branch has lost track."""

import math

import attrs
import numpy as np

from da_core import Array

_MEMORY = 0.98  # Evidence of a misfit fades over about 50 cycles.
_CAP = 5.0  # On one residual, so that a spike is not taken for a lost track.
LONGEST_EXACT = 512
"""The most cycles that a window holds one by one."""
PATIENCE = 32
"""The fewest cycles between two restarts."""


@attrs.define(eq=False)
class Schedule:
    """Counters and fading sums, which a checkpoint stores.

    Args:
        age: The cycles with readings since the prior was last set.
        reviewed: The age at the last review.
        effort: The share of the full number of starts that the next review tries.
        strikes: The reviews in a row that a misfit has called for.
        patience: The age before which there is no restart. Each restart doubles it, so that a model
            that cannot fit costs few of them.
        sums: For each sensor, fading sums of the best branch's residuals, their squares, and the
            weights of these two.
        tested: The best branch's spread when the operator was last found linear over it.
        curvature: That of the best branch, times the cycles that are fitted together.
    """

    age: int = 0
    reviewed: int = 0
    effort: float = 1.0
    strikes: int = 0
    patience: int = PATIENCE
    sums: Array = attrs.field(factory=lambda: np.empty((4, 0)))
    tested: Array | None = None
    curvature: float = 0.0

    def misfits(self, residuals: Array, sensors: object, count: int) -> bool:
        """Add the whitened residuals of some sensors. Are the latest too large, or one-sided?"""
        fading = np.array([[_MEMORY], [_MEMORY], [_MEMORY**2], [_MEMORY]])
        self.sums = sums = (
            fading * self.sums if self.sums.shape[1] == count else np.zeros((4, count))
        )
        capped = np.minimum(np.maximum(residuals, -_CAP), _CAP)
        sums[0, sensors] += capped  # type: ignore[index]
        sums[1, sensors] += capped * capped  # type: ignore[index]
        sums[2:, sensors] += 1.0  # type: ignore[index]
        if self.age % 4:
            return False
        bias = float(np.sum(sums[0] ** 2 / np.maximum(sums[2], 1.0)))
        return _unlikely(bias, count) or _unlikely(sums[1].sum() / 1.2, sums[3].sum())

    def due(self, lost: bool) -> bool:
        """Whether it is time for a review. They grow rarer as they grow dearer."""
        if self.reviewed >= LONGEST_EXACT:
            return self.age >= (1.15 if lost else 1.6) * self.reviewed
        return self.age >= (2 if self.reviewed >= 16 else 4) * (0.7 if lost else 1) * self.reviewed

    def share(self, lost: bool) -> float:
        """The share of the full number of starts for this review. A long window makes each dear."""
        effort = max(0.5**self.strikes, 0.25) if lost else self.effort
        return effort * min(1.0, LONGEST_EXACT / self.age)

    def note_review(self, lost: bool, ambiguous: bool) -> None:
        self.effort = 1.0 if ambiguous or lost else self.effort / 2
        self.reviewed, self.strikes = self.age, self.strikes + 1 if lost else 0
        self.sums = self.sums[:, :0]


def _unlikely(squares: float, count: float) -> bool:
    """Whether a χ² of this many degrees gets so large less often than once in a million."""
    return squares > count + 6.5 * math.sqrt(count) + 18
