"""Gaussian priors and explicit covariances."""

from functools import cached_property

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
from da_core.interfaces.noise import cholesky


def _matrix(value: ArrayLike) -> Array:
    matrix = fields.array(value, "the covariance", "state", "state")
    cholesky(matrix, "the covariance")
    return matrix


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
        matrix: Symmetric positive definite, (state, state).
    """

    matrix: Array = attrs.field(converter=_matrix)

    @cached_property
    def factor(self) -> LinearOperator:
        return aslinearoperator(np.linalg.cholesky(self.matrix))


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


def draws(covariance: Covariance, members: int, rng: Generator) -> Ensemble:
    """Gaussian draws with zero mean: (members, state)."""
    factor = covariance.factor
    white = rng.standard_normal((members, factor.shape[1]))
    return np.ascontiguousarray(factor.matmat(white.T).T)
