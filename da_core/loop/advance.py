"""The body of the one filter loop: forecast, compare with the readings, update."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core.algebra.conditioning import log_density
from da_core.arrays import Outputs
from da_core.components.noise import SettledNoise, StudentNoise, UntriedNoise
from da_core.errors import FilterError
from da_core.interfaces.belief import Belief, BeliefScheme
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.loop.members import Repairs, not_finite
from da_core.loop.plain import Plain, driven
from da_core.loop.screening import Screened, misses, offered_readings, screen, settle

_REPLACEMENT_TRIES = 10


class State(NamedTuple):
    """All that a filter needs to go on. `scheme` is the first one, or its latest successor.

    `levels` holds what is known of unknown noise levels, which `advance` leaves alone.
    """

    time: float
    belief: Belief
    scheme: BeliefScheme
    generator: Generator
    levels: Mapping[str, Any] = {}


class Outcome(NamedTuple):
    """What a cycle did, beside the state that it left."""

    forecast: Belief
    screened: Screened
    diagnostics: Outputs
    replaced: int
    log_likelihood: float


def advance(
    model: StateSpaceModel,
    state: State,
    observation: Observation,
    withheld: NDArray[np.bool_] | None,
    reject: float | None,
) -> tuple[State, Outcome]:
    """One cycle. It draws from the state's generator, and changes nothing else."""
    time, belief, scheme, rng, levels = state
    repairs = Repairs(model, belief.members.shape, rng)
    diagnostics: Outputs = {}
    notes = belief.notes
    if not belief.carried and type(scheme) is not Plain:
        belief = scheme.begin(belief.members, rng)
    if notes is not None:  # A model or a scheme may change the members that it is given.
        belief = attrs.evolve(belief, members=belief.members.copy(), notes=notes)
    if observation.time > time:
        belief = scheme.propagate(belief, model, time, observation.time, rng)
        diagnostics = belief.diagnostics
    belief = repairs.valid(belief, model, "forecast")

    offered = offered_readings(observation, withheld)
    for _ in range(_REPLACEMENT_TRIES):
        screened = screen(scheme, belief, observation, offered, reject)
        if math.isfinite(screened.spread) or screened.usable is None:
            break
        observed, expected = screened.usable
        if expected.members is None or not (failed := not_finite(expected.members)).any():
            break
        belief = repairs.unreadable(belief, failed)
    else:
        raise FilterError(
            f"{type(observation.operator).__name__}.observe is not finite for some members, nor "
            "for their replacements. Let the model's `constrain` keep states where it is defined."
        )

    if isinstance(observation.noise, UntriedNoise) and screened.usable is not None:
        noise = observation.noise.tried(np.flatnonzero(screened.kept()), *misses(screened))
        observation = Observation(observation.time, observation.values, observation.operator, noise)
        screened = screen(scheme, belief, observation, offered, reject)
    if isinstance(observation.noise, StudentNoise) and screened.usable is not None:
        screened = settle(screened)
    forecast, log_likelihood = belief, 0.0
    if notes is not None:
        notes["forecast"] = attrs.evolve(belief, members=belief.members.copy(), notes=None)
        forecast = attrs.evolve(belief, notes=notes)
        if screened.usable is not None:
            notes["readings"] = screened.usable
    if screened.usable is not None:
        observed, expected = screened.usable
        observed = observed._for_scheme(forecast.members, expected.members, model)
        belief = scheme.condition(forecast, observed, expected, rng)
        belief = repairs.valid(belief, scheme, "update")
        known = belief.log_likelihood
        readings = observed.values, expected.mean, expected.deviations, observed.noise
        log_likelihood = log_density(*readings) if known is None else float(known)
        if isinstance(observed.noise, SettledNoise):
            log_likelihood += observed.noise.log_density_change
        diagnostics = {**diagnostics, **belief.diagnostics} if diagnostics else belief.diagnostics
        if belief.successor is not None:
            scheme = driven(belief.successor)
    outcome = Outcome(forecast, screened, diagnostics, repairs.replaced, log_likelihood)
    return State(observation.time, belief, scheme, rng, levels), outcome
