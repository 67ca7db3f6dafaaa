"""Process noise that a model states, which is believed and not estimated."""

from typing import Any

import attrs
from numpy.random import Generator

from da_core import Array, Ensemble, StateSpaceModel
from da_core.derivatives import Replay


@attrs.frozen(eq=False)
class _Quiet:
    """A model's valid set, with its forecast free of the stated noise."""

    model: StateSpaceModel
    quiet: StateSpaceModel

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        return self.quiet.forecast(ensemble, start, stop, rng)

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        return self.model.constrain(ensemble)


def replay_and_noise(
    model: StateSpaceModel, mean: Array, start: float, stop: float, rng: Generator
) -> tuple[Replay, list[Any]]:
    """Repeatable runs of the model without the noise that it states, and that noise's factors."""
    if (split := model.split_noise(mean, start, stop)) is None:
        return Replay.of(model, start, stop, rng), []
    return Replay.of(_Quiet(model, split[0]), start, stop, rng), [split[1]]
