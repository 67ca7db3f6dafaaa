"""Conditioning a Gaussian on linear readings, and the density that it gives them.

The prior is x = w L with standard normal w, and the whitened readings are d = w G + noise, so G has
the `responses` of the readings to each row of the root L. The posterior of w has the precision
I + G Gᵀ. Forming that product loses as many digits as G² has, so beyond `MOST_SQUARED` every solver
turns to orthogonal transformations.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import empty
from scipy.linalg import blas, lapack, solve_triangular

from da_core.algebra import root_kernels as kernels
from da_core.algebra.factors import squares
from da_core.algebra.jacobians import not_finite
from da_core.algebra.square_root import SMALL, triangular
from da_core.arrays import Array
from da_core.errors import FilterError
from da_core.interfaces.belief import InnovationFit
from da_core.interfaces.noise import GaussianNoise

MOST_SQUARED = 1e7
"""The largest sum of squared responses that a solver may square. That keeps nine digits."""

UNIT = GaussianNoise(std=[1.0]).std
"""The `std` of whitened readings. It is read-only, or kernels would be compiled a second time."""

_FEW_DEVIATIONS = 20_000  # Up to this many entries, the density's kernel is faster than LAPACK.
_ROWS_AT_ONCE = 64


def condition(rows: Array, responses: Array, innovation: Array) -> tuple[Array, Array]:
    """The Kalman step of the mean, and the rows of the covariance's root after it.

    The last rows of `responses` are the whitened readings of `rows`, and any before them are a root
    of further noise. With UᵀU = I + G Gᵀ, the new root is U⁻ᵀ times the old one.

    >>> step, rows = condition(np.array([[2.0]]), np.array([[2.0]]), np.array([5.0]))
    >>> step.round(6).tolist(), (rows**2).round(6).tolist()
    ([4.0], [[0.8]])
    """
    origin, zeros = np.zeros(rows.shape[1]), np.zeros(len(innovation))
    if len(responses) <= SMALL:  # Each other layout would be compiled anew.
        rows, responses = np.ascontiguousarray(rows), np.ascontiguousarray(responses)
    if found := condition_small(origin, rows, innovation, zeros, responses, UNIT):
        return found[:2]
    if not float(np.vdot(responses, responses)) < 1e200:
        raise not_finite()
    if not len(rows):
        return origin, rows
    extra = len(responses) - len(rows)
    if extra > 2 * len(innovation):  # The noise has a root with a row for each reading.
        responses = np.concatenate([triangular(responses[:extra]), responses[extra:]])
        extra = len(innovation)
    upper, weights, _ = _information_root(responses, innovation)
    rows = blas.dtrsm(1.0, upper[extra:, extra:], rows.T, side=1).T
    return weights[extra:].dot(rows), rows


def condition_small(
    mean: Array, rows: Array, values: Array, expected: Array, deviations: Array, std: Array
) -> tuple[Array, Array, InnovationFit] | None:
    """The mean and the rows after readings with independent errors, and how those fit.

    This is `condition` in one compiled call. It is `None` where that would be slow or imprecise.
    """
    if len(deviations) > SMALL:
        return None
    out, redundancies = empty((len(rows) + 1, len(mean))), empty(len(values))
    signal, density, misfit = kernels.condition(
        mean, rows, values, expected, deviations, std, out, redundancies
    )
    if not (signal < MOST_SQUARED and density > -1e280):
        return None
    return out[-1], out[:-1], InnovationFit(density, misfit, redundancies)


def condition_stack(covariances: Array, jacobians: Array) -> tuple[Array, Array]:
    """Many covariances P at once, after readings with these whitened Jacobians H, and their gains.

    The gains are transposed, (…, readings, state). It solves in the smaller space that is precise.
    """
    (count, size), turned = jacobians.shape[-2:], jacobians.swapaxes(-1, -2)
    with np.errstate(over="ignore", invalid="ignore"):
        crossed = jacobians @ covariances
        signal = np.einsum("...ij,...ij->...", crossed, jacobians).max()
        if not np.isfinite(signal + covariances.sum()):
            raise FilterError("the error grows without bound. Shorten the run.")
        if count < size and signal < MOST_SQUARED:
            gains = np.linalg.inv(np.eye(count) + crossed @ turned) @ crossed
            after = covariances - crossed.swapaxes(-1, -2) @ gains
        else:
            after = np.linalg.inv(np.eye(size) + crossed.swapaxes(-1, -2) @ jacobians) @ covariances
            gains = jacobians @ after
    return (after + after.swapaxes(-1, -2)) / 2, gains


def log_density(values: Array, mean: Array, deviations: Array, noise: GaussianNoise) -> float:
    """log N(values; mean, DᵀD + R)."""
    return innovation_fit(values, mean, deviations, noise).log_density


def innovation_fit(
    values: Array, mean: Array, deviations: Array, noise: GaussianNoise
) -> InnovationFit:
    """How `values` fit N(mean, DᵀD + R), solved in the smaller of D's two spaces."""
    if noise.cov is None and deviations.size <= _FEW_DEVIATIONS:
        redundancies = empty(len(values))
        signal, density, misfit = kernels.innovation_fit(
            values, mean, deviations, noise.std.ravel(), redundancies
        )
        if signal < MOST_SQUARED and density > -1e280:
            return InnovationFit(density, misfit, redundancies)
    with np.errstate(over="ignore", invalid="ignore"):
        innovation, responses = noise.whiten(values - mean), noise.whiten(deviations)
        signal, misfit = float(np.vdot(responses, responses)), float(innovation.dot(innovation))
    if not signal + misfit < 1e280:
        return InnovationFit(-math.inf, math.inf, np.full(len(values), np.nan))
    volume = noise.log_determinant(len(values))
    if len(responses) > len(values):
        if signal < MOST_SQUARED:
            total = InnovationCovariance.of(responses.T.dot(responses), 1.0)
            density = total.log_density(innovation) - volume / 2
            misfit = float(total.solve(innovation) @ innovation)
            return InnovationFit(density, misfit, total.precisions())
        responses = triangular(responses)
    upper, _, misfit = _information_root(responses, innovation)
    volume += 2 * float(np.log(upper.diagonal()).sum())
    solved = solve_triangular(upper, responses, trans="T") if len(upper) else responses
    density = -(misfit + volume + len(values) * kernels.LOG_TURN) / 2
    return InnovationFit(density, misfit, 1 - squares(solved))


