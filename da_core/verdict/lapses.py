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
_GROSS = 25.0
_LONGEST = 12
_RARE = 0.1
_MARGIN = 2
_RECOVERY = 10


def find_lapses(
    result: "xr.Dataset", withheld: NDArray[np.bool_], lost: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The cycles from each lapse until the track was found again.

    One that is long or gross, or ends the run, does not count. None does if they are not rare.
    """
    if len(lost) <= _RECOVERY:
        return np.zeros_like(lost)
    sizes = np.concatenate([_shared_miss(x[:, ~withheld]) for x in pieces(result, "innovation")])
    missed = sizes > _FARTHEST
    near = (np.convolve(missed, np.ones(2 * _MARGIN + 1), "same") > 0) | lost
    episode = np.cumsum(np.diff(near.astype(int), prepend=0) > 0) * near
    found, lengths = np.unique(episode[missed], return_counts=True)
    serious = np.concatenate([episode[-_RECOVERY:], episode[sizes > _GROSS]])
    lapses = np.isin(episode, np.setdiff1d(found[lengths <= _LONGEST], serious))
    return np.asarray(lapses & (near.mean() <= _RARE))


def _shared_miss(innovations: Array) -> Array:
    """Each cycle's largest innovation if most are far out, or else 0."""
    sizes = np.abs(innovations)
    far, present = (sizes > _FAR).sum(axis=1), (~np.isnan(sizes)).sum(axis=1)
    return np.where((far >= 2) & (2 * far > present), np.fmax.reduce(sizes, axis=1, initial=0), 0)
