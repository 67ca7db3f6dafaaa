"""A covariance from too few samples: pooled over cycles, and shrunk towards its diagonal."""

import math
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from da_core import Array
from da_plugins.lowrank.carried.root import inverse, squares

_CYCLES = 20  # That a pool remembers.
_MOST_ENTRIES = 2**22  # Of a pool: 34 MB.
_MOST_SAMPLES = 400


def shrunk(rows: Array, count: int) -> list[Any]:
    """Factors of the covariance rowsᵀ rows of `count` independent samples, less its chance part.

    The weight on the diagonal is the share of the squared correlations that sampling explains
    (Schäfer and Strimmer 2005). Perfectly correlated components stay so.
    """
    std = np.sqrt(squares(rows))
    unit, size = rows * inverse(std), int(np.count_nonzero(std))
    if size < 2:
        return [rows.T] if size else []
    gram = unit @ unit.T if len(unit) < unit.shape[1] else unit.T @ unit
    mean_square = (float(np.vdot(gram, gram)) - size) / (size * (size - 1))
    chance = (1 - mean_square) ** 2 / count if count > 1 else 1.0
    if chance >= mean_square:
        return [diags_array(std)]
    weight = chance / mean_square
    return [math.sqrt(1 - weight) * rows.T, diags_array(math.sqrt(weight) * std)]


def pooled(
    pool: Array | None, rows: Array, count: int, weights: Array
) -> tuple[list[Any], Array | None]:
    """Factors of the covariance of this cycle's `rows`, and the pool for the next cycle.

    Earlier cycles help with its pattern, and this one alone sets its level, so that noise which
    grows with the state or the interval is followed. `weights` make the components comparable.
    """
    variances = squares(rows)
    level = float(variances @ weights)
    if not (count and level > 0):
        return [], pool
    fresh = math.sqrt(len(rows) / level) * rows
    pool = fresh if pool is None else np.concatenate([fresh, pool])
    most = min(_CYCLES * len(rows), _MOST_SAMPLES, _MOST_ENTRIES // rows.shape[1])
    pool = pool[: max(most, len(rows))]
    scale = math.sqrt(level / float(squares(pool) @ weights))
    return shrunk(scale * pool, len(pool) * count // len(rows)), pool