class InnovationCovariance(NamedTuple):
    """S = J P Jᵀ + R, for a prior that is known by J P Jᵀ. The Kalman step is P Jᵀ S⁻¹ d.

    Args:
        whitener: L⁻¹, where L Lᵀ = S.
    """

    whitener: Array

    @classmethod
    def of(cls, signal: Array, noise: Array | float) -> "InnovationCovariance":
        """For the variances `noise` of independent errors. It takes the place of `signal`."""
        signal[np.diag_indices(len(signal))] += noise
        root, failed = lapack.dpotrf(signal.T, overwrite_a=True)
        if failed:
            raise FilterError(
                "the readings' covariance is singular. Look for readings that are wild."
            )
        return cls(lapack.dtrtri(root, overwrite_c=True)[0].T)

    def with_noise(self, added: Array) -> "InnovationCovariance":
        """That of S + diag(added), at far less cost than `of` if few entries are not zero.

        The added noise is the state of a Kalman filter, which whitens the rows block by block.
        """
        changed, whitener = np.flatnonzero(added), self.whitener.copy()
        covariance, mean = np.diag(added[changed]), np.zeros((len(changed), len(added)))
        for stop in range(_ROWS_AT_ONCE, len(added) + _ROWS_AT_ONCE, _ROWS_AT_ONCE):
            rows = slice(stop - _ROWS_AT_ONCE, stop)
            slopes = self.whitener[rows, changed]
            block = InnovationCovariance.of((cross := slopes @ covariance) @ slopes.T, 1.0).whitener
            whitener[rows, :stop] = block @ (whitener[rows, :stop] - slopes @ mean[:, :stop])
            gain = block @ cross
            mean[:, :stop] += gain.T @ whitener[rows, :stop]
            covariance -= gain.T @ gain
        return InnovationCovariance(whitener)

    def solve(self, innovations: Array) -> Array:
        """An innovation, or rows of them, times S⁻¹."""
        return np.asarray(innovations @ self.whitener.T @ self.whitener)

    def precisions(self) -> Array:
        """The diagonal of S⁻¹."""
        return squares(self.whitener)

    def left_out(self, innovation: Array) -> tuple[Array, Array]:
        """By how much all the other readings miss each one, and the variance of that miss."""
        variances = 1 / self.precisions()
        return self.solve(innovation) * variances, variances

    def log_density(self, innovation: Array) -> float:
        """log N(innovation; 0, S), the marginal likelihood."""
        misfit = np.square(self.whitener @ innovation).sum() + len(innovation) * kernels.LOG_TURN
        return float(np.log(self.whitener.diagonal()).sum() - misfit / 2)


def _information_root(responses: Array, innovation: Array) -> tuple[Array, Array, float]:
    """U with UᵀU = I + G Gᵀ, U⁻ᵀ G d, and d (I + GᵀG)⁻¹ dᵀ."""
    count, sensors = responses.shape
    if count and float(np.vdot(responses, responses)) < MOST_SQUARED:
        gram = responses.dot(responses.T)
        gram.ravel()[:: count + 1] += 1.0
        upper = lapack.dpotrf(gram.T, 0, 0, 1)[0]
        weights = blas.dtrsv(upper, responses.dot(innovation), trans=1)
        return upper, weights, float(innovation.dot(innovation) - weights.dot(weights))
    stacked = np.zeros((sensors + count + 1, count + 1))
    stacked[:sensors, :count], stacked[:sensors, count] = responses.T, innovation
    stacked[sensors:-1, :count] = np.eye(count)
    factor = triangular(stacked)
    return factor[:count, :count], factor[:count, count], float(factor[count, count]) ** 2
