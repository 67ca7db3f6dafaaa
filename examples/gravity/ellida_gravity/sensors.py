"""Gravimeters on a line at the surface, above a buried mass."""

from collections.abc import Sequence

import attrs
import numpy as np

from da_core import Array, Ensemble, ObservationOperator, fields

G = 6674.3  # The gravitational constant, in µGal m² per kilotonne.


def _line(stations: Array) -> Array:
    return fields.array(stations, "stations", "count")


@attrs.frozen(eq=False)
class Gravimeters(ObservationOperator):
    """The downward pull, in µGal, of a point mass with the state (x, depth, mass).

    Args:
        stations: Where each gravimeter stands on the line, in metres.
        names: What each is called in a file of readings.
    """

    stations: Array = attrs.field(converter=_line, metadata={"columns": ("x",)})
    names: Sequence[str] | None = None

    @property
    def sensor_names(self) -> Sequence[str] | None:
        return self.names

    def observe(self, ensemble: Ensemble, time: float) -> Array:
        x, depth, mass = ensemble.T[:, :, None]  # Each is (members, 1).
        return G * mass * depth / np.hypot(x - self.stations, depth) ** 3

    def jacobian(self, ensemble: Ensemble, time: float) -> Array:
        x, depth, mass = ensemble.T[:, :, None]
        offset = x - self.stations
        r = np.hypot(offset, depth)
        by_x = -3 * mass * depth * offset / r**5
        by_depth = mass * (offset**2 - 2 * depth**2) / r**5
        by_mass = depth / r**3
        return G * np.stack([by_x, by_depth, by_mass], axis=-1)
