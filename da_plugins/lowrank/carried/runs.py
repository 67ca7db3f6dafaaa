"""Calls of a model's `forecast` that can be repeated with the same noise."""

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, Ensemble, InputError, StateSpaceModel


@attrs.define(eq=False)
class Replay:
    """Each call gets an equally seeded generator, so row i of equal shapes draws equal noise."""

    model: StateSpaceModel
    start: float
    stop: float
    seed: list[int]
    runs: int = 0

    @classmethod
    def of(cls, model: StateSpaceModel, start: float, stop: float, rng: Generator) -> "Replay":
        return cls(model, start, stop, rng.standard_normal(2).view(np.uint64).tolist())

    def forecast(self, states: Ensemble) -> Ensemble:
        self.runs += len(states)
        rng = np.random.default_rng(self.seed)
        return forecast(self.model, states.copy(), self.start, self.stop, rng).copy()


def forecast(
    model: StateSpaceModel, states: Ensemble, start: float, stop: float, rng: Generator
) -> Ensemble:
    """The model's forecast, with its shape checked."""
    moved = np.ascontiguousarray(model.forecast(states, start, stop, rng), dtype=np.float64)
    if moved.shape != states.shape:
        raise InputError(
            f"{type(model).__name__}.forecast returned the shape {moved.shape}. It must keep the "
            f"ensemble's shape, (members, state) = {states.shape}."
        )
    return moved


def agree(first: Array, second: Array, std: Array) -> bool:
    """Whether two forecasts of one state differ by no more than rounding."""
    return not (np.abs(first - second) > 1e-9 * std + 1e-13 * np.abs(first)).any()
