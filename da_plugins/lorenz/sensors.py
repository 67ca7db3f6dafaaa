"""Sensors that read a Lorenz model's components directly."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from da_core import Array, Ensemble, ObservationOperator, fields
from da_plugins.lorenz.models import Lorenz63, Lorenz96, members_of


@attrs.frozen
class Sites(ObservationOperator):
    """Reads components of the state. Distances are counted in sites, the short way round the ring.

    Args:
        model: The model, which gives the number of sites.
        every: Read the sites 0, every, 2 every, …
    """

    model: Lorenz63 | Lorenz96 = attrs.field(validator=fields.instance(Lorenz63, Lorenz96))
    every: int = attrs.field(default=1, validator=fields.count(at_least=1))

    @property
    def state_size(self) -> int:
        return self.model.state_size

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        return members_of(ensemble, self.state_size)[:, :: self.every].copy()

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        jacobians = np.zeros((len(ensemble), len(self._read), self.state_size))
        jacobians[:, np.arange(len(self._read)), self._read] = 1.0
        return jacobians

    def linearize(self, state: Array, time: float) -> LinearOperator:
        count = len(self._read)
        entries = np.ones(count), self._read, np.arange(count + 1)
        return aslinearoperator(csr_array(entries, shape=(count, self.state_size)))

    def with_member_values(self, values: Mapping[str, Array]) -> Self:
        return self  # Of the model it uses only the size.

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self._distances

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        return self._distances[:: self.every]

    @cached_property
    def _read(self) -> NDArray[np.intp]:
        return np.arange(0, self.state_size, self.every)

    @cached_property
    def _distances(self) -> Array:
        apart = np.abs(np.arange(self.state_size)[:, None] - self._read)
        return fields.array(np.minimum(apart, self.state_size - apart), "distances")
