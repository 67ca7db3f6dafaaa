"""What a model does to small changes of one state: by its tangent, or by differences."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from da_core.algebra import centre
from da_core.arrays import Array, as_floats
from da_core.derivatives import Replay
from da_core.interfaces.model import StateSpaceModel

_NOISE_SAMPLES, _NOISE_DRAWS = 64, 256


class MovedColumns(NamedTuple):
    """The next state, what became of each column, and a factor of the process noise or `None`."""

    state: Array
    columns: Array
    noise: Any


def move(
    model: StateSpaceModel,
    state: Array,
    columns: Array,
    scale: Array,
    span: tuple[float, float],
    rng: Generator,
) -> MovedColumns:
    """Forecast `state`, with its noise, and the changes `columns` of it, over the times `span`."""
    if span[0] == span[1]:
        return MovedColumns(state, columns, None)
    step = model.forecast_with_tangent(state.copy(), *span)
    if step is None:
        replay = Replay.of(model, *span, rng)
        samples, rows = replay.differences(state, columns.T, scale)
        if len(samples) == 1:
            return MovedColumns(samples[0], rows.T, None)
        if len(samples) < _NOISE_SAMPLES:
            samples = replay.forecast(np.tile(state, (_NOISE_SAMPLES, 1)))
        return MovedColumns(samples[0], rows.T, centre(samples)[1].T)
    moved = columns if step.tangent is None else np.asarray(step.tangent @ columns)
    ahead, noise = as_floats(step.state, "the forecast"), step.noise_factor
    if noise is not None:
        ahead = ahead + noise @ rng.standard_normal(noise.shape[1])
    return MovedColumns(ahead, moved, noise)


def keeps_time(
    model: StateSpaceModel, state: Array, scale: Array, times: Array, rng: Generator
) -> bool:
    """Does one forecast through `times` do what one for each interval does?

    It does not for a model that takes one step in each call, however long the interval is.
    """
    probes = scale[:, None] * rng.standard_normal((len(state), 2))

    def through(stops: Array) -> tuple[Array, float]:
        motion, variance = MovedColumns(state, probes, None), 0.0
        for span in itertools.pairwise(stops.tolist()):
            motion = move(model, motion.state, motion.columns, scale, span, rng)
            if (noise := motion.noise) is not None:
                draws = noise @ rng.standard_normal((noise.shape[1], _NOISE_DRAWS))
                variance += float(((draws / scale[:, None]) ** 2).sum())
        return (motion.columns - probes) / scale[:, None], variance

    (change, variance), (short_changes, short_variances) = through(times[[0, -1]]), through(times)
    is_same_change = np.linalg.norm(change - short_changes) <= 0.3 * np.linalg.norm(change) + 1e-8
    return bool(is_same_change and variance >= 0.7 * short_variances)
