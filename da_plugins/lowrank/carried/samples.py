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
_FALSE_LINKS = 0.01  # The expected share of a chain's links that are due to chance.


def diagonal(std: Array) -> Any:
    """The factor of independent components. A sparse array takes long to make."""
    return np.diag(std) if len(std) <= SMALL else diags_array(std)


def shrunk(rows: Array, count: int) -> list[Any]:
    """Factors of the covariance rowsᵀ rows of `count` independent samples, less its chance part.

    It is shrunk towards a chain, in which each component depends on the one before it at most. For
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
    if links.any():
        shared = float(np.sum(_chain(np.ones_like(std), links).rmatmat(unit.T) ** 2))
        own = 2 * float(_solved(links**2, (std > 0)[:, None], "N").sum()) - size
        distance = total - 2 * shared + own
    else:
        distance = total - size
    weight = 1.0 if chance >= distance else chance / distance
    std *= math.sqrt(weight)
    target = _chain(std, links) if links.any() else diagonal(std)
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


def _chain(std: Array, links: Array) -> LinearOperator:
    """A factor of the Markov chain with these deviations, and these correlations of neighbours."""
    outer, fresh = std[:, None], np.sqrt(np.concatenate([[1.0], 1 - links**2]))[:, None]

    def forward(columns: Array) -> Array:
        return outer * _solved(links, fresh * columns.reshape(len(std), -1), "N")

    def backward(columns: Array) -> Array:
        return np.asarray(fresh * _solved(links, outer * columns.reshape(len(std), -1), "T"))

    return LinearOperator((len(std),) * 2, forward, backward, forward, np.float64, backward)


def _solved(links: Array, columns: Any, transpose: str) -> Array:
    """x with x[i] = links[i − 1] x[i − 1] + columns[i], or the transposed system's solution."""
    bands = np.stack([np.ones(len(links) + 1), np.append(-links, 0.0)])
    solution: Array = lapack.dtbtrs(bands, columns, uplo="L", trans=transpose)[0]
    return solution


def pooled(
    pool: Array | None, rows: Array, count: int, state: Array
) -> tuple[list[Any], Array | None]:
    """Factors of the covariance of this cycle's `rows`, and the pool for the next cycle.

    Earlier cycles help with its pattern, and this one alone sets its level, so that noise which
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
    most = min(_CYCLES * len(rows), _MOST_SAMPLES, _MOST_ENTRIES // rows.shape[1])
    pool = pool[: max(most, len(rows))]
    pattern = squares(pool)
    # Weights from this cycle's rows alone would play down just the components where they are large.
    weights = reciprocal(state + level / float(pattern @ weights) * pattern)
    scale = math.sqrt(float(variances @ weights) / float(pattern @ weights))
    return shrunk(scale * pool, len(pool) * count // len(rows)), pool
