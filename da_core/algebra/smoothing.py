"""The smoother's backward pass, as products of links."""

import numpy as np

from da_core.algebra.factors import squares
from da_core.algebra.square_root import triangular
from da_core.arrays import Array
from da_core.interfaces.link import Link

_ROUNDING = 1e-14  # Of a variance that is a difference, as a share of the larger term.


def joined(first: Link, second: Link) -> Link:
    """One link across both."""
    gain, residual = first.gain, None
    if first.residual is not None and second.residual is not None:
        residual = np.concatenate([second.residual.dot(gain), first.residual])
        if len(residual) > residual.shape[1] > 0:
            residual = triangular(residual)
    shift, loss = first.shift + second.shift.dot(gain), gain.T.dot(second.loss.dot(gain))
    loss += first.loss
    return Link(first.root, shift, second.gain.dot(gain), loss, residual)


def closed(link: Link) -> Link:
    """A link that no readings follow. Its later coordinates stay as open as its residual."""
    residual = None if link.residual is None else np.concatenate([link.gain, link.residual])
    return Link(link.root, link.shift, link.gain[:0], link.loss, residual)


def smoothed(moments: Array, link: Link) -> Array:
    """An analysis's mean above its spread, after the readings that a link from it reaches."""
    root = link.root
    if link.residual is not None:
        variances = squares(link.gain.dot(root)) + squares(link.residual.dot(root))
    else:
        filtered = moments[1] ** 2
        variances = filtered - np.einsum("ij,ij->j", link.loss.dot(root), root)
        variances = np.maximum(variances, _ROUNDING * filtered)
    return np.array([moments[0] + link.shift.dot(root), np.sqrt(variances)])
