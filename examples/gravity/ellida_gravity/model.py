"""A buried mass that rises and wanders."""

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Ensemble, StateSpaceModel, fields


@attrs.frozen
class RisingMass(StateSpaceModel):
    """A mass that rises steadily and wanders at random. Time is in days.

    Args:
        speed: How fast it rises, in metres a day.
        wander: The standard deviation of its random move in one day, in metres.
    """

    speed: float = attrs.field(default=1.0, validator=fields.number())
    wander: float = attrs.field(default=2.0, validator=fields.number(at_least=0))

    state_names = ("x", "depth", "mass")
    state_units = ("m", "m", "kt")

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        days = stop - start
        moved = ensemble.copy()  # The argument belongs to the caller.
        moved[:, 1] -= self.speed * days
        moved[:, :2] += self.wander * np.sqrt(days) * rng.standard_normal((len(moved), 2))
        return moved

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        """Keep the mass at least 10 m deep, and not negative."""
        return np.maximum(ensemble, [-np.inf, 10.0, 0.0])
