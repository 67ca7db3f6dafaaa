"""The interface of a model, which moves the state forward in time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.random import Generator

from da_core.arrays import Ensemble, Outputs


class StateSpaceModel(ABC):
    """Moves an ensemble forward in time. Only `forecast` is required.

    These optional attributes or properties label results and sharpen error messages:
    `state_size`, and `state_names` and `state_units` with an entry for each component.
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

    @abstractmethod
    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        """The ensemble (members, state) at time `stop`, with process noise drawn from `rng`."""

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble moved back into the valid set. By default it is unchanged."""
        return ensemble

    def metadata(self) -> Outputs:
        """Fixed arrays to store in each result, such as the geometry that a figure needs."""
        return {}
