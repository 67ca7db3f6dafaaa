"""The leading eigenpairs of a Gramian, formed or known only by its products."""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy.linalg import eigh_tridiagonal, lapack

from da_core import Array, EllidaWarning
from da_core.algebra import SMALL, KrylovSpace, not_finite
from da_plugins.lowrank.kernels import lanczos, ritz_vectors, sizes, tridiagonal_pairs
from da_plugins.lowrank.ranks import RankRule

_BLOCK = 16
_MOST_VECTORS = 1024
_MOST_ENTRIES = 2**24  # Of a Krylov basis: 135 MB.
_FEWEST_STEPS = 10
_TOLERANCE = 1e-9  # Of a pair's residual, against an eigenvalue.


def leading_pairs(gramian: Array, rule: RankRule) -> tuple[Array, Array]:
    """The eigenvalues that `rule` keeps, largest first, and their eigenvectors in rows."""
    total, squares = sizes(gramian)
    if not total < 1e280:
        raise not_finite()
    is_in_range = 1e-120 < total < 1e120  # Lanczos steps square the entries.
    if is_in_range and (pairs := _lanczos_pairs(gramian, total, squares * (1 + 1e-13), rule)):
        return pairs
    values, vectors, _ = lapack.dsyevd(gramian.T, 1, 1)
    rank = rule.rank(values[::-1], total)
    return values[::-1][:rank], vectors.T[::-1][:rank]


def _lanczos_pairs(
    gramian: Array, total: float, squares: float, rule: RankRule
) -> tuple[Array, Array] | None:
    """The pairs from a few Lanczos steps, or `None` if the spectrum decays too slowly for that.

    One start vector can miss an eigenvalue, as when two are equal. So the pairs count only once the
    part of the trace or of the Frobenius norm outside the Lanczos space is too small to hide one.
    """
    size = len(gramian)
    most = size if size <= 2 * _FEWEST_STEPS else size * 2 // 3
    basis, diagonal, beside = np.empty((most + 1, size)), np.empty(most), np.empty(most)
    basis[0] = _start(size)
    steps, goal = 0, size if most == size else min(_FEWEST_STEPS + size // 8, 48)
    while True:
        steps = lanczos(gramian, basis[: goal + 1], diagonal, beside, steps)
        values, vectors = np.empty(steps), np.empty((steps, steps))
        if steps > SMALL:
            rising = eigh_tridiagonal(diagonal[:steps], beside[: steps - 1])
            values[:], vectors[:] = rising[0][::-1], rising[1].T[::-1]
        elif not tridiagonal_pairs(diagonal, beside, total, values, vectors):
            break
        if (rank := rule.rank(values, total)) <= steps:
            leading = np.empty((rank, size))
            if ritz_vectors(values, vectors, basis, beside, total, squares, _TOLERANCE, leading):
                return values[:rank], leading
        if steps < goal or goal == most:
            break
        goal = min(max(steps * 4 // 3, 2 * rank + 6), most)
    return None


@lru_cache(maxsize=16)
def _start(size: int) -> Array:
    vector = np.sin(np.arange(1.0, size + 1) ** 2)
    return np.asarray(vector / np.linalg.norm(vector))


def randomized_pairs(
    product: Callable[[Array], Array], size: int, rule: RankRule, rng: Generator
) -> tuple[Array, Array]:
    """Like `leading_pairs`, from a Krylov space that starts at random (Musco and Musco 2015).

    The space grows until the kept pairs have converged, or it reaches its limit.
    """
    wanted = rule.rank(np.empty(0), 0.0)
    most = min(size, max(min(_MOST_ENTRIES // size, _MOST_VECTORS), 4 * _BLOCK, 3 * wanted))
    space = KrylovSpace(product, size, most)
    probes = rng.standard_normal((_BLOCK, size))
    images = product(probes)
    space.extend(rng.standard_normal((_BLOCK, size)))
    while True:
        values, vectors = space.ritz_pairs()
        rank = rule.rank(values, _trace(space, probes, images))
        converged = space.residuals(vectors[:rank]).max() <= _TOLERANCE * values[0]
        # A last value of about zero shows that nothing is left outside the space.
        room = rank <= len(values) - _BLOCK // 2 or values[-1] <= _TOLERANCE * values[0]
        if space.full or (converged and room and wanted <= len(values)):
            break
        goal = 1.25 * len(values)
        while len(space.projection) < goal and not space.full:
            if not space.extend(space.overflow):
                space.extend(rng.standard_normal((_BLOCK, size)))
    if len(values) < size and space.full and rank > max(wanted, most // 2):
        rank = most // 2
        warnings.warn(
            f"LREnKF: the Gramian's spectrum decays too slowly for the rank rule, so only {rank} "
            "directions are kept. Give `ranks`, or use lowrank.hybrid, which cuts nothing.",
            EllidaWarning,
            stacklevel=2,
        )
    return values[:rank], vectors[:rank] @ space.basis


def _trace(space: KrylovSpace, probes: Array, images: Array) -> float:
    """Exact within the space, and Hutchinson's estimate outside it."""
    inside, image_inside = probes @ space.basis.T, images @ space.basis.T
    outside = np.vdot(probes, images) - np.vdot(
        inside, 2 * image_inside - inside @ space.projection
    )
    return float(space.projection.trace() + max(outside / len(probes), 0.0))
