"""The interface of an observation operator, which says what the sensors would read."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from da_core.arrays import Array, Ensemble, Outputs, as_floats
from da_core.derivatives.differences import finite_differences
from da_core.errors import InputError
from da_core.periods import checked_periods

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class ObservationOperator(ABC):
    """Maps states to noise-free readings. Only `observe` is required.

    These optional attributes or properties label results and sharpen error messages:
    `state_size`, and `sensor_names` and `sensor_units` with an entry for each reading. The columns
    of a file are matched to `sensor_names`.

    A reading that wraps round, such as an angle, needs `sensor_periods`: a period for each reading,
    with 0 for one that does not wrap.

    `sensor_groups` lists groups of `sensor_names` that measure the same thing, such as repeats.
    Withholding one of a group withholds them all.

    >>> import numpy as np
    >>> class Squares(ObservationOperator):
    ...     def observe(self, ensemble, time):
    ...         return ensemble**2
    >>> Squares().jacobian(np.array([[3.0]]), 0.0).round(4).tolist()
    [[[6.0]]]
    """

    if TYPE_CHECKING:  # See StateSpaceModel for why these are declared twice.

        @property
        def state_size(self) -> int | None: ...
        @property
        def sensor_names(self) -> Sequence[str] | None: ...
        @property
        def sensor_units(self) -> Sequence[str] | None: ...
        @property
        def sensor_periods(self) -> Sequence[float] | Array | float | None: ...
        @property
        def sensor_groups(self) -> Sequence[Sequence[str]] | None: ...

    else:
        state_size = sensor_names = sensor_units = sensor_periods = sensor_groups = None

    @abstractmethod
    def observe(self, ensemble: Ensemble, time: float) -> Array:
        """Each member's readings, free of noise: (members, sensors)."""

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        """Each member's Jacobian: (members, sensors, state).

        By default it comes from central differences, or from `linearize` if a subclass has one.
        """
        ensemble = as_floats(ensemble, "ensemble")
        # A subclass with its own `jacobian` gets here through super(), and may well have built
        # its `linearize` on that `jacobian`.
        kind, base = type(self), ObservationOperator
        if kind.linearize is base.linearize or kind.jacobian is not base.jacobian:
            periods = self.periods_of_readings(ensemble, time)
            return finite_differences(lambda states: self.observe(states, time), ensemble, periods)
        return np.stack([formed(self.linearize(state, time)) for state in ensemble])

    def linearize(self, state: Array, time: float) -> "LinearOperator":
        """The Jacobian at one state, as products with it and with its transpose.

        By default it wraps `jacobian`. Override it where the matrix is too large to form. For a
        sparse matrix return `aslinearoperator(matrix)`, and the hybrid will use its sparsity.
        """
        from scipy.sparse.linalg import aslinearoperator

        matrix = self.jacobian(as_floats(state, "state")[None], time)[0]
        return aslinearoperator(as_floats(matrix, "the Jacobian"))

    def gramians(
        self, ensemble: Ensemble, time: float, state_scale: Array, noise_std: Array
    ) -> tuple[Array, Array] | None:
        """The members' means of GᵀG and G Gᵀ, if there is a faster route than through `jacobian`.

        G is the Jacobian with its columns times `state_scale` and its rows over `noise_std`. The
        default, `None`, says that there is no such route.
        """
        return None

    def periods_of_readings(self, ensemble: Ensemble, time: float) -> Array | None:
        """`sensor_periods` as a checked array, or `None` if no reading wraps.

        Only an operator that is built from others overrides this, to pass theirs on.
        """
        periods = self.sensor_periods
        return None if periods is None else checked_periods(periods)

    def state_distances(self, ensemble: Ensemble, time: float) -> Array:
        """The distance from each state component to each sensor: (state, sensors)."""
        raise self._no_distances("state_distances")

    def sensor_distances(self, ensemble: Ensemble, time: float) -> Array:
        """The distance from each sensor to each other: (sensors, sensors)."""
        raise self._no_distances("sensor_distances")

    def with_member_values(self, values: Mapping[str, Array]) -> Self | None:
        """A copy in which some numbers have a value for each member, or `None` if it cannot be had.

        `values` has an array (members,) for each key, such as `"flow.freestream[0]"`. This only
        makes unknowns faster: without it, the operator is built again for each member.
        """
        return None

    def metadata(self) -> Outputs:
        """Fixed arrays to store in each result, such as the geometry that a figure needs."""
        return {}

    def _no_distances(self, method: str) -> InputError:
        return InputError(
            f"{type(self).__name__} has no `{method}`, which localization needs. Define that "
            "method, or choose a scheme without localization."
        )


def overrides(operator: ObservationOperator, method: str) -> bool:
    """Whether the operator has its own version of an optional method."""
    own = getattr(operator, method)
    return getattr(own, "__func__", own) is not getattr(ObservationOperator, method)


def matrix_of(linear: "LinearOperator") -> Any:
    """The dense or sparse matrix of which `aslinearoperator` made this, or else `None`."""
    from scipy.sparse.linalg import aslinearoperator

    return linear.A if type(linear) is type(aslinearoperator(np.eye(1))) else None


def formed(linear: Any) -> Array:
    """The matrix of a linear operator, from the fewest products."""
    sensors, state = linear.shape
    matrix = linear.rmatmat(np.eye(sensors)).T if sensors < state else linear.matmat(np.eye(state))
    return as_floats(matrix, "the products of `linearize`")
