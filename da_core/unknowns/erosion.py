"""Keeping chance from wearing down the spread that an ensemble gives a parameter.

In a finite ensemble, each cycle's process noise is correlated with the parameters by chance. The
update takes that for information, and nothing gives a constant parameter its spread back.
"""

import attrs
import numpy as np
from numpy.random import Generator

from da_core.algebra.draws import uncorrelated
from da_core.arrays import Array, Ensemble
from da_core.derivatives.forecasts import Replay, agree
from da_core.interfaces.model import StateSpaceModel


def has_repeatable_noise(model: StateSpaceModel, state: Array, start: float, stop: float) -> bool:
    """Whether the model has process noise, and draws it from `rng`. It takes two runs, or four."""
    replay, states, exact = Replay(model, start, stop, [0]), np.tile(state, (2, 1)), 0 * state
    first, second = replay.forecast(states)
    return not agree(first, second, exact) and agree(first, replay.forecast(states)[0], exact)


@attrs.frozen(eq=False)
class UncorrelatedNoise(StateSpaceModel):
    """A model whose noise has no sample correlation with the members' parameters.

    A second call, of the mean with the same draws, shows each member's noise.
    """

    model: StateSpaceModel

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        replay = Replay.of(self.model, start, stop, rng)
        moved = replay.forecast(ensemble)
        centre = self.model.constrain(ensemble.mean(axis=0, keepdims=True))
        noise = replay.forecast(np.tile(centre, (len(ensemble), 1)))
        if not np.isfinite(noise).all():
            return moved
        noise -= noise[0] + (noise - noise[0]).mean(axis=0)
        return moved - noise + uncorrelated(noise, ensemble[:, -self.appended_parameters() :])

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        return self.model.constrain(ensemble)

    def appended_parameters(self) -> int:
        return self.model.appended_parameters()
