"""A covariance from too few samples: pooled over cycles, and shrunk towards a simple one."""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator
from scipy.special import betainc

from da_core import Array
from da_core.algebra import SMALL, reciprocal, squares

_CYCLES = 20  # That a pool remembers.
_MOST_ENTRIES = 2**22  # Of a pool: 34 MB.
_MOST_SAMPLES = 400
_ORDER = 4  # The components before it on which one of a chain depends.
_FEWEST_LINKS = 8  # Whose partial correlations are averaged.
_STIFFEST = 0.99  # The largest of those.
_COLUMNS = 32  # Of a chain's covariance, from which its size is estimated.
_FALSE_LINKS = 0.01  # The expected share of a chain's links that are due to chance.


def diagonal(std: Array) -> Any:
    """The factor of independent components. A sparse array takes long to make."""
    return np.diag(std) if len(std) <= SMALL else diags_array(std)


def shrunk(rows: Array, count: int) -> list[Any]:
    """Factors of the covariance rowsᵀ rows of `count` independent samples, less its chance part.

    It is shrunk towards a chain, in which each component depends on a few before it at most. For
    a smooth field that is a good guess, and for other states it is the diagonal. The chain's weight
    is the share of the difference from it that sampling explains (Schäfer and Strimmer 2005).
    Perfectly correlated components stay so.
    """
    std = np.sqrt(squares(rows))
    unit, size = rows * reciprocal(std), int(np.count_nonzero(std))
    if size < 2:
        return [rows.T] if size else []
    gram = unit @ unit.T if len(unit) < unit.shape[1] else unit.T @ unit
    pairs, total = size * (size - 1), float(np.vdot(gram, gram))
    chance = pairs * (1 - (total - size) / pairs) ** 2 / count if count > 1 else math.inf
    links = _significant(np.einsum("ij,ij->j", unit[:, 1:], unit[:, :-1]).clip(-1, 1), count)
    distance = total - size
    if links.any():
        bands, fresh = _autoregression(unit, links)
        chain = _chain(np.sign(std), bands, fresh)
        distance = total - 2 * float(np.sum(chain.rmatmat(unit.T) ** 2)) + _squared_norm(chain)
    weight = 1.0 if chance >= distance else chance / distance
    std *= math.sqrt(weight)
    target = _chain(std, bands, fresh) if links.any() else diagonal(std)
    return [target] if weight == 1 else [math.sqrt(1 - weight) * rows.T, target]


def chance_share(rows: Array) -> float:
    """The share of the squared correlations of these independent rows that sampling explains."""
    std = np.sqrt(squares(rows))
    unit, size = rows * reciprocal(std), int(np.count_nonzero(std))
    if size < 2:
        return 1.0
    mean_square = (float(np.sum((unit @ unit.T) ** 2)) - size) / (size * (size - 1))
    chance = (1 - mean_square) / (len(rows) - 1)
    return 1.0 if chance >= mean_square else max(chance, 0.0) / mean_square


def _significant(correlations: Array, count: int) -> Array:
    """The correlations, and 0 for those that chance explains (Benjamini and Hochberg 1995)."""
    if count < 2:
        return 0 * correlations
    chances = betainc((count - 1) / 2, 0.5, 1 - correlations**2)
    ordered = np.sort(chances)
    passing = ordered[ordered * len(ordered) <= _FALSE_LINKS * np.arange(1, len(ordered) + 1)]
    return np.where(chances <= passing.max(initial=-1.0), correlations, 0.0)


