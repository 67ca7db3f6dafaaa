"""Rules for how many of a Gramian's leading directions to keep."""

from abc import ABC, abstractmethod
from itertools import accumulate

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import Array


class RankRule(ABC):
    """Chooses a rank from the leading eigenvalues."""

    @abstractmethod
    def rank(self, values: Array, total: float) -> int:
        """The rank for these leading `values`, largest first, of a matrix whose trace is `total`.

        A rank above `len(values)` asks for more of them, if there are any.
        """


@attrs.frozen
class Fixed(RankRule):
    """Always the same number of directions."""

    count: int

    def rank(self, values: Array, total: float) -> int:
        return self.count


@attrs.frozen
class Energy(RankRule):
    """The fewest directions that hold a share of the trace."""

    share: float

    def rank(self, values: Array, total: float) -> int:
        # The margin lets a share of 1 stop at the last eigenvalue that is not a rounding error.
        wanted = self.share * total * (1 - 1e-14)
        for rank, held in enumerate(accumulate(values.tolist()), start=1):
            if held >= wanted:
                return rank
        return len(values) + 1


@attrs.frozen
class AboveNoise(RankRule):
    """Each direction whose eigenvalue, a signal variance over the noise's, is above a threshold."""

    threshold: float

    def rank(self, values: Array, total: float) -> int:
        above = int(np.count_nonzero(values > self.threshold))
        return above + 1 if above == len(values) else max(above, 1)


def energy_rank(eigenvalues: ArrayLike, energy: float) -> int:
    """The fewest of the largest `eigenvalues` that hold the share `energy` of their sum."""
    values = np.maximum(np.sort(np.asarray(eigenvalues, dtype=np.float64))[::-1], 0.0)
    return min(Energy(energy).rank(values, float(values.sum())), len(values))
