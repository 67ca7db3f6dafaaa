"""A tangent in which each component depends on its neighbours alone (Frolov and Bishop 2016).

For fields on a grid, one cycle's runs determine such a tangent in every direction, however fast it
changes. For any other state it predicts little, and its cross-validation shows that.

All rows are in units of each component's size.
"""

import math

import numpy as np
from numpy.typing import NDArray

from da_core import Array

Indices = NDArray[np.intp]

_REACH = 4  # A stencil has a component itself, and twice as many neighbours at most.
_RIDGE = 1e-5  # The pull towards the one stencil that fits all components best.
_CLEARLY = 1.5  # A stride above 1 must predict this many times better.
_BLOCK = 2048  # Components that are fitted at a time.
_SAMPLED = 256  # Components on which the strides are compared, and the common stencil is fitted.


def best_stride(before: Array, after: Array) -> int:
    """How far apart the neighbours across a grid's rows or fields lie in the state, or 1.

    That is the divisor of the state's size whose stencils predict best.
    """
    size = before.shape[1]
    small = [each for each in range(2, math.isqrt(size) + 1) if size % each == 0]
    strides, part = sorted({1, *small, *(size // each for each in small)}), _sampled(size)

    def error(stride: int) -> float:
        lags = _lags(stride, *before.shape)
        return float(
            np.sum(_fitted(before, after, part, lags, _common(before, after, lags))[1] ** 2)
        )

    return min(strides, key=lambda stride: error(stride) * (_CLEARLY if stride > 1 else 1))


def by_stencil(before: Array, after: Array, asked: Array, stride: int) -> tuple[Array, Array]:
    """What the fit makes of each row of `before` when that row is left out, and of `asked`.

    >>> before = np.random.default_rng(0).standard_normal((6, 8))
    >>> shifted = by_stencil(before, np.roll(before, 1, axis=1), np.eye(8)[:1], 1)[1]
    >>> np.abs(shifted).round(3).tolist()
    [[0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]]
    """
    size, lags = before.shape[1], _lags(stride, *before.shape)
    common = _common(before, after, lags)
    blocks = np.split(np.arange(size), range(_BLOCK, size, _BLOCK))
    stencils, misses = zip(*(_fitted(before, after, x, lags, common) for x in blocks), strict=True)
    answers = np.zeros(asked.shape)
    for lag, weights in zip(lags, np.concatenate(stencils).T, strict=True):
        answers += np.roll(asked, -lag, axis=1) * weights
    return after - np.hstack(misses), answers


def _lags(stride: int, count: int, size: int) -> Indices:
    """The nearest neighbours that `count` probes can tell apart. The state's two ends meet."""
    reach = range(-_REACH, _REACH + 1)
    places = sorted((a * a + b * b, abs(a), a * stride + b) for a in reach for b in reach)
    lags = list(dict.fromkeys(place[-1] % size for place in places))
    return np.array(lags[: 2 * max(min(_REACH, count // 2 - 1), 0) + 1])


def _sampled(size: int) -> Indices:
    return np.linspace(0, size - 1, min(size, _SAMPLED)).astype(np.intp)


def _design(before: Array, part: Indices, lags: Indices) -> Array:
    """(component, neighbour, probe)."""
    return np.asarray(before.T[(part[:, None] + lags) % before.shape[1]])


def _common(before: Array, after: Array, lags: Indices) -> Array:
    part = _sampled(before.shape[1])
    design = _design(before, part, lags).swapaxes(1, 2).reshape(-1, len(lags))
    return np.asarray(np.linalg.lstsq(design, after[:, part].T.ravel(), 1e-6)[0], np.float64)


def _fitted(
    before: Array, after: Array, part: Indices, lags: Indices, common: Array
) -> tuple[Array, Array]:
    """The stencils of some components, and by how much they miss each probe that is left out."""
    design = _design(before, part, lags)
    ridge = _RIDGE * (np.vdot(before, before) or 1.0) / before.shape[1] * np.eye(len(lags))
    solver = np.linalg.inv(design @ design.swapaxes(1, 2) + ridge) @ design
    stencils = common + np.einsum("jki,ji->jk", solver, after[:, part].T - common @ design)
    misses = after[:, part] - np.einsum("jki,jk->ij", design, stencils)
    return stencils, misses / (1 - np.einsum("jki,jki->ij", design, solver))
