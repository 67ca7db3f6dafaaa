"""A plugin file with a linear system that each capability can act on."""

import attrs
import numpy as np

from da_core import Input, ObservationOperator, Prior, StateSpaceModel, TangentForecast, hookimpl

STEP = np.array([[0.9, 0.3], [-0.2, 0.8]])
PUSHED = np.array([0.5, 1.0])
SENSORS = np.array([[1.0, 0.0], [0.5, 1.0], [-1.0, 0.7], [0.3, -0.4]])
TILTED = np.array([1.0, -1.0, 0.0, 0.5])


@attrs.frozen(eq=False)
class Opaque(StateSpaceModel):
    """Offers no tangent."""

    push: Input | None = None
    force: float = 0.2
    noise_std: float = 0.0

    def forecast(self, ensemble, start, stop, rng):
        return self.moved(ensemble, stop) + self.noise_std * rng.standard_normal(ensemble.shape)

    def moved(self, states, time):
        return states @ STEP.T + PUSHED * (self.force + (self.push(time) if self.push else 0))


@attrs.frozen(eq=False)
class Model(Opaque):
    def forecast_with_tangent(self, state, start, stop):
        return TangentForecast(self.moved(state, stop), STEP, self.noise_std * np.eye(2))


@attrs.frozen(eq=False)
class Gauges(ObservationOperator):
    tilt: float = 0.1
    wrap: float = 0.0
    sensor_names = tuple("abcd")

    def observe(self, ensemble, time):
        readings = ensemble @ SENSORS.T + self.tilt * TILTED
        return readings % self.wrap if self.wrap else readings


class Standard(Prior):
    """Its members have exactly the mean 0 and the covariance I."""

    def sample(self, members, rng):
        draws = rng.standard_normal((max(members, 3), 2))
        return np.linalg.qr(draws - draws.mean(axis=0))[0][:members] * (members - 1) ** 0.5


@hookimpl
def ellida_components():
    return {"opaque": Opaque, "model": Model, "gauges": Gauges, "standard": Standard}
