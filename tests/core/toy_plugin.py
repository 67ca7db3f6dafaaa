"""A plugin with small components that misbehave on request. Tests install it as `toy`."""

import os
import signal
import time
from pathlib import Path
from typing import Literal

import attrs
import numpy as np

from da_core import (
    Analysis,
    AnalysisScheme,
    Array,
    ObservationOperator,
    StateSpaceModel,
    hookimpl,
)


@attrs.frozen
class Decay(StateSpaceModel):
    """Shrinks the state, and adds noise.

    Args:
        fault: What goes wrong at the time `at`.
        once: A file. With it the fault happens only if the file is absent, and creates it.
    """

    rate: float = 0.1
    fault: Literal["none", "raise", "nan", "exit", "kill", "term", "interrupt"] = "none"
    at: float = 0.0
    once: str = ""
    pause: float = 0.0

    def forecast(self, ensemble, start, stop, rng):
        moved = ensemble * np.exp(-self.rate * (stop - start))
        moved = moved + 0.1 * rng.standard_normal(ensemble.shape)
        if len(ensemble) == 1:
            return moved
        time.sleep(self.pause)
        if stop == self.at and not (self.once and Path(self.once).exists()):
            if self.once:
                Path(self.once).touch()
            return self._misbehave(moved)
        return moved

    def _misbehave(self, moved):
        signals = {"kill": signal.SIGKILL, "term": signal.SIGTERM, "interrupt": signal.SIGINT}
        if self.fault == "raise":
            raise ZeroDivisionError("the toy divides by zero")
        if self.fault == "exit":
            os._exit(7)
        if self.fault in signals:
            os.kill(os.getpid(), signals[self.fault])
        return moved * np.nan if self.fault == "nan" else moved


class Gauges(ObservationOperator):
    """A plain class, which reads weighted sums of the state."""

    def __init__(self, weights: Array, offset: float = 0.0):
        self.weights, self.offset = weights, offset

    def observe(self, ensemble, time):
        return ensemble @ self.weights.T + self.offset


@attrs.frozen(eq=False)
class Learner(AnalysisScheme):
    """A perturbed-observation filter that carries a number and an array from cycle to cycle."""

    level: float = 1.0
    memory: Array | None = None

    def update(self, ensemble, observation, rng):
        predicted = observation.predict(ensemble)
        noise = observation.noise
        errors = noise.colour(rng.standard_normal(predicted.shape))
        joint = np.cov(ensemble.T, noise.whiten(predicted).T)
        size = ensemble.shape[1]
        gain = np.linalg.solve(
            joint[size:, size:] + np.eye(predicted.shape[1]), joint[size:, :size]
        )
        step = noise.whiten(observation.values - predicted - errors) @ gain
        memory = step.mean(axis=0) + (0 if self.memory is None else 0.5 * self.memory)
        successor = Learner(0.9 * self.level + 0.1 * np.abs(step).mean(), memory)
        updated = ensemble + step + 0.01 * self.level * memory
        return Analysis(updated, {"level": self.level}, successor)


@hookimpl
def ellida_components():
    return {"decay": Decay, "gauges": Gauges, "learner": Learner}
