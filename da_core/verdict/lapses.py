"""The rare cycles in which a forecast misses most sensors at once, before the filter recovers.

A small ensemble on a chaotic model does that now and then, with nothing wrong in its set-up. The
limits were set on Lorenz's model of three variables.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.pieces import pieces

if TYPE_CHECKING:
    import xarray as xr

_FAR = 2.5
_FARTHEST = 4.0
_RARE = 0.1
_MARGIN = 2
_RECOVERY = 10


def find_lapses(
    result: "xr.Dataset", withheld: NDArray[np.bool_], lost: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The cycles from each lapse until the track was found again.

    A lapse that ends the run does not count, and none does if they are not rare.
    """
    if len(lost) <= _RECOVERY:
        return np.zeros_like(lost)
    missed = np.concatenate([_most_are_far(x[:, ~withheld]) for x in pieces(result, "innovation")])
    near = (np.convolve(missed, np.ones(2 * _MARGIN + 1), "same") > 0) | lost
    episode = np.cumsum(np.diff(near.astype(int), prepend=0) > 0) * near
    unfinished = episode[-_RECOVERY:]
    lapses = np.isin(episode, np.setdiff1d(episode[missed], unfinished))
    return np.asarray(lapses & (near.mean() <= _RARE))


def _most_are_far(innovations: Array) -> NDArray[np.bool_]:
    sizes = np.abs(innovations)
    far, present = (sizes > _FAR).sum(axis=1), (~np.isnan(sizes)).sum(axis=1)
    return np.asarray((far >= 2) & (2 * far > present) & (sizes > _FARTHEST).any(axis=1))
