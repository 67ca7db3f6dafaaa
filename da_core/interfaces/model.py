"""The interface of a model, which moves the state forward in time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from numpy.random import Generator

from da_core.arrays import Array, Ensemble, Outputs
from da_core.interfaces.overrides import outdates
from da_core.interfaces.tangent import TangentForecast


class StateSpaceModel(ABC):
    """Moves an ensemble forward in time. Only `forecast` is required.

    These optional attributes or properties label results and sharpen error messages:
    `state_size`, and `state_names` and `state_units` with an entry for each component.

    >>> import numpy as np
    >>> class Decay(StateSpaceModel):
    ...     def forecast(self, ensemble, start, stop, rng):
    ...         return ensemble * 0.5 ** (stop - start)
    >>> Decay().forecast(np.array([[8.0], [4.0]]), 0.0, 2.0, np.random.default_rng(0)).tolist()
    [[2.0], [1.0]]
    """

    # A subclass may set these in any way. The type checker sees properties, which it lets a
    # subclass replace with attributes; at run time a property would refuse `self.name = …`.
    if TYPE_CHECKING:

        @property
        def state_size(self) -> int | None: ...
        @property
        def state_names(self) -> Sequence[str] | None: ...
        @property
        def state_units(self) -> Sequence[str] | None: ...

    else:
        state_size = state_names = state_units = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        none = StateSpaceModel.forecast_with_tangent
        inherits = cls.forecast_with_tangent is not none
        if inherits and outdates(cls, "forecast", "forecast_with_tangent"):
            cls.forecast_with_tangent = none  # type: ignore[method-assign]
        unstated = StateSpaceModel.split_noise
        if cls.split_noise is not unstated and outdates(cls, "forecast", "split_noise"):
            cls.split_noise = unstated  # type: ignore[method-assign]

    @abstractmethod
    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        """The ensemble (members, state) at time `stop`, with process noise drawn from `rng`."""

    def forecast_with_tangent(
        self, state: Array, start: float, stop: float
    ) -> TangentForecast | None:
        """One state's forecast with no noise, its derivative, and the process noise's covariance.

        The default, `None`, says that the model is known only by `forecast`. A subclass that
        overrides `forecast` does not inherit this method, since it would describe other dynamics.
        """
        return None

    def split_noise(
        self, state: Array, start: float, stop: float
    ) -> "tuple[StateSpaceModel, Any] | None":
        """A model whose `forecast` leaves out the stated process noise, and that noise's factor.

        The factor is an L as in `TangentForecast`, for a forecast from `state`. It lets a filter
        believe the noise of a model that has no tangent. With the default, `None`, the noise is
        estimated from forecasts. A subclass that overrides `forecast` does not inherit this method.
        """
        return None

    def appended_parameters(self) -> int:
        """How many of the state's last components are unknowns that the filter has appended."""
        return 0

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble moved back into the valid set. By default it is unchanged."""
        return ensemble

    def nearest_equivalent(self, states: Ensemble, references: Ensemble) -> Ensemble:
        """Each state, written in the form that is nearest to the reference in the same row.

        Override it if several states mean the same, as when two like particles swap their labels.
        The forms then count as one branch of a mixture, and a twin's error is that of the nearest.
        By default a state has one form, and `states` comes back.
        """
        return states

    def relative_discrepancy(self, states: Ensemble, reference: Array) -> Array | None:
        """How much each state differs from `reference` in what it stands for, as a share of that.

        For vortices, it is the difference in velocity over the velocity that they induce. A mixture
        uses it to say whether its spread is too wide to count as one answer. The default, `None`,
        leaves that to the reader of the spread.
        """
        return None

    def with_member_values(self, values: Mapping[str, Array]) -> Self | None:
        """A copy in which some numbers have a value for each member, or `None` if it cannot be had.

        `values` has an array (members,) for each key, such as `"flow.freestream[0]"`. This only
        makes unknowns faster: without it, the model is built again for each member.
        `constrain` must not depend on these numbers.
        """
        return None

    def metadata(self) -> Outputs:
        """Fixed arrays to store in each result, such as the geometry that a figure needs."""
        return {}
