"""Gaussian priors and explicit covariances."""

import contextlib
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core import fields
from da_core.arrays import Array, Ensemble
from da_core.errors import InputError
from da_core.interfaces.covariance import Covariance, Prior
from da_core.interfaces.noise import check_symmetric

# How far below zero rounding may put an eigenvalue of a correlation matrix, relative to the
# largest. It is the precision of float32, in which a user's matrix may have been stored.
_ROUNDING = float(np.finfo(np.float32).eps)


def _matrix(value: ArrayLike) -> Array:
    matrix = fields.array(value, "the covariance", "state", "state")
    check_symmetric(matrix, "the covariance")
    return matrix


def _root(matrix: Array) -> Array:
    """L with L Lᵀ = `matrix`: the Cholesky factor, or else a column for each unit of rank."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.cholesky(matrix), dtype=np.float64)
    variances = np.diag(matrix)
    if len(wrong := np.argwhere((variances <= 0)[:, None] & (matrix != 0))):
        i, j = wrong[0]
        raise InputError(
            f"the covariance must be positive semidefinite, but the variance [{i}, {i}] is "
            f"{variances[i]:g}. "
            + (
                "A variance must be at least 0."
                if variances[i]
                else f"So entry [{i}, {j}] must be 0 too, not {matrix[i, j]:g}."
            )
        )
    # Correlations have no units, so a component of small scale is not mistaken for rounding.
    std = np.sqrt(variances)
    scale = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    if values[0] < -_ROUNDING * values[-1]:
        raise InputError(
            "the covariance must be positive semidefinite, but the smallest eigenvalue of its "
            f"correlations is {values[0]:.3g}. Check its entries, and give them with all digits."
        )
    rank = max(1, int(np.sum(values > len(values) * np.finfo(float).eps * values[-1])))
    return np.asarray(std[:, None] * vectors[:, -rank:] * np.sqrt(values[-rank:]))


def _deviations(value: ArrayLike) -> Array:
    std = fields.array(value, "std", "state")
    if (std < 0).any():
        raise InputError(f"std must be at least 0, not {std.min():g}.")
    return std


def _mean(value: ArrayLike) -> Array:
    return fields.array(value, "mean", "state")


@attrs.frozen(eq=False)
class DenseCovariance(Covariance):
    """A covariance given entry by entry.

    Args:
        matrix: Symmetric positive semidefinite, (state, state). It may have any rank, even zero.

    >>> DenseCovariance([[0.0, 0.0], [0.0, 4.0]]).factor.shape
    (2, 1)
    """

    matrix: Array = attrs.field(converter=_matrix)

    def __attrs_post_init__(self) -> None:
        _ = self.factor  # It refuses a matrix that is no covariance.

    @cached_property
    def factor(self) -> LinearOperator:
        return aslinearoperator(_root(self.matrix))


@attrs.frozen(eq=False)
class DiagonalCovariance(Covariance):
    """The covariance of independent components.

    Args:
        std: The standard deviation of each.
    """

    std: Array = attrs.field(converter=_deviations)

    @cached_property
    def factor(self) -> LinearOperator:
        return aslinearoperator(diags_array(self.std))


@attrs.frozen(eq=False)
class GaussianPrior(Prior):
    """A Gaussian distribution. Give `std` or `cov`.

    Args:
        mean: The mean state.
        std: The standard deviation: one for all components, or one for each.
        cov: A covariance, or its matrix.

    >>> GaussianPrior([0.0, 1.0], std=0.1).sample(20, np.random.default_rng(0)).shape
    (20, 2)
    """

    mean: Array = attrs.field(converter=_mean)
    std: float | Array | None = None
    cov: Covariance | Array | None = None

    def __attrs_post_init__(self) -> None:
        if (self.std is None) == (self.cov is None):
            raise InputError("GaussianPrior takes either std or cov, and not both.")
        size = self.covariance.factor.shape[0]
        if size != len(self.mean):
            raise InputError(
                f"GaussianPrior: the mean has {len(self.mean)} components, but "
                f"{'cov' if self.std is None else 'std'} is for {size}."
            )

    @cached_property
    def covariance(self) -> Covariance:
        if self.std is not None:
            std = fields.array(self.std, "std")
            return DiagonalCovariance(std if std.ndim else np.full(len(self.mean), std))
        if isinstance(self.cov, Covariance):
            return self.cov
        return DenseCovariance(np.asarray(self.cov))

    def sample(self, members: int, rng: Generator) -> Ensemble:
        return self.mean + draws(self.covariance, members, rng)


def plain_factor(covariance: Covariance) -> Any:
    """A covariance's factor as the array or sparse array that it wraps, if it is one of ours."""
    if type(covariance) in (DenseCovariance, DiagonalCovariance):
        return covariance.factor.A
    return covariance.factor


def draws(covariance: Covariance, members: int, rng: Generator) -> Ensemble:
    """Gaussian draws with zero mean: (members, state)."""
    factor = covariance.factor
    white = rng.standard_normal((members, factor.shape[1]))
    return np.ascontiguousarray(factor.matmat(white.T).T)
