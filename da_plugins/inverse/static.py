"""What the schemes share that bring their own prior, and take no dynamics from the model."""

import numpy as np

from da_core import (
    Ensemble,
    Expectation,
    InputError,
    Observation,
    StateSpaceModel,
    StaticModel,
    fields,
)

_VAGUE = 1e6


def checked_members(scheme: object, ensemble: Ensemble, size: int) -> Ensemble:
    """The ensemble, if its state has the size of the scheme's prior."""
    members = fields.array(ensemble, "ensemble", "members", "state")
    if members.shape[1] != size:
        raise InputError(
            f"{type(scheme).__name__} estimates the {size} components of its prior, but the "
            f"state has {members.shape[1]}. Give it the run's prior, or use another scheme."
        )
    return members


def check_model(scheme: object, model: StateSpaceModel) -> None:
    """Refuses a model that moves the state or bounds it."""
    if not isinstance(model, StaticModel) or type(model).constrain is not StaticModel.constrain:
        raise InputError(
            f"{type(scheme).__name__} takes the state's changes from the readings and its bounds "
            f"from the prior, so it cannot follow {type(model).__name__}. Use the model "
            "core.static, or the scheme lowrank.hybrid."
        )


def anything(observation: Observation) -> Expectation:
    """By which no reading is a surprise. It costs no run of the operator."""
    values = np.nan_to_num(observation.values)
    return Expectation(values, _VAGUE * (np.abs(values) + observation.noise.std)[None])
