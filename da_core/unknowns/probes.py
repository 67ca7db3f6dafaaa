"""Trials before the run, which tell how an unknown acts."""

import contextlib

import numpy as np
from numpy.random import default_rng

from da_core.arrays import Ensemble
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.operator import ObservationOperator

_STATES = 3
_COPIES = 16


def read_differently(
    operators: tuple[ObservationOperator, ObservationOperator],
    model: StateSpaceModel,
    ensemble: Ensemble,
    time: float,
) -> bool:
    """Whether two operators differ. One may hold a model, and yet use only its size."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        states = np.array(model.constrain(ensemble.copy()))[:_STATES]
        first, second = (x.observe(states.copy(), time) for x in operators)
        return not np.array_equal(first, second, equal_nan=True)
    return True


def only_scales_noise(
    models: tuple[StateSpaceModel, StateSpaceModel], ensemble: Ensemble, start: float, stop: float
) -> bool | None:
    """Whether two models differ in their noise alone, or `None` if they do not differ at all.

    Both forecast copies of a few states with the same draws. A noise level moves the copies of one
    state every which way, and any other parameter moves them alike.
    """
    # If the first readings are at the start, nothing tells how long a forecast will be.
    for end in [stop] if stop > start else [start + 1e-3, start + 1]:
        # A real fault of the model shows in the first cycle, with its place.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            states = np.array(models[0].constrain(ensemble.copy()))
            if (found := _compared(models, states, start, end)) is not None:
                return found
    return None


def _compared(
    models: tuple[StateSpaceModel, StateSpaceModel], ensemble: Ensemble, start: float, stop: float
) -> bool | None:
    for copies, least_ratio in ((2, 1e4), (_COPIES, 1.5)):
        states = np.repeat(ensemble[:_STATES], copies, axis=0)
        first, second = (x.forecast(states.copy(), start, stop, default_rng(0)) for x in models)
        changes = np.nan_to_num(np.subtract(second, first)).reshape(-1, copies, states.shape[1])
        if not changes.any():
            return None
        alike = np.sum(changes.mean(axis=1) ** 2, axis=0)
        scatter = changes.var(axis=1, ddof=1).sum(axis=0)
        if copies == 2:
            alike, scatter = alike.sum(), scatter.sum()
        if np.any(alike > least_ratio * scatter):
            return False
    return True
