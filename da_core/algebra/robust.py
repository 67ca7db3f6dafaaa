"""Student's t noise as Gaussian noise with a weight for each reading."""

import math

import numpy as np

from da_core.algebra.conditioning import condition
from da_core.algebra.factors import squares
from da_core.algebra.square_root import triangular
from da_core.arrays import Array

_MOST_STEPS = 50
_SETTLED = 0.02  # The relative change of a weight at which the iteration stops.


def student_weights(expected_squares: Array, dof: float) -> Array:
    """The factors on the precisions of readings with these squared errors, in units of the scale.

    An error that is known only as a Gaussian has its squared mean plus its variance.
    """
    return (dof + 1) / (dof + expected_squares)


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
