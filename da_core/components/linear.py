"""A linear model and a linear operator, for which the Kalman filter is exact."""

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array, Ensemble
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator


def _matrix(value: ArrayLike) -> Array:
    return fields.array(value, "matrix", "rows", "state")


@attrs.frozen(eq=False)
class LinearModel(StateSpaceModel):
    """Each forecast multiplies the state by a matrix and adds noise, whatever time has passed.

    Args:
        matrix: (state, state).
        noise_std: The standard deviation of the noise on each component.
    """

    matrix: Array = attrs.field(converter=_matrix)
    noise_std: float = attrs.field(default=0.0, validator=fields.number(at_least=0))

    def __attrs_post_init__(self) -> None:
        if self.matrix.shape[0] != self.matrix.shape[1]:
            raise InputError(f"LinearModel: matrix must be square, not {self.matrix.shape}.")

    @property
    def state_size(self) -> int:
        return len(self.matrix)

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        return ensemble @ self.matrix.T + self.noise_std * rng.standard_normal(ensemble.shape)


@attrs.frozen(eq=False)
class MatrixOperator(ObservationOperator):
    """Readings that are a matrix times the state.

    Args:
        matrix: (sensors, state).
    """

    matrix: Array = attrs.field(converter=_matrix)

    @property
    def state_size(self) -> int:
        return int(self.matrix.shape[1])

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return ensemble @ self.matrix.T

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        return np.broadcast_to(self.matrix, (len(ensemble), *self.matrix.shape))
