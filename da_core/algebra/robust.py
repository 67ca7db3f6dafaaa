"""Student's t noise as Gaussian noise with a weight for each reading."""

import math

import numpy as np
from numpy.typing import NDArray

from da_core.algebra.conditioning import condition
from da_core.algebra.factors import squares
from da_core.algebra.square_root import triangular
from da_core.arrays import Array

_MOST_STEPS = 50
_SETTLED = 0.02  # The relative change of a weight at which the iteration stops.
_OUTLIER_DOF = 4.0
_MEDIAN_OF_ABS = 0.6745  # of a standard normal
_CLEARLY_LESS = 0.7  # A median may fall this far by chance.
_AMONG_THE_WORST, _READMITTED = 0.55, 0.8  # shares of the worst score, and of the limit


def student_weights(expected_squares: Array, dof: float) -> Array:
    """The factors on the precisions of readings with these squared errors, in units of the scale.

    An error that is known only as a Gaussian has its squared mean plus its variance.
    """
    return (dof + 1) / (dof + expected_squares)


def worst_first(scores: Array, was_out: NDArray[np.bool_], limit: float) -> NDArray[np.bool_]:
    """Which readings to take out in this round, by their leave-one-out errors in their spreads.

    One outlier also spoils the predictions of its neighbours, so only the worst are added. The
    caller finds the errors again, until nothing changes.
    """
    worst = max(limit, _AMONG_THE_WORST * scores[~was_out].max(initial=0.0))
    return scores > np.where(was_out, _READMITTED * limit, worst)


def outlier_excess(
    errors: Array, variances: Array, was_out: NDArray[np.bool_], limit: float, least: float = 1.0
) -> Array:
    """The variance that Student's t adds to each reading that the others contradict, or else 0.

    The errors are measured against their median, so readings that are all wrong have no outliers.

    Args:
        errors: By how much the others miss each reading.
        variances: Those of these errors, for a sound reading.
        was_out: The outliers of the last round of `worst_first`.
        limit: The most standard deviations of a sound reading's error.
        least: The least factor on those deviations that the median may ask for.

    >>> errors = np.array([0.5, -0.6, 0.1, 9.0])
    >>> outlier_excess(errors, np.ones(4), np.zeros(4, bool), 4.0).round(3).tolist()
    [0.0, 0.0, 0.0, 16.0]
    """
    scores = np.abs(errors) / np.sqrt(variances)
    usual = float(np.median(scores)) / _MEDIAN_OF_ABS
    scores /= max(usual, least if usual < _CLEARLY_LESS else 1.0)
    growth = 1 / student_weights(scores**2, _OUTLIER_DOF) - 1
    excess = max(usual, 1.0) ** 2 * variances * growth
    return np.where(worst_first(scores, was_out, limit), excess, 0.0)


def settled_weights(residuals: Array, deviations: Array, dof: float) -> Array:
    """The weights of readings that miss a forecast of the covariance DᵀD, by variational Bayes.

    Both are in units of the scale. The weights and the posterior are found from each other in turn.
    """
    variances = squares(deviations)
    weights = student_weights((residuals**2 + variances) / (1 + variances), dof)
    # Where the forecast is much sharper than the noise, the sensors say little about each other.
    coupled = variances.sum() > 0.5
    if coupled and len(deviations) > len(residuals):
        deviations = triangular(deviations)
    for _ in range(_MOST_STEPS):
        if coupled:
            root = np.sqrt(weights)
            step, rows = condition(deviations, deviations * root, residuals * root)
            expected = (residuals - step) ** 2 + squares(rows)
        else:
            share = 1 / (1 + weights * variances)
            expected = (residuals * share) ** 2 + variances * share
        before, weights = weights, student_weights(expected, dof)
        if np.abs(weights / before - 1).max() < _SETTLED:
            break
    return weights


def log_density_change(weights: Array, dof: float) -> float:
    """The variational bound on the readings' log density, less its Gaussian part."""
    half = dof / 2
    constant = math.lgamma(half + 0.5) - math.lgamma(half) - 0.5 * math.log(half)
    constant += half + 0.5 - (half + 0.5) * math.log1p(1 / dof)
    return len(weights) * constant + half * float(np.sum(np.log(weights) - weights))
