"""Kalman gains in whitened readings, each solved in the smaller of its two spaces.

A covariance is given as a sum over sources: row k of Z is a change of the state, and row k of Y is
the change of the whitened readings that comes with it. For an ensemble, Z = A and Y = B. The gain
is then (I + YᵀY)⁻¹ Yᵀ Z, acting on rows. Nothing here needs Z.
"""

import math

import attrs
import numpy as np
from scipy.linalg import lapack, svd

from da_core.algebra import kernels
from da_core.algebra.conditioning import MOST_SQUARED
from da_core.arrays import Array, as_floats
from da_core.ensembles import centred
from da_core.errors import FilterError, InputError

_SMALL = 64  # Up to this size, a kernel solves faster than LAPACK.
_LARGE = 256  # From this size on, a Gram matrix's numerical rank is worth looking for.


@attrs.define(eq=False)
class Spectrum:
    """The eigenvalues λ of YᵀY, with f(YᵀY) Yᵀ = sensors · diag f(λ) · sources for any f.

    Args:
        values: λ, the signal variance of each mode in units of the noise: (modes,).
        sensors: (sensors, modes).
        sources: (modes, sources).
    """

    values: Array
    sensors: Array
    sources: Array

    @classmethod
    def of(cls, responses: Array) -> "Spectrum":
        """The spectrum of Y, (sources, sensors)."""
        wide = len(responses) <= responses.shape[1]
        gram = _gram(responses if wide else responses.T)
        if not kernels.shift_diagonal(gram, 0.0) < MOST_SQUARED:
            return cls._by_svd(responses)
        values, vectors = _eigenpairs(gram)
        if wide:
            return cls(values, responses.T.dot(vectors), vectors.T)
        return cls(values, vectors, (responses @ vectors).T)

    @classmethod
    def _by_svd(cls, responses: Array) -> "Spectrum":
        if not np.abs(responses).max() < 1e120:
            raise FilterError(
                "the sensitivity of a reading to the state is not finite. Check the operator's "
                "Jacobian, or choose enkf.etkf, which needs none."
            )
        driver = "gesvd" if min(responses.shape) < _SMALL else "gesdd"  # Surer, or much faster.
        left, singular, right = svd(responses, full_matrices=False, lapack_driver=driver)
        singular[singular < 1e-15 * singular[0]] = 0.0  # Those are rounding errors.
        return cls(singular**2, right.T, (left * singular).T)

    def square_root(self, innovation: Array, responses: Array) -> Array:
        """Each member's step in a symmetric square-root update, along `sources`: (members, modes).

        The mean gets the Kalman gain, 1 / (1 + λ). The members' own `responses` B get the reduced
        gain, 1 / (1 + λ + √(1 + λ)), which leaves the Kalman covariance with no noise drawn.
        """
        along = innovation.dot(self.sensors), responses.dot(self.sensors)
        if along[0].shape != self.values.shape:
            raise InputError(f"the innovation must be one row, not of shape {innovation.shape}.")
        return kernels.square_root_steps(self.values, *along)


def kalman_weights(responses: Array, innovations: Array) -> tuple[Array, Array]:
    """Two factors whose product is D (I + YᵀY)⁻¹ Yᵀ, for innovations D of shape (rows, sensors)."""
    wide = len(responses) <= responses.shape[1]
    gram = _gram(responses if wide else responses.T)
    if not kernels.shift_diagonal(gram, 1.0) < MOST_SQUARED:
        spectrum = Spectrum.of(responses)
        return innovations @ spectrum.sensors / (1 + spectrum.values), spectrum.sources
    if wide:
        weights = lapack.dposv(gram.T, responses @ innovations.T, 1, True, True)[1].T
        return np.eye(len(weights)), weights
    return _solved(gram, innovations, responses)[:2]


def perturbed_weights(
    responses: Array, innovation: Array, draws: Array, sampled: bool = False
) -> tuple[Array, Array]:
    """Two factors whose product is the stochastic EnKF's D (BᵀB + I)⁻¹ Bᵀ.

    Each member's innovation in D includes its row of the standard normal `draws`. With `sampled`,
    their sample covariance replaces I.
    """
    draws = as_floats(draws, "the draws")
    if draws.shape != responses.shape or innovation.shape != responses.shape[1:]:
        raise InputError(
            f"responses of shape {responses.shape} do not go with draws of shape {draws.shape} and "
            f"an innovation of shape {innovation.shape}."
        )
    if sampled and (responses[0, 0] or responses.any()):
        return _sampled_weights(responses, innovation, draws)
    return kalman_weights(responses, kernels.perturbed_innovations(responses, innovation, draws))


def _is_small(responses: Array) -> bool:
    return responses.shape[1] <= _SMALL and len(responses) <= 4 * _SMALL


def _sampled_weights(responses: Array, innovation: Array, draws: Array) -> tuple[Array, Array]:
    members, sensors = responses.shape
    remedy = 'Set noise_covariance="exact", or use more members.'
    if 2 * (members - 1) < sensors:
        raise FilterError(
            f"the sampled covariance of {sensors} readings is singular with {members} members: it "
            f"needs at least {math.ceil(sensors / 2) + 1}. {remedy}"
        )
    if _is_small(responses):
        left, right, least_pivot = kernels.sampled_halves(responses, innovation, draws)
    else:
        covariance = _gram(np.concatenate([responses, centred(draws)[1]]).T)
        innovations = kernels.perturbed_innovations(responses, innovation, draws)
        left, right, least_pivot = _solved(covariance, innovations, responses)
    if not least_pivot > 1e-14:
        raise FilterError(
            f"the sampled covariance of {sensors} readings is singular to rounding with these "
            f"{members} members. {remedy}"
        )
    return left, right


def _solved(covariance: Array, innovations: Array, responses: Array) -> tuple[Array, Array, float]:
    """Two factors of D S⁻¹ Yᵀ, and the least share of a diagonal entry that its pivot kept."""
    if innovations.shape[1:] != responses.shape[1:]:
        raise InputError(
            f"innovations of shape {innovations.shape} do not go with responses of shape "
            f"{responses.shape}."
        )
    if _is_small(responses):
        return kernels.cholesky_halves(covariance, innovations, responses)
    factor, solved, failed = lapack.dposv(covariance.T, innovations.T, 1)
    least = 0.0 if failed else float((factor.diagonal() ** 2 / covariance.diagonal()).min())
    return solved.T, responses.T, least


def _gram(rows: Array) -> Array:
    gram: Array = rows.dot(rows.T)  # NumPy sees the symmetry, and does half the work.
    return gram


def _eigenpairs(gram: Array) -> tuple[Array, Array]:
    """Of a positive semi-definite matrix. A large one loses the pairs that are zero to rounding."""
    if len(gram) >= _LARGE:
        packed, order, rank, _ = lapack.dpstrf(gram.T, lower=1)
        if 0 < rank < 0.7 * len(gram):
            factor = np.empty((len(gram), rank))
            factor[order - 1] = np.tril(packed[:, :rank])
            basis, triangle = np.linalg.qr(factor)
            values, vectors = np.linalg.eigh(_gram(triangle))
            return np.maximum(values, 0.0), basis @ vectors
    values, vectors, _ = lapack.dsyevd(gram.T, 1, 1, overwrite_a=True)
    return np.maximum(values, 0.0), vectors
