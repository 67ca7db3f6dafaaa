"""The model of a state that has parameters appended to it."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core.arrays import Array, Ensemble
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.tangent import TangentForecast
from da_core.unknowns.appendix import Appendix
from da_core.unknowns.joined import joined_factor, joined_tangent
from da_core.unknowns.varied import Varied


@attrs.frozen(eq=False)
class AugmentedModel(StateSpaceModel):
    """Moves each member's state with its own parameters, which stay as they are or drift."""

    varied: Varied
    appendix: Appendix

    def forecast(self, ensemble: Ensemble, start: float, stop: float, rng: Generator) -> Ensemble:
        appendix, moved = self.appendix, np.array(ensemble, dtype=np.float64)
        states, parameters = appendix.split(moved)
        own = moved[:, : appendix.size]
        if (model := self.varied.together(parameters)) is not None:
            own[:] = _like(states, model.forecast(states, start, stop, rng), model)
        else:
            # A call for each member, so that the draws do not depend on which parameters are equal.
            for rows, model in self.varied.each(parameters):
                for row in range(rows.start, rows.stop):
                    state = states[row : row + 1]
                    own[row] = _like(state, model.forecast(state, start, stop, rng), model)
        if appendix.drift.any():
            steps = appendix.drift * math.sqrt(stop - start)
            moved[:, appendix.size :] += steps * rng.standard_normal(parameters.shape)
        return moved

    def forecast_with_tangent(
        self, state: Array, start: float, stop: float
    ) -> TangentForecast | None:
        appendix, columns, size = self.appendix, self.varied.columns, self.appendix.size
        states, parameters = appendix.split(appendix.nudged(state[None], columns))
        steps = []
        for own, row in zip(states, parameters, strict=True):
            if (step := self.varied.alone(row).forecast_with_tangent(own, start, stop)) is None:
                return None
            steps.append(step)
        moved = np.array(state, dtype=np.float64)
        moved[:size] = steps[0].state
        effects = np.zeros((size, len(state) - size))
        for column, step in zip(columns, steps[1:], strict=True):
            effects[:, column] = (step.state - moved[:size]) / appendix.steps[column]
        drift = appendix.drift * math.sqrt(stop - start)
        tangent = None
        if columns or steps[0].tangent is not None:
            tangent = joined_tangent(steps[0].tangent, effects)
        return TangentForecast(moved, tangent, joined_factor(steps[0].noise_factor, size, drift))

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
