"""Sharp edges for readings that resolve little, such as those of a survey of the ground."""

import attrs
import numpy as np

from da_core import Array, Ensemble
from da_plugins.inverse.priors.edges import EdgeField

# Chosen on simulated resistivity surveys. The first is against the mean squared difference.
_FLATTEST, _POWER, _POOLED = 0.15**2, 0.9, 0.5


@attrs.frozen(eq=False)
class ContrastField(EdgeField):
    """An `EdgeField` that is reweighted by its mode alone (minimum gradient support).

    Where the posterior is wide, its variance would keep every edge soft, and shrink the contrast.
    Without it the edges form, but the spread is too narrow. So use this field in an `average`.

    Args:
        stride: The stages that one reweighting counts as. More make a costly fit quicker.
    """

    stride: int = 1

    def reweighted(self, mean: Array, anomalies: Ensemble | None = None) -> "ContrastField":
        squares, ends = self.strength * self.differences(mean) ** 2, np.ravel(self.pairs)
        around = np.bincount(ends, squares.repeat(2)) / np.maximum(np.bincount(ends), 1)
        squares = squares + _POOLED * around[self.pairs].mean(axis=1)
        variances = (squares / max(squares.mean(), 1e-300) + _FLATTEST) ** _POWER
        return attrs.evolve(
            self, weights=variances.mean() / variances, stage=self.stage + self.stride
        )
