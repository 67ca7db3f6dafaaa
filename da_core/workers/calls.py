"""What a worker does for one run. It imports little, since every worker must."""

import contextlib
import os
import pickle
import time
import traceback
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.errors import EllidaError

_linearizations: dict[str, Any] = {}


class Surroundings(NamedTuple):
    """What the caller's own call would have had round it."""

    folder: str
    on_float_error: Mapping[str, Any]


class Reply(NamedTuple):
    """A call's value or else its error, and the arguments of `warn_explicit` for each warning."""

    value: Any
    error: Exception | None
    warned: list[tuple[str, type[Warning], str, int]]
    seconds: float


def attended(
    component: Any, function: Callable[..., Any], arguments: tuple[Any, ...], around: Surroundings
) -> Reply:
    """The task."""
    with contextlib.suppress(OSError):  # Another machine need not have it.
        os.chdir(around.folder)
    value, error, began = None, None, time.perf_counter()
    with warnings.catch_warnings(record=True) as caught, np.errstate(**around.on_float_error):
        warnings.simplefilter("default")
        try:
            value = function(component, *arguments)
        except Exception as raised:
            error = _portable(raised)
    warned = [(str(w.message), w.category, w.filename, w.lineno) for w in caught]
    return Reply(value, error, warned, time.perf_counter() - began)


def forecasts(
    model: Any, members: Sequence[int], states: Ensemble, start: float, stop: float, seed: list[int]
) -> list[Array]:
    """Each member goes alone, with a generator that depends only on the seed and its number."""
    streams = (np.random.SeedSequence(seed, spawn_key=(member,)) for member in members)
    return [
        np.array(model.forecast(state[None].copy(), start, stop, np.random.default_rng(stream)))
        for state, stream in zip(states, streams, strict=True)
    ]


def readings(
    operator: Any, members: Sequence[int], states: Ensemble, method: str, time: float
) -> list[Array]:
    """What `observe` or `jacobian` gives for each member alone."""
    return [np.array(getattr(operator, method)(state[None].copy(), time)) for state in states]


class Point(NamedTuple):
    """Where an operator is linearized. A worker keeps the result under `token`."""

    token: str
    state: Array
    time: float


def linearized(operator: Any, point: Point, in_use: Collection[str]) -> tuple[int, int]:
    """Make the linearization unless it is here, drop those out of use, and return its shape."""
    for token in _linearizations.keys() - in_use:
        del _linearizations[token]
    if point.token not in _linearizations:
        _linearizations[point.token] = operator.linearize(point.state.copy(), point.time)
    rows, columns = _linearizations[point.token].shape
    return int(rows), int(columns)


def products(
    operator: Any, point: Point, in_use: Collection[str], method: str, blocks: Sequence[Array]
) -> list[Array]:
    linearized(operator, point, in_use)
    product = getattr(_linearizations[point.token], method)
    return [np.array(product(block.copy())) for block in blocks]


def _portable(error: Exception) -> Exception:
    """The error with its traceback as a note, in a form that survives the way back."""
    trace = "".join(traceback.format_exception(error)).rstrip()
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        stand_in: type[Exception] = type(type(error).__name__, (Exception,), {})
        error = stand_in(str(error))
    if not isinstance(error, EllidaError):
        error.add_note(f"On a worker:\n{trace}")
    return error
