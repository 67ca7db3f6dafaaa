"""What a model does to small changes of one state: by its tangent, or by differences."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from da_core.arrays import Array, Ensemble, as_floats
from da_core.errors import InputError
from da_core.interfaces.model import StateSpaceModel

_STEP = 0.01  # Of a component's scale: large enough for a program that prints few digits.
_NOISE_SAMPLES, _NOISE_DRAWS = 64, 256


class Motion(NamedTuple):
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
) -> Motion:
    """Forecast `state`, with its noise, and the changes `columns` of it, over the times `span`."""
    if span[0] == span[1]:
        return Motion(state, columns, None)
    step = model.forecast_with_tangent(state.copy(), *span)
    if step is None:
        return _by_differences(model, state, columns, scale, span, int(rng.integers(2**63)))
    moved = columns if step.tangent is None else np.asarray(step.tangent @ columns)
    ahead, noise = as_floats(step.state, "the forecast"), step.noise_factor
    if noise is not None:
        ahead = ahead + noise @ rng.standard_normal(noise.shape[1])
    return Motion(ahead, moved, noise)


def keeps_time(
    model: StateSpaceModel, state: Array, scale: Array, times: Array, rng: Generator
) -> bool:
    """Does one forecast through `times` do what one for each interval does?

    It does not for a model that takes one step in each call, however long the interval is.
    """
    probes = scale[:, None] * rng.standard_normal((len(state), 2))

    def through(stops: Array) -> tuple[Array, float]:
        motion, variance = Motion(state, probes, None), 0.0
        for span in itertools.pairwise(stops.tolist()):
            motion = move(model, motion.state, motion.columns, scale, span, rng)
            if (noise := motion.noise) is not None:
                draws = noise @ rng.standard_normal((noise.shape[1], _NOISE_DRAWS))
                variance += float(((draws / scale[:, None]) ** 2).sum())
        return (motion.columns - probes) / scale[:, None], variance

    (change, variance), (short_changes, short_variances) = through(times[[0, -1]]), through(times)
    is_same_change = np.linalg.norm(change - short_changes) <= 0.3 * np.linalg.norm(change) + 1e-8
    return bool(is_same_change and variance >= 0.7 * short_variances)


def _by_differences(
    model: StateSpaceModel,
    state: Array,
    columns: Array,
    scale: Array,
    span: tuple[float, float],
    seed: int,
) -> Motion:
    """Two forecasts of one shape and one seed draw the same noise, which so drops out."""
    name, count = f"{type(model).__name__}.forecast", columns.shape[1]

    def forecast(states: Ensemble) -> Ensemble:
        moved = as_floats(model.forecast(states.copy(), *span, default_rng(seed)), name)
        if moved.shape != states.shape:
            raise InputError(f"{name} returned the shape {moved.shape}, not {states.shape}.")
        return moved

    def agree(one: Array, other: Array) -> bool:
        return not (np.abs(one - other) > 1e-9 * (scale + np.abs(one))).any()

    if agree(*(pair := forecast(np.tile(state, (2, 1))))):
        plain, rows = pair[:1], count
    else:
        rows = max(count + 1, _NOISE_SAMPLES)
        plain = forecast(np.tile(state, (rows, 1)))
    steps = _STEP / (np.abs(columns) / scale[:, None]).max(axis=0).clip(1e-100)
    states = np.tile(state, (rows, 1))
    states[:count] += (steps * columns).T
    displaced = forecast(states)
    moved = (displaced[:count] - plain[:count]).T / steps
    if len(plain) == 1:
        return Motion(plain[0], moved, None)
    if not agree(displaced[-1], plain[-1]):
        raise InputError(
            f"{name} gave two results for one state and one seed, so its differences say nothing "
            "of its tangent. Draw all of its noise from `rng`, or give it `forecast_with_tangent`."
        )
    return Motion(plain[0], moved, (plain - plain.mean(axis=0)).T / math.sqrt(rows - 1))
