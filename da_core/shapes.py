"""Checking that ensembles have the shapes that their components take and must return."""

from typing import Any

import numpy as np
from numpy import ndarray

from da_core.arrays import FLOAT, Ensemble, as_floats
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator


def checked_ensemble(value: Any) -> Ensemble:
    """A float64 copy of a user's first ensemble."""
    ensemble = as_floats(value, "the ensemble").copy()
    if ensemble.ndim != 2 or not ensemble.shape[1]:
        raise InputError(
            f"the ensemble must have the shape (members, state), not {ensemble.shape}."
        )
    if len(ensemble) < 2:
        raise InputError(
            f"the ensemble needs at least 2 members, not {len(ensemble)}. Its shape is "
            f"{ensemble.shape}, and is read as (members, state), not (state, members)."
        )
    if not np.isfinite(ensemble).all():
        member, component = np.argwhere(~np.isfinite(ensemble))[0]
        raise InputError(
            f"member {member} of the ensemble starts with {ensemble[member, component]} in "
            f"component {component}. Give finite values."
        )
    return ensemble


def declared_size(component: StateSpaceModel | ObservationOperator) -> int | None:
    """The size of the states that a component takes, if it says."""
    names = getattr(component, "state_names", None) if component.state_size is None else None
    return component.state_size if names is None else len(names)


def check_state_size(ensemble: Ensemble, component: StateSpaceModel | ObservationOperator) -> None:
    """Refuse an ensemble whose states are not of the size that `component` declares."""
    size = declared_size(component)
    if size is None or size == ensemble.shape[1]:
        return
    if size == len(ensemble):
        raise _transposed(ensemble, component)
    raise InputError(
        f"{type(component).__name__} has {size} state components, but the ensemble of shape "
        f"(members, state) = {ensemble.shape} has {ensemble.shape[1]}. Make the prior match it."
    )


def check_orientation(ensemble: Ensemble, observation: Observation) -> None:
    """After a failure, see whether an operator of undeclared size takes only the transpose."""

    def fits(candidate: Ensemble) -> bool:
        try:
            observation.predict(candidate)
        except Exception:  # Whatever a user's operator raises here means "no".
            return False
        return True

    undeclared = observation.operator.state_size is None
    if undeclared and not fits(ensemble) and fits(np.ascontiguousarray(ensemble.T)):
        raise _transposed(ensemble, observation.operator) from None


def returned_ensemble(value: Any, shape: tuple[int, ...], owner: object, method: str) -> Ensemble:
    """What a component's method returned, as an ensemble of the right shape."""
    if (
        type(value) is ndarray
        and value.shape == shape
        and value.dtype is FLOAT
        and value.flags.c_contiguous
    ):
        return value
    name = f"{type(owner).__name__}.{method}"
    ensemble = as_floats(value, f"what {name} returns")
    if ensemble.shape != shape:
        raise InputError(
            f"{name} returned the shape {ensemble.shape}. It must keep the ensemble's shape, "
            f"(members, state) = {shape}."
        )
    return ensemble


def _transposed(ensemble: Ensemble, component: object) -> InputError:
    return InputError(
        f"the ensemble has the shape {ensemble.shape}, but {type(component).__name__} takes "
        f"{len(ensemble)} state components, so it seems to be (state, members). It must be "
        "(members, state): pass its transpose."
    )
