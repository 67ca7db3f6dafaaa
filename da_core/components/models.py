"""Models for a state that stands still or drifts."""

import math

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse import diags_array

from da_core import fields
from da_core.arrays import Array, Ensemble
from da_core.components.gaussian import draws, plain_factor
from da_core.interfaces.covariance import Covariance, Prior
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.tangent import TangentForecast


@attrs.frozen
class StaticModel(StateSpaceModel):
    """A state that never changes, as in an inverse problem."""

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        return ensemble.copy()

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        return TangentForecast(np.array(state, dtype=np.float64))


@attrs.frozen(eq=False)
class RandomWalk(StateSpaceModel):
    """A state that drifts: over a time t it gains Gaussian noise of covariance t scale² C.

    Args:
        scale: The size of the drift in one unit of time.
        covariance: C, or a prior that has one. Without it the components drift independently.
    """

    scale: float = attrs.field(default=1.0, validator=fields.number(at_least=0))
    covariance: Covariance | Prior | None = None

    def __attrs_post_init__(self) -> None:
        if self.covariance is not None:
            Covariance.of(self.covariance)

    @property
    def state_size(self) -> int | None:
        return None if self.covariance is None else Covariance.of(self.covariance).factor.shape[0]

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        if self.covariance is None:
            steps = rng.standard_normal(ensemble.shape)
        else:
            steps = draws(Covariance.of(self.covariance), len(ensemble), rng)
        return ensemble + self.scale * math.sqrt(stop - start) * steps

    def forecast_with_tangent(self, state: Array, start: float, stop: float) -> TangentForecast:
        state, std = np.array(state, dtype=np.float64), self.scale * math.sqrt(stop - start)
        if not std:
            return TangentForecast(state)
        if self.covariance is None:
            return TangentForecast(state, None, diags_array(np.full(len(state), std)))
        return TangentForecast(state, None, std * plain_factor(Covariance.of(self.covariance)))
