"""The square-root update of a few members, by products alone, for the ETKF and the LETKF.

With C = I + B Bᵀ, the anomalies a of a component become C^−½ a, and its mean gains
(C^−½ a) · C^−½ B δ. At this size, LAPACK takes several times as long to find C's eigenpairs.
"""

import math

import numpy as np

from da_core import Array
from da_core.algebra import MOST_SQUARED
from da_core.compiled import kernel, small_product

_MOST_MEMBERS = 32
_NARROWEST = 8  # Narrower products are slower than padded ones.


def suits(responses: Array) -> bool:
    """Whether these kernels are fast and precise enough."""
    return len(responses) <= _MOST_MEMBERS and bool(np.vdot(responses, responses) < MOST_SQUARED)


@kernel(reorder=True, nogil=False)
def transformed(
    anomalies: Array, responses: Array, innovation: Array, taper: Array, out: Array
) -> None:
    """Write the members' changes to `out`.

    `taper` weighs the sensors' precisions. It has a row for each component, or one for all.
    """
    (members, size), sensors = anomalies.shape, len(innovation)
    width = max(members + 1, _NARROWEST)
    plain, weighed = np.zeros((sensors, width)), np.zeros((sensors, width))
    work, mix = np.empty((5, width, width)), np.empty((members, members))
    for c in range(len(taper)):
        near = 0
        for j in range(sensors):
            weight = taper[c, j]
            if weight != 0:
                for i in range(members):
                    plain[near, i], weighed[near, i] = responses[i, j], weight * responses[i, j]
                plain[near, members] = innovation[j]
                near += 1
        small_product(weighed[:near].T, plain[:near], work[0], False)
        _mixing(work, mix)
        columns = slice(c, c + 1 if len(taper) > 1 else size)
        small_product(mix, anomalies[:, columns], out[:, columns], False)


@kernel(reorder=True, _nrt=False)
def _mixing(work: Array, mix: Array) -> None:
    """From [B Bᵀ, B δ] in `work[0]`, the matrix that turns the anomalies into the changes.

    C^−½ comes from the coupled Newton-Schulz iteration. The eigenvalues of root · inverse lie in
    [low², 1], and each step is scaled to raise `low` most.
    """
    members, width, squares = len(mix), work.shape[1], 0.0
    for i in range(members):
        for j in range(members):
            squares += work[0, i, j] ** 2
    low = 1 / math.sqrt(1 + math.sqrt(squares))
    root, inverse, spare, step = work[1], work[2], work[3], work[4]
    for i in range(width):
        for j in range(width):
            root[i, j] = low * work[0, i, j] if j < members else 0.0
            inverse[i, j] = 0.0
        root[i, i] += low
        inverse[i, i] = low
    entries = step.reshape(width * width)
    while low < 1 - 1e-15:
        scale = math.sqrt(3 / (1 + low + low * low))
        small_product(inverse, root, step, False)
        for k in range(len(entries)):
            entries[k] *= -0.5 * scale**3
        for i in range(width):
            step[i, i] += 1.5 * scale
        small_product(root, step, spare, False)
        root, spare = spare, root
        small_product(step, inverse, spare, False)
        inverse, spare = spare, inverse
        low = scale * low * (3 - (scale * low) ** 2) / 2
    small_product(inverse, work[0], spare, False)
    small_product(inverse, spare, step, False)
    for i in range(members):
        for j in range(members):
            mix[i, j] = math.sqrt(members - 1) * (inverse[i, j] - (i == j)) + step[j, members]
