"""The steps of a carried covariance. A root S is a matrix whose SᵀS is the covariance."""

import numpy as np

from da_core import Array
from da_core.compiled import kernel


@kernel(reorder=True)
def orthonormalize(rows: Array, width: int, least: float) -> None:
    """Modified Gram-Schmidt in place, on the first `width` columns. The others follow along.

    A row that keeps no more than the share `least` of its squared length becomes zero.
    """
    count, length = rows.shape
    for i in range(count):
        before = after = 0.0
        for j in range(width):
            before += rows[i, j] ** 2
        for k in range(i):
            overlap = 0.0
            for j in range(width):
                overlap += rows[i, j] * rows[k, j]
            row, other = rows[i], rows[k]
            for j in range(length):
                row[j] -= overlap * other[j]
        for j in range(width):
            after += rows[i, j] ** 2
        scale = 0.0 if after <= least * before else 1 / np.sqrt(after)
        for j in range(length):
            rows[i, j] *= scale


@kernel(reorder=True)
def triangular(root: Array) -> Array:
    """The square, upper triangular root of the same covariance."""
    basis = root.T.copy()
    orthonormalize(basis, len(root), 1e-24)
    upper: Array = np.dot(basis, root)
    return upper


@kernel(reorder=True)
def variances(root: Array) -> Array:
    """The diagonal of the covariance."""
    total = np.zeros(root.shape[1])
    for i in range(len(root)):
        for j in range(len(total)):
            total[j] += root[i, j] ** 2
    return total


@kernel(reorder=True)
def propagated(root: Array, frame: Array, change: Array, excess: float) -> tuple[Array, Array]:
    """The root after a forecast that changed the sample Ξ S by Δ, and unbiased variances.

    S + Ξᵀ Δ overstates each variance by `excess` times that of Δ. Half of that is scaled away. The
    other half stays, since the root is in error by about as much.
    """
    moved = np.dot(frame.T, change)
    for i in range(len(moved)):
        for j in range(moved.shape[1]):
            moved[i, j] += root[i, j]
    unbiased, changed = variances(moved), variances(change)
    for j in range(len(unbiased)):
        whole = unbiased[j]
        unbiased[j] = max(whole - excess * changed[j], whole / (1 + excess))
        scale = np.sqrt((1 + unbiased[j] / whole) / 2) if whole > 0 else 1.0
        for i in range(len(moved)):
            moved[i, j] *= scale
    return moved, unbiased


@kernel(reorder=True)
def renewal(change: Array, variance: Array) -> float:
    """The mean over components of the variance of `change`, as a share of `variance`."""
    changed, total = variances(change), 0.0
    for j in range(len(variance)):
        total += changed[j] / variance[j] if variance[j] > 0 else 0.0
    return total / len(variance)


@kernel(reorder=True)
def conditioned(
    root: Array, responses: Array, errors: Array, innovation: Array
) -> tuple[Array, Array]:
    """The Kalman step of the mean, and the root after it.

    `responses` is G, the whitened readings of the rows of `root`, and the whitened noise has the
    covariance I + EᵀE for E = `errors`. Making the rows of [I | E; G] orthonormal applies the
    inverse Cholesky factor of the gain's matrix without forming it, so precise readings stay exact.
    """
    (size, state), extra, sensors = root.shape, len(errors), len(innovation)
    width = extra + size + sensors
    work = np.zeros((extra + size, width + state))
    for i in range(extra + size):
        work[i, sensors + i] = 1.0
        source = errors[i] if i < extra else responses[i - extra]
        for j in range(sensors):
            work[i, j] = source[j]
    for i in range(size):
        for j in range(state):
            work[extra + i, width + j] = root[i, j]
    orthonormalize(work, width, 0.0)
    # The innovation is reduced row by row too. Taking its overlaps all at once would be unstable.
    rest = np.zeros(width + state)
    for j in range(sensors):
        rest[j] = -innovation[j]
    for i in range(extra + size):
        overlap = 0.0
        for j in range(width):
            overlap += work[i, j] * rest[j]
        for j in range(width + state):
            rest[j] -= overlap * work[i, j]
    return rest[width:], work[extra:, width:].copy()


@kernel(reorder=True)
def refilled(before: Array, after: Array, share: float, unbiased: Array) -> tuple[Array, Array]:
    """The triangular root of `after` with some variance given back, and its standard deviations.

    A component that lost the part r of its variance since `before` grows by the part `share` · r,
    independently of the others. It may end above the forecast's `unbiased` variance only as far as
    the readings reach it, so the spread of what they do not see cannot run away.
    """
    size, state = after.shape
    stacked, spread = np.zeros((size + state, state)), np.empty(state)
    old, new = variances(before), variances(after)
    for j in range(state):
        lost = 1 - new[j] / old[j] if new[j] < old[j] else 0.0
        given = share * lost * new[j]
        total, ceiling = new[j] + given, unbiased[j] + min(2 * lost, 1.0) * (old[j] - unbiased[j])
        scale = np.sqrt(ceiling / total) if total > ceiling else 1.0
        for i in range(size):
            stacked[i, j] = scale * after[i, j]
        stacked[size + j, j] = scale * np.sqrt(given)
        spread[j] = scale * np.sqrt(total)
    return triangular(stacked), spread
