"""The weights of a fit's readings: for those that the others contradict, and as the user asks."""

import attrs
import numpy as np
from scipy.special import ndtri

from da_core.algebra import outlier_excess, student_weights, worst_first
from da_plugins.inverse.description import Errors
from da_plugins.inverse.hierarchy import Hierarchy, Linear
from da_plugins.inverse.linear import Posterior

SOUND = 0.5
"""A reading with less weight counts as an outlier."""

_FALSE_ALARM = 0.02  # The chance that sound readings hold one that counts as an outlier.
_FEWEST_TO_JUDGE = 8
_OVERGROWN = 0.3  # The true noise is at least this share of a level that was learnt with outliers.
_REJECTED = 1e3  # A rejected reading's variance, over its squared error.


def with_outliers(
    hierarchy: Hierarchy, posterior: Posterior, linear: Linear, readings: int, rules: Errors
) -> Hierarchy:
    """With new weights for the first `readings` rows, by each of the `rules` that applies.

    Under a Gaussian noise, sound readings keep their whole weight, so that the answer is exact.
    """
    rows = linear.rows[:readings]
    errors, whole = (each[:readings] for each in posterior.left_out(linear.innovation))
    before, noise = hierarchy.excess[rows], hierarchy.sound_noise[rows]
    variances, was_out = np.maximum(whole - before, noise), noise < SOUND * (noise + before)
    found = np.zeros(readings)
    if rules.outliers and readings >= _FEWEST_TO_JUDGE:
        limit = -ndtri(_FALSE_ALARM / readings / 2) * (1 + 4 / readings)
        least = _OVERGROWN if any(term.width for term in hierarchy.noise) else 1.0
        found = outlier_excess(errors, variances, was_out, limit, least)
        if (suspects := np.flatnonzero(found)).size:
            # A reading that only the prior contradicts may be the one witness of a surprise.
            alone = np.square(posterior.prior.reduce(linear.jacobian[suspects])).sum(axis=1)
            found[suspects] *= variances[suspects] < alone / 2 + 2 * noise[suspects]
    if rules.dof is not None:
        share = np.minimum((noise + before) / whole, 1.0)  # That of its error which the fit leaves.
        expected = (share * errors) ** 2 + (noise + before) * (1 - share)
        found = np.maximum(found, noise * (1 / student_weights(expected / noise, rules.dof) - 1))
    if rules.reject is not None:
        scores = np.abs(errors) / np.sqrt(variances)
        is_rejected = worst_first(scores, was_out, rules.reject) & (scores > rules.reject)
        found = np.where(is_rejected, _REJECTED * (errors**2 + variances), found)
    excess = hierarchy.excess.copy()
    excess[rows] = found
    return attrs.evolve(hierarchy, excess=excess) if found.any() or before.any() else hierarchy
