"""What every finite-element operator shares."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

from da_core import Array, Ensemble, InputError, ObservationOperator, Outputs
from da_plugins.elliptic.meshes.nodes import geometry


class Response(Protocol):
    """Readings as a function of one state. `linearize` gives an operator with a `toarray`."""

    shape: tuple[int, int]

    def readings(self, state: Array) -> Array: ...
    def linearize(self, state: Array) -> LinearOperator: ...


class MeshOperator(ObservationOperator):
    """An operator whose state has one value for each node of its `mesh`."""

    if TYPE_CHECKING:

        @property
        def mesh(self) -> Any: ...

    @abstractmethod
    def _response(self) -> Response:
        """The readings of one state, and their derivatives."""

    @abstractmethod
    def _positions(self) -> Array | None:
        """Where each reading is taken, for localization: (readings, dimensions)."""

    @property
    def state_size(self) -> int:
        return int(self.mesh.p.shape[1])

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        response, states = self._response(), checked_states(self, ensemble, 2)
        readings = np.empty((len(states), response.shape[0]))
        for row, state in zip(readings, states, strict=True):
            row[:] = response.readings(state)
        return readings

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        response, states = self._response(), checked_states(self, ensemble, 2)
        if len(states) == 1:
            return np.asarray(response.linearize(states[0]).toarray())[None]
        jacobians = np.empty((len(states), *response.shape))
        for matrix, state in zip(jacobians, states, strict=True):
            matrix[:] = response.linearize(state).toarray()
        return jacobians

    def linearize(self, state: Array, time: float) -> LinearOperator:
        return self._response().linearize(checked_states(self, state, 1))

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        if (positions := self._positions()) is None:
            return super().state_distances(ensemble, time)
        return np.asarray(cdist(self.mesh.p.T, positions))

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        if (positions := self._positions()) is None:
            return super().sensor_distances(ensemble, time)
        return np.asarray(cdist(positions, positions))

    def metadata(self) -> Outputs:
        return geometry(self.mesh)


def checked_states(operator: ObservationOperator, value: Any, axes: int) -> Array:
    name, size = type(operator).__name__, operator.state_size
    try:
        states = np.ascontiguousarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} takes real numbers in rows of equal length.") from None
    if states.ndim != axes or states.shape[-1] != size:
        wanted = f"(members, {size})" if axes == 2 else f"({size},)"
        raise InputError(
            f"{name} takes the shape {wanted}, with a value for each node of its mesh, not "
            f"{states.shape}. Give the prior the same mesh."
        )
    return states
