"""The leading eigenpairs of a Gramian, formed or known only by its products."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from da_core import Array, EllidaWarning
from da_plugins.lowrank.krylov import KrylovSpace, capacity
from da_plugins.lowrank.ranks import RankRule

_BLOCK = 16
_MOST_VECTORS = 1024
_TOLERANCE = 1e-9  # Of a residual, against the largest eigenvalue.


def leading_pairs(gramian: Array, rule: RankRule) -> tuple[Array, Array]:
    """The eigenvalues that `rule` keeps, largest first, and their eigenvectors in rows."""
    values, vectors = np.linalg.eigh(gramian)
    values = np.maximum(values[::-1], 0)
    rank = rule.rank(values, float(values.sum()))
    return values[:rank], vectors.T[::-1][:rank]


def randomized_pairs(
    product: Callable[[Array], Array], size: int, rule: RankRule, rng: Generator
) -> tuple[Array, Array]:
    """Like `leading_pairs`, from a Krylov space that starts at random (Musco and Musco 2015).

    The space grows until the kept pairs have converged, or it reaches its limit.
    """
    wanted = rule.rank(np.empty(0), 0.0)
    most = max(min(capacity(size, 4 * _BLOCK), _MOST_VECTORS), min(2 * wanted, size))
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
