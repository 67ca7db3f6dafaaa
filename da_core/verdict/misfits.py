"""Where innovations are not what the filter expects: of mean 0 and variance 1.

Every test allows for chance, over all sensors and stretches of time, and for a filter that is only
nearly exact. That second allowance was set on the five vortices and on Lorenz's models.
"""

from functools import cache

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.verdict.chance import BENDS, mean_square_limit, normal_limit
from da_core.verdict.evidence import Evidence

_ALLOWED_MEAN = 0.15
_ALLOWED_VARIANCE = 1.5
_LONGEST_TRANSIENT = 0.25


@attrs.frozen(eq=False)
class Misfits:
    """The outcome of the tests.

    Args:
        settled: The first period after the filter's transient.
        wrong: Where a sensor fails, (periods, sensors).
    """

    settled: int
    wrong: NDArray[np.bool_]

    @property
    def failing(self) -> NDArray[np.bool_]:
        """Which sensors fail at any time."""
        return np.asarray(self.wrong.any(axis=0))


def find_misfits(evidence: Evidence) -> Misfits:
    """Test each sensor's mean and mean square, over stretches of 1, 2, 4, … periods."""
    settled = _settled(evidence)
    wrong = np.zeros(evidence.count.shape, dtype=np.bool_)
    wrong[settled:] = _failures(evidence, slice(settled, None), slice(settled, None))
    # A lone cycle's forecast is the prior, of any shape. It may miss, if the analysis then fits.
    # The analysis' own misses are those of `last_fit`.
    if len(wrong) == 1:
        wrong &= evidence.withheld if evidence.is_of_residuals else evidence.lost()[0]
    return Misfits(settled, wrong)


def _settled(evidence: Evidence) -> int:
    """The period by which the misfits of the start have died away, or a quarter of the run.

    From a wide prior, a nonlinear filter takes a while to find the state, and that is no fault.
    """
    longest = int(np.ceil(_LONGEST_TRANSIENT * (len(evidence.count) - 1)))
    if not longest:
        return 0
    early = _failures(evidence, slice(0, longest), slice(longest, None)).any(axis=1)
    # The first innovations are small whatever the state, since the spread is still wide.
    settled = 0
    for period in np.flatnonzero(early):
        if period <= 2 * settled + max(3, longest // 4):
            settled = int(period) + 1
    return min(longest, 2 * settled)


def _failures(evidence: Evidence, periods: slice, typical: slice) -> NDArray[np.bool_]:
    """Where the tests fail in `periods`, given how the innovations vary in the `typical` ones."""
    count, total, squares = (
        _running(sums[periods]) for sums in (evidence.count, evidence.total, evidence.squares)
    )
    wrong = np.zeros((len(count) - 1, count.shape[1]), dtype=np.bool_)
    first, stop = _stretches(len(wrong))
    limit = normal_limit(len(first) * (count[-1] > 0).sum())
    limits = limit * np.where(evidence.is_of_residuals & ~evidence.withheld, BENDS, 1.0)
    variance, memory, lasting = _variation(evidence, typical)
    number = np.maximum(1, count[stop] - count[first])
    independent, mean = np.maximum(1, number / memory), np.abs(total[stop] - total[first]) / number
    fails = mean > _ALLOWED_MEAN + limits * np.sqrt(variance / independent + lasting)
    allowed = _ALLOWED_VARIANCE * mean_square_limit(independent, limits) + limit**2 * lasting
    fails |= (squares[stop] - squares[first]) / number > allowed
    lengths = stop - first
    for length in np.unique(lengths[fails.any(axis=1)]):
        # A long stretch adds nothing if a shorter one inside it has failed.
        known = _running(wrong)
        for row in np.flatnonzero((lengths == length) & fails.any(axis=1)):
            wrong[first[row] : stop[row]] |= fails[row] & (known[stop[row]] == known[first[row]])
    return wrong


def _running(rows: Array | NDArray[np.bool_]) -> Array:
    """The sums of the first 0, 1, 2, … rows."""
    sums = np.zeros((len(rows) + 1, rows.shape[1]))
    np.cumsum(rows, axis=0, out=sums[1:])
    return sums


@cache
def _stretches(periods: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The starts and stops of stretches of 1, 2, 4, … periods, which overlap by half."""
    lengths = {min(periods, 2**k) for k in range(periods.bit_length() + 1)}
    spans = [
        (first, first + length)
        for length in lengths
        for first in (*range(0, periods - length, max(1, length // 2)), periods - length)
    ]
    first, stop = np.array(spans).T
    return first, stop


def _variation(evidence: Evidence, periods: slice) -> tuple[Array, Array, Array]:
    """For each sensor: the innovations' variance, how many make one independent, and what lasts.

    An exact filter's innovations are independent, but those of a withheld sensor are not: nothing
    corrects the estimate's error there. What they do not spend of their unit variance on change
    from one cycle to the next may be one lasting error.
    """
    count, total, squares, steps, pairs = (
        sums[periods].sum(axis=0)
        for sums in (
            evidence.count,
            evidence.total,
            evidence.squares,
            evidence.steps,
            evidence.pairs,
        )
    )
    count = np.maximum(1, count)
    variance = np.maximum(1e-12, squares / count - (total / count) ** 2)
    white = steps / np.maximum(1, 2 * pairs)
    # 1 − white / variance is the correlation ρ of successive innovations: (1 + ρ) / (1 − ρ).
    memory = 2 * np.minimum(variance, _ALLOWED_VARIANCE) / np.maximum(white, 1e-12) - 1
    most = np.where(evidence.withheld, np.inf, 4.0)
    memory = np.clip(np.where(pairs > 0, memory, np.where(evidence.withheld, np.inf, 1)), 1, most)
    lasting = evidence.withheld * np.maximum(0, 1 - white) / 2
    return np.clip(white, 1, _ALLOWED_VARIANCE), memory, lasting
