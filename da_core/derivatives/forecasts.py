"""Differences of a model's forecasts, which are repeated with the same draws of process noise."""

from typing import NamedTuple, Protocol

import attrs
import numpy as np
from numpy.random import Generator

from da_core.arrays import Array, Ensemble, as_floats
from da_core.derivatives.forward import balanced_step, spacings
from da_core.derivatives.noise import measure_noise
from da_core.errors import InputError

# Of the spread. It is small beside any curvature that a filter could live with, and large enough
# for a program that prints few digits.
_STEP = 0.02
_LEAST_STEP = 1e-8  # Of a component's value.


class _Model(Protocol):
    def forecast(
        self, ensemble: Ensemble, start: float, stop: float, rng: Generator
    ) -> Ensemble: ...

    def constrain(self, ensemble: Ensemble) -> Ensemble: ...


class Differences(NamedTuple):
    """Forecasts of a state, and what the tangent makes of some changes of it.

    Args:
        samples: One forecast if the model has no process noise, and else several.
        rows: The changes at the end. They are not finite if a forecast was not.
    """

    samples: Ensemble
    rows: Array


@attrs.define(eq=False)
class Replay:
    """Each call gets an equally seeded generator, so row i of equal shapes draws equal noise."""

    model: _Model
    start: float
    stop: float
    seed: list[int]
    runs: int = 0

    @classmethod
    def of(cls, model: _Model, start: float, stop: float, rng: Generator) -> "Replay":
        """One whose seed is drawn from `rng`."""
        return cls(model, start, stop, rng.standard_normal(2).view(np.uint64).tolist())

    def forecast(self, states: Ensemble) -> Ensemble:
        """The states at `stop`. They count as `runs`."""
        self.runs += len(states)
        rng = np.random.default_rng(self.seed)
        return checked_forecast(self.model, states.copy(), self.start, self.stop, rng).copy()

    def jitter(self, state: Array, std: Array, is_noisy: bool) -> Array:
        """The forecast's numerical noise about a state of the spread `std`, for each component.

        With `is_noisy` the model has process noise too, whose removal doubles the runs.
        """
        centre = np.zeros(len(state)) if is_noisy else self.forecast(state[None])[0]

        def function(states: Ensemble) -> Array:
            if (self.model.constrain(states.copy()) != states).any():
                return np.full(states.shape, np.nan)
            moved = self.forecast(states)
            return moved - self.forecast(np.tile(state, (len(states), 1))) if is_noisy else moved

        return measure_noise(function, state, centre, std, spacings(_STEP))

    def differences(
        self, state: Array, rows: Array, std: Array, samples: int = 0, jitter: Array | None = None
    ) -> Differences:
        """Forecast the state displaced along each row, and the state itself with the same noise.

        A model with no process noise needs only the first of those two calls.

        Args:
            std: The spread of each component, of which a step is a small share.
            samples: The least number of forecasts of the state, for a model with process noise.
            jitter: The forecast's numerical noise, if it has been measured.
        """
        share, size = _STEP if jitter is None else balanced_step(jitter, std, _STEP), len(rows)
        limits = np.maximum(share * std, _LEAST_STEP * np.abs(state))
        longest = (np.abs(rows) / np.where(limits > 1e-300, limits, np.inf)).max(1, initial=0.0)
        steps = 1 / np.where(longest > 1e-300, longest, np.inf)[:, None]
        states = np.tile(state, (count := max(size + 2, samples), 1))
        states[:size] += steps * rows
        # A step that leaves the model's valid set is taken the other way.
        outside = np.flatnonzero(
            (self.model.constrain(states[:size].copy()) != states[:size]).any(1)
        )
        steps[outside] *= -1
        states[outside] = state + steps[outside] * rows[outside]
        displaced = self.forecast(states)
        is_quiet = not samples and agree(displaced[-1], displaced[-2], std)
        plain = displaced[-1:] if is_quiet else self.forecast(np.tile(state, (count, 1)))
        if not agree(displaced[-1], plain[-1], std):
            raise InputError(
                f"{type(self.model).__name__}.forecast gave two results for one state and one "
                "seed, so its differences say nothing of its tangent. Draw all of its noise from "
                "`rng`, give it `forecast_with_tangent`, or filter it with lowrank.hybrid."
            )
        with np.errstate(invalid="ignore"):
            changes = displaced[:size] - plain[:size]
            return Differences(plain, changes / np.where(steps != 0, steps, np.inf))


def checked_forecast(
    model: _Model, states: Ensemble, start: float, stop: float, rng: Generator
) -> Ensemble:
    """The model's forecast, with its shape checked."""
    name = f"{type(model).__name__}.forecast"
    moved = as_floats(model.forecast(states, start, stop, rng), name)
    if moved.shape != states.shape:
        raise InputError(
            f"{name} returned the shape {moved.shape}. It must keep the ensemble's shape, "
            f"(members, state) = {states.shape}."
        )
    return moved


def agree(first: Array, second: Array, std: Array) -> bool:
    """Whether two forecasts of one state differ by no more than rounding."""
    with np.errstate(invalid="ignore"):
        return not (np.abs(first - second) > 1e-9 * std + 1e-13 * np.abs(first)).any()
