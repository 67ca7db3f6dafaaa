"""A linear model and a linear operator, for which the Kalman filter is exact."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core import fields
from da_core.arrays import Array, Ensemble
from da_core.components.gaussian import DenseCovariance, draws, plain_factor
from da_core.errors import InputError
from da_core.interfaces.covariance import Covariance, Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.overrides import outdates
from da_core.interfaces.tangent import TangentForecast


def _matrix(value: ArrayLike) -> Array:
    return fields.array(value, "matrix", "rows", "state")


def _dense_or_sparse(value: Any) -> Any:
    if not issparse(value):
        return _matrix(value)
    if value.ndim != 2 or 0 in value.shape or value.dtype.kind not in "biuf":
        raise InputError(
            f"matrix must be real, with the shape (rows, state), not {value.dtype} {value.shape}."
        )
    entries = value.tocoo()
    for at in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        place = f"[{entries.row[at]}, {entries.col[at]}]"
        raise InputError(f"matrix{place} is {entries.data[at]}, and must be finite.")
    return csr_array(entries, dtype=np.float64, copy=True)


def _covariance(value: Covariance | Prior | Array | None) -> Covariance | None:
    if isinstance(value, Covariance | Prior):
        return Covariance.of(value)
    return None if value is None else DenseCovariance(value)


@attrs.frozen(eq=False)
class LinearModel(StateSpaceModel):
    """Each forecast multiplies the state by a matrix and adds noise, whatever time has passed.

    Args:
        matrix: (state, state).
        noise_std: The standard deviation of the noise on each component.
        covariance: The noise's covariance, of any rank, in place of `noise_std`: a `Covariance`,
            a prior that has one, or a matrix.

    >>> model = LinearModel([[1, 1], [0, 1]], covariance=DenseCovariance([[0, 0], [0, 4]]))
    >>> model.forecast_with_tangent(np.array([0.0, 2.0]), 0, 1).state
    array([2., 2.])
    """

    matrix: Array = attrs.field(converter=_matrix)
    noise_std: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    covariance: Covariance | None = attrs.field(
        default=None, converter=_covariance, metadata=fields.ADDED
    )

    def __attrs_post_init__(self) -> None:
        if self.matrix.shape[0] != self.matrix.shape[1]:
            raise InputError(f"LinearModel: matrix must be square, not {self.matrix.shape}.")
        if self.covariance is None:
            return
        if self.noise_std:
            raise InputError("LinearModel takes either noise_std or covariance, and not both.")
        if (size := self.covariance.factor.shape[0]) != len(self.matrix):
            raise InputError(
                f"LinearModel: the matrix is for {len(self.matrix)} components, but the "
                f"covariance is for {size}."
            )

    @property
    def state_size(self) -> int:
        return len(self.matrix)

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        if self.covariance is not None:
            return ensemble @ self.matrix.T + draws(self.covariance, len(ensemble), rng)
        return ensemble @ self.matrix.T + self.noise_std * rng.standard_normal(ensemble.shape)

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        return TangentForecast(self.matrix @ state, self.matrix, self._noise_factor)

    @cached_property
    def _noise_factor(self) -> Any:
        if self.covariance is not None:
            return plain_factor(self.covariance)
        std = float(self.noise_std)
        return diags_array(np.full(len(self.matrix), std)) if std else None


@attrs.frozen(eq=False)
class MatrixOperator(ObservationOperator):
    """Readings that are a matrix times the state.

    Args:
        matrix: (sensors, state), as an array or a SciPy sparse matrix.
    """

    matrix: Array = attrs.field(converter=_dense_or_sparse)  # The type lets a file stand for it.

    @property
    def state_size(self) -> int:
        return int(self.matrix.shape[1])

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return np.ascontiguousarray(ensemble @ self.matrix.T)

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        held: Any = self.matrix
        matrix = held.toarray() if issparse(held) else held
        return np.broadcast_to(matrix, (len(ensemble), *matrix.shape))

    def linearize(self, state: Array, time: float) -> LinearOperator:
        if outdates(type(self), "jacobian", "linearize"):
            return super().linearize(state, time)
        return aslinearoperator(self.matrix)
