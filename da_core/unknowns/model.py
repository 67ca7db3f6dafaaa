"""The model of a state that has parameters appended to it."""

import math
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core.arrays import Array, Ensemble
from da_core.derivatives import forward_differences
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.tangent import TangentForecast
from da_core.unknowns.appendix import LEAST_SHARE, Appendix
from da_core.unknowns.joined import joined_factor, joined_tangent
from da_core.unknowns.varied import Varied


@attrs.frozen(eq=False)
class AugmentedModel(StateSpaceModel):
    """Moves each member's state with its own parameters, which stay as they are or drift.

    If it `is_quiet`, it leaves out that drift and the model's stated noise.
    """

    varied: Varied
    appendix: Appendix
    is_quiet: bool = False
    step_share: float = LEAST_SHARE

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        appendix, moved = self.appendix, np.array(ensemble, dtype=np.float64)
        states, parameters = appendix.split(moved)
        own = moved[:, : appendix.size]
        if (model := self.varied.together(parameters)) is not None:
            own[:] = self._moved(model, states, start, stop, rng)
        else:
            # A call for each member, so that the draws do not depend on which parameters are equal.
            for rows, model in self.varied.each(parameters):
                for row in range(rows.start, rows.stop):
                    own[row] = self._moved(model, states[row : row + 1], start, stop, rng)
        if appendix.drift.any() and not self.is_quiet:
            steps = appendix.drift * math.sqrt(stop - start)
            moved[:, appendix.size :] += steps * rng.standard_normal(parameters.shape)
        return moved

    def _moved(
        self, model: StateSpaceModel, states: Ensemble, start: float, stop: float, rng: Generator
    ) -> Any:
        split = model.split_noise(states[0], start, stop) if self.is_quiet else None
        moving = model if split is None else split[0]
        return _like(states, moving.forecast(states, start, stop, rng), model)

    def split_noise(
        self, state: Array, start: float, stop: float
    ) -> tuple[StateSpaceModel, Any] | None:
        states, parameters = self.appendix.split(state[None])
        split = self.varied.alone(parameters[0]).split_noise(states[0], start, stop)
        drift = self.appendix.drift * math.sqrt(stop - start)
        if split is None and not drift.any():
            return None
        factor = joined_factor(split and split[1], self.appendix.size, drift)
        return attrs.evolve(self, is_quiet=True), factor

    def appended_parameters(self) -> int:
        return len(self.appendix.centre)

    def forecast_with_tangent(
        self, state: Array, start: float, stop: float
    ) -> TangentForecast | None:
        appendix, columns, size = self.appendix, self.varied.columns, self.appendix.size
        if (step := self._own_step(state, start, stop)) is None:
            return None
        moved = np.array(state, dtype=np.float64)
        moved[:size] = step.state
        effects = np.zeros((size, len(state) - size))
        if columns:
            steps = appendix.steps(columns, self.step_share)
            function = partial(self.own_forecasts, start=start, stop=stop)
            changes = forward_differences(function, state[None], steps, moved[None, :size])[1]
            effects[:, [*columns]] = changes[:, 0].T / steps.sum(axis=1)
        drift = appendix.drift * math.sqrt(stop - start)
        tangent = None
        if columns or step.tangent is not None:
            tangent = joined_tangent(step.tangent, effects)
        return TangentForecast(moved, tangent, joined_factor(step.noise_factor, size, drift))

    def own_forecasts(self, ensemble: Ensemble, start: float, stop: float) -> Array:
        """The model's own states at `stop`, with no noise. They are NaN if it has no tangent."""
        steps = (self._own_step(state, start, stop) for state in ensemble)
        return np.array(
            [np.full(self.appendix.size, np.nan) if x is None else x.state for x in steps]
        )

    def _own_step(self, state: Array, start: float, stop: float) -> TangentForecast | None:
        own, parameters = self.appendix.split(state[None])
        model: StateSpaceModel = self.varied.alone(parameters[0])
        return model.forecast_with_tangent(own[0], start, stop)

    def nearest_equivalent(self, states: Ensemble, references: Ensemble) -> Ensemble:
        size = self.appendix.size
        own = self.varied.base.nearest_equivalent(
            states[:, :size].copy(), references[:, :size].copy()
        )
        return np.hstack([own, states[:, size:]])

    def relative_discrepancy(self, states: Ensemble, reference: Array) -> Array | None:
        own, parameters = self.appendix.split(reference[None])
        model: StateSpaceModel = self.varied.alone(parameters[0])
        return model.relative_discrepancy(states[:, : self.appendix.size].copy(), own[0])

    def constrain(self, ensemble: Ensemble) -> Ensemble:
        varied, size = self.varied, self.appendix.size
        if type(varied.base).constrain is StateSpaceModel.constrain:
            return ensemble
        states, valid = ensemble[:, :size].copy(), ensemble
        models: Any = [(slice(None), varied.base)]
        if varied.columns and not varied.takes_member_values:
            models = varied.each(self.appendix.parameters(ensemble[:, size:]))
        for rows, model in models:
            constrained = _like(states[rows], model.constrain(states[rows]), model, "constrain")
            if (constrained != ensemble[rows, :size]).any():
                valid = ensemble.copy() if valid is ensemble else valid
                valid[rows, :size] = constrained
        return valid


def _like(states: Ensemble, returned: Any, model: object, method: str = "forecast") -> Any:
    if np.shape(returned) != states.shape:
        raise InputError(
            f"{type(model).__name__}.{method} returned the shape {np.shape(returned)}. It must "
            f"keep the ensemble's shape, (members, state) = {states.shape}."
        )
    return returned