def _autoregression(unit: Array, links: Array) -> tuple[Array, Array]:
    """The bands of L and the deviations d of a chain with unit variances: L x = d w.

    This is Burg's lattice. The correlations of neighbours are `links`. The partial correlations at
    greater distances are the mean of those along all unbroken stretches of the chain.
    """
    size, partial, unbroken = unit.shape[1], links, links != 0
    bands, fresh = np.zeros((_ORDER + 1, size)), np.ones(size)
    bands[0] = 1.0
    # The errors of predicting a component from those before it and from those after it: as samples,
    # as weights on the components, and as variances.
    ahead, behind, mirrored, stale = unit, unit, bands.copy(), fresh.copy()
    for lag in range(1, min(_ORDER, size - 1) + 1):
        ahead, behind = ahead[:, 1:], behind[:, :-1]
        mirrored, stale = np.roll(mirrored[:, :-1], 1, axis=0), stale[:-1]
        if lag > 1:
            unbroken = unbroken[1:] & unbroken[:-1]
            if unbroken.sum() < _FEWEST_LINKS:
                break
            scale = reciprocal(np.sqrt(squares(ahead) * squares(behind)))
            found = np.einsum("ij,ij->j", ahead, behind) * scale
            partial = unbroken * found[unbroken].mean().clip(-_STIFFEST, _STIFFEST)
        own = bands[:, lag:].copy()
        forward = partial * np.sqrt(fresh[lag:] * reciprocal(stale))
        backward = partial * np.sqrt(stale * reciprocal(fresh[lag:]))
        ahead, behind = ahead - forward * behind, behind - backward * ahead
        bands[:, lag:], mirrored = own - forward * mirrored, mirrored - backward * own
        fresh[lag:] *= 1 - partial**2
        stale = stale * (1 - partial**2)
    return np.array([np.roll(band, -lag) for lag, band in enumerate(bands)]), np.sqrt(fresh)


def _chain(std: Array, bands: Array, fresh: Array) -> LinearOperator:
    """A factor of the covariance of an `_autoregression` with these standard deviations."""
    outer, inner = std[:, None], fresh[:, None]

    def forward(columns: Array) -> Array:
        solved = lapack.dtbtrs(bands, inner * columns.reshape(len(std), -1), uplo="L")[0]
        return np.asarray(outer * solved)

    def backward(columns: Array) -> Array:
        scaled = outer * columns.reshape(len(std), -1)
        return np.asarray(inner * lapack.dtbtrs(bands, scaled, uplo="L", trans="T")[0])

    return LinearOperator((len(std),) * 2, forward, backward, forward, np.float64, backward)


def _squared_norm(factor: LinearOperator) -> float:
    """The sum of the squares of L Lᵀ, estimated from evenly spaced columns."""
    size = factor.shape[0]
    chosen = np.arange(0, size, math.ceil(size / _COLUMNS))
    columns = np.zeros((size, len(chosen)))
    columns[chosen, np.arange(len(chosen))] = 1.0
    return float(np.sum(factor.matmat(factor.rmatmat(columns)) ** 2) * size / len(chosen))


def pooled(
    pool: Array | None, rows: Array, count: int, state: Array, cycles: int = _CYCLES
) -> tuple[list[Any], Array | None]:
    """Factors of the covariance of this cycle's `rows`, and the pool for the next cycle.

    Earlier `cycles` help with its pattern, and this one alone sets its level, so that noise which
    grows with the state or the interval is followed. The variances of the `state` make the
    components comparable.
    """
    variances = squares(rows)
    weights = reciprocal(state + variances)
    level = float(variances @ weights)
    if not (count and level > 0):
        return [], pool
    fresh = math.sqrt(len(rows) / level) * rows
    pool = fresh if pool is None else np.concatenate([fresh, pool])
    most = min(cycles * len(rows), _MOST_SAMPLES, _MOST_ENTRIES // rows.shape[1])
    pool = pool[: max(most, len(rows))]
    pattern = squares(pool)
    # Weights from this cycle's rows alone would play down just the components where they are large.
    weights = reciprocal(state + level / float(pattern @ weights) * pattern)
    scale = math.sqrt(float(variances @ weights) / float(pattern @ weights))
    return shrunk(scale * pool, len(pool) * count // len(rows)), pool
