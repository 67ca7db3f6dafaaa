"""What a filter's estimate implies, for other sensors and for later times."""

from abc import ABC, abstractmethod

from da_core.arrays import Array
from da_core.interfaces.operator import ObservationOperator


class Outlook(ABC):
    """An estimate that can be read by any operator, and moved ahead. Neither affects the filter.

    Spreads come from all that the scheme believes, such as a covariance beside its members. Where
    a forecast or a reading breaks down, a warning comes with a NaN mean and an infinite spread.

    Attributes:
        time: The time that it is for.
        interval: The usual time between the latest readings, or `None` before any has passed.
    """

    __slots__ = ()
    time: float
    interval: float | None

    @abstractmethod
    def state(self) -> tuple[Array, Array]:
        """The state's mean and spread."""

    @abstractmethod
    def read(self, operator: ObservationOperator) -> tuple[Array, Array]:
        """The mean and the spread of an operator's readings, free of noise. Do not change them."""

    @abstractmethod
    def ahead(self, lead: float, step: float | None = None) -> "Outlook":
        """The outlook after a further time `lead` with no readings.

        The model gets there in equal calls of about `step`, which is `interval` by default. So a
        model that moves once for each call, whatever time has passed, is forecast rightly too.
        """
