"""A model for a field whose changes come and go."""

import math

import attrs
from numpy.random import Generator
from scipy.sparse import eye_array

from da_core import Array, Ensemble, InputError, StateSpaceModel, TangentForecast, fields
from da_plugins.elliptic.random_field import RandomField


@attrs.frozen(eq=False)
class FadingField(StateSpaceModel):
    """A correlated random walk that is drawn back to its mean (an Ornstein-Uhlenbeck process).

    Left alone, the state comes to be distributed as `field`. So what a tracer has left behind
    fades, where a plain random walk would keep it, with its errors, for good.

    Args:
        field: The distribution of the state in the long run.
        memory: The time over which a departure from the mean fades to 1 / e of its size.
    """

    field: RandomField = attrs.field(validator=fields.instance(RandomField))
    memory: float = attrs.field(validator=fields.number(above=0))

    @property
    def state_size(self) -> int:
        return int(self.field.mesh.p.shape[1])

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        members, mean = (
            fields.array(ensemble, "ensemble", "members", self.state_size),
            self.field.mean or 0.0,
        )
        kept = self._kept(start, stop)
        renewed = math.sqrt(1 - kept**2) * (self.field.sample(len(members), rng) - mean)
        return members + (kept - 1) * (members - mean) + renewed

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        state, kept = fields.array(state, "state", self.state_size), self._kept(start, stop)
        return TangentForecast(
            state + (kept - 1) * (state - (self.field.mean or 0.0)),
            kept * eye_array(len(state)),
            math.sqrt(1 - kept**2) * self.field.covariance.factor,
        )

    def _kept(self, start: float, stop: float) -> float:
        if stop < start:
            raise InputError(f"FadingField cannot go back in time, from {start:g} to {stop:g}.")
        return math.exp((start - stop) / self.memory)
