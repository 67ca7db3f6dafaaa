"""Twin experiments: a simulated truth, and the noisy readings that it gives."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import fields, shapes
from da_core.arguments import backwards, generator
from da_core.arrays import Array, as_floats
from da_core.component_errors import explained
from da_core.ensembles import all_finite
from da_core.errors import FilterError, InputError
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.time import as_time
from da_core.programs.scope import Scope


def simulate(
    model: StateSpaceModel,
    operator: ObservationOperator,
    noise: GaussianNoise,
    state: ArrayLike,
    times: Iterable[float],
    start: float = 0.0,
    rng: int | Generator = 0,
) -> tuple[Iterator[Observation], Iterator[Array]]:
    """Move `state` from `start` through `times`, and read the sensors at each.

    Returns the observations and the true states, for `assimilate`. Both are computed as they are
    consumed. The draws are independent of those of a filter that is given the same seed.

    >>> from da_core import LinearModel, MatrixOperator
    >>> halving, sensor = LinearModel([[0.5]]), MatrixOperator([[1.0]])
    >>> observations, truth = simulate(halving, sensor, GaussianNoise(std=0.1), [8.0], [1, 2])
    >>> [observation.time for observation in observations], [state.item() for state in truth]
    ([1.0, 2.0], [4.0, 2.0])
    """
    first = fields.array(state, "the true state", "state")
    rng = generator(rng).spawn(1)[0]
    times, start = (as_time(time, "each of times") for time in times), as_time(start, "start")
    left, right = itertools.tee(twin_steps(model, operator, noise, first, times, start, rng))
    observations = (Observation(time, values, operator, noise) for time, values, _ in left)
    return observations, (truth for _, _, truth in right)


def twin_steps(
    model: StateSpaceModel,
    operator: ObservationOperator,
    noise: GaussianNoise,
    state: Array,
    times: Iterable[float],
    start: float,
    rng: Generator,
) -> Iterator[tuple[float, Array, Array]]:
    """The time, the readings and the true state of each cycle."""
    # Two streams, so that other sensors or another noise leave the truth as it is.
    model_rng, noise_rng = rng.spawn(2)
    truth = state[None].copy()
    for component in (model, operator):
        if (size := shapes.declared_size(component)) not in (None, len(state)):
            raise InputError(
                f"the true state has {len(state)} components, but {type(component).__name__} "
                f"takes {size}."
            )
    for index, time in enumerate(times):
        try:
            if time < start:
                raise backwards(time, start, index)
            with Scope(lasting=True):
                truth = _moved(model, truth, start, time, model_rng)
                clean = _readings(operator, noise, truth, time)
        except Exception as error:
            place = f"in cycle {index + 1} of the truth, at time {time:.12g}"
            raise explained(error, place, time)  # noqa: B904 - it sets the cause.
        start = time
        yield time, clean + noise.draw(len(clean), noise_rng), truth[0]


def _moved(
    model: StateSpaceModel, truth: Array, start: float, time: float, rng: Generator
) -> Array:
    if time > start:
        moved = model.forecast(truth, start, time, rng)
        truth = shapes.returned_ensemble(moved, truth.shape, model, "forecast")
    if not all_finite(truth):
        raise FilterError("the simulated truth is not finite. Try a shorter model step.")
    return shapes.returned_ensemble(model.constrain(truth), truth.shape, model, "constrain")


def _readings(
    operator: ObservationOperator, noise: GaussianNoise, truth: Array, time: float
) -> Array:
    name = type(operator).__name__
    clean = as_floats(operator.observe(truth, time), name)
    if clean.ndim != 2 or len(clean) != 1:
        raise InputError(
            f"{name}.observe returned the shape {clean.shape} for one member. It must return "
            "(members, sensors)."
        )
    if noise.std.ndim and len(noise.std) != clean.shape[1]:
        raise InputError(
            f"the noise is given for {len(noise.std)} sensors, but {name} has {clean.shape[1]}. "
            "Give one noise for all, or one for each."
        )
    if not all_finite(clean):
        raise FilterError(f"{name}.observe is not finite for the true state.")
    return np.asarray(clean[0])
