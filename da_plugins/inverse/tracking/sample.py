"""One frame, and the few frames from which the variances are learnt."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core import Array

_SIZE, _MEMORY = 32, 500  # frames


class Frame(NamedTuple):
    """One observation.

    Args:
        values: The readings less the origin, NaN where missing.
        stated: The stated variances of their noise, or zeros.
        is_saturated: Which are at their sensor's limit.
    """

    values: Array
    stated: Array
    is_saturated: NDArray[np.bool_]

    @property
    def rows(self) -> NDArray[np.intp]:
        """Those that are not missing."""
        return np.flatnonzero(~np.isnan(self.values))


class Sample(NamedTuple):
    """A reservoir sample of the frames so far, in which the old ones slowly give way.

    Args:
        values: Each frame's readings less the origin, with the estimate where one was missing.
        measured: 1 where it was not missing, and else 0.
        excess: The variance that an outlier was given beyond its noise.
        changes: The change since the frame before.
        gaps: The time since then, or 0 for the first.
    """

    values: Array
    measured: Array
    excess: Array
    changes: Array
    gaps: Array

    @classmethod
    def empty(cls, readings: int) -> "Sample":
        rows = np.empty((0, readings))
        return cls(rows, rows, rows, rows, np.empty(0))

    def offered(self, frame: "Sample", count: int, is_news: bool, rng: Generator) -> "Sample":
        """With the one row of `frame`, which is the count-th, if chance wills or if it is news."""
        place = int(rng.integers(_SIZE if is_news else max(min(count, _MEMORY), _SIZE)))
        if len(self.gaps) < _SIZE:
            place = _SIZE
        elif place >= _SIZE:
            return self
        kept = np.arange(len(self.gaps)) != place
        return Sample(
            *(np.concatenate([old[kept], new]) for old, new in zip(self, frame, strict=True))
        )
