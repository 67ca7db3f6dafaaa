"""The step that takes what later readings say one cycle back, for smoothing."""

import attrs

from da_core.arrays import Array


@attrs.define(eq=False)
class Link:
    """How an analysis depends on the readings after it.

    A smoother goes backward with a vector z and a matrix Z, which are zero at the last reading:

        z ← shift + z gain          Z ← loss + gainᵀ Z gain

    The earlier analysis then has its mean plus z root, and its covariance less rootᵀ Z root. If
    `root` is a root of that covariance, z is the mean of standard normal coordinates along its
    rows, and I − Z is their covariance.

    Args:
        root: (p, state), for the p coordinates of the earlier analysis.
        shift: (p,), what this cycle's readings add to them.
        gain: (r, p), from the r coordinates of the next link's root.
        loss: (p, p), what this cycle's readings take from their covariance.
        residual: (any number, p), a root of I − loss − gainᵀ gain: what the later coordinates leave
            open. Where all links have it, a root of I − Z is carried too. The spread is then no
            difference of variances, and stays exact however wide the prior was.
    """

    root: Array
    shift: Array
    gain: Array
    loss: Array
    residual: Array | None = None
