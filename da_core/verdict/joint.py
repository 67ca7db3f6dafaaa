"""The sums over all sensors together, for each period of a run."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.pieces import pieces
from da_core.verdict.chance import LARGEST, LINEAR_UPDATE

if TYPE_CHECKING:
    import xarray as xr


class Joint(NamedTuple):
    """Sums over the used readings. All are 0 where a result does not record them.

    Args:
        readings: Their number.
        residual: The squares of the analysis' residuals, in units of the noise.
        redundancy: What an exact analysis leaves of those on average.
        innovation: The joint statistic dᵀ S⁻¹ d, which averages their number.
        linear_readings: `readings`, in the cycles whose update was close to the Kalman update.
        linear_innovation: `innovation` in those. In others, S need not be what the scheme believes.
    """

    readings: Array
    residual: Array
    redundancy: Array
    innovation: Array
    linear_readings: Array
    linear_innovation: Array

    def since(self, first: int) -> "Joint":
        return Joint(*(sums[first:] for sums in self))


def joint_sums(
    result: "xr.Dataset",
    edges: NDArray[np.intp],
    withheld: NDArray[np.bool_],
    skipped: NDArray[np.bool_],
) -> Joint:
    """Over the periods that start at `edges`, without the `skipped` cycles."""
    if "analysis_residual" not in result or not edges[-1] or not len(withheld):
        return Joint(*np.zeros((len(Joint._fields), len(edges) - 1)))
    rows = pieces(result, "analysis_residual")
    count = np.concatenate([(~np.isnan(x[:, ~withheld])).sum(axis=1) for x in rows])
    count[skipped | np.isnan(result.variables["mean_redundancy"].values)] = 0
    residual, redundancy, innovation, desroziers = (
        count * np.nan_to_num(result.variables[name].values.clip(-LARGEST, LARGEST))
        for name in (
            *("analysis_residual_ratio", "mean_redundancy"),
            *("joint_innovation_ratio", "desroziers_ratio"),
        )
    )
    is_linear = np.abs(desroziers - innovation) < LINEAR_UPDATE * innovation
    terms = count, residual, redundancy, innovation, count * is_linear, innovation * is_linear
    return Joint(*np.add.reduceat(np.array(terms), edges[:-1], axis=1))
