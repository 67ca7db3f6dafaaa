"""The body of the one filter loop: forecast, compare with the readings, update."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core.algebra.conditioning import innovation_fit
from da_core.arrays import Array, Outputs
from da_core.interfaces.belief import Belief, Expectation, Hindsight, InnovationFit
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.scheme import AnalysisScheme
from da_core.interfaces.workspace import Workspace
from da_core.loop.repairs import Repairs
from da_core.loop.screening import Screened, Screening, offered_readings, screen


class State(NamedTuple):
    """All that a filter needs to go on. `scheme` is the first one, or its latest successor.

    `levels` holds what is known of unknown noise levels, which `advance` leaves alone.
    """

    time: float
    belief: Belief
    scheme: AnalysisScheme
    generator: Generator
    levels: Mapping[str, Any] = {}


@attrs.define(eq=False)
class Prediction:
    """The first half of a cycle: the belief at the readings' time, and what it expects of them."""

    belief: Belief
    expected: Expectation | None
    offered: NDArray[np.bool_] | None
    diagnostics: Outputs
    repairs: Repairs


@attrs.define(eq=False)
class Outcome:
    """What a cycle did, beside the state that it left."""

    forecast: Belief
    screened: Screened
    diagnostics: Outputs
    replaced: int
    log_likelihood: float
    hindsight: Hindsight | None
    expected: Expectation | None  # Of all sensors.
    fit: InnovationFit | None  # Of the readings that were used.
    tried: tuple[bytes, Array] | None  # A state that the scheme has run, and all its readings.


def advance(
    model: StateSpaceModel,
    state: State,
    observation: Observation,
    screening: Screening,
    workspace: Workspace | None = None,
) -> tuple[State, Outcome]:
    """One cycle. It draws from the state's generator, and changes nothing else."""
    prediction = predict(model, state, observation, screening)
    return analyse(prediction, state, observation, screening, workspace)


def predict(
    model: StateSpaceModel, state: State, observation: Observation, screening: Screening
) -> Prediction:
    """Move the belief to the observation's time, and ask what the sensors should read."""
    time, belief, scheme, rng, _ = state
    repairs = Repairs(model, belief.members.shape, rng)
    diagnostics: Outputs = {}
    if belief.notes is not None:  # A smoother keeps these members, which a model may change.
        belief = attrs.evolve(belief, members=belief.members.copy())
    if observation.time > time:
        belief = scheme.propagate(belief, model, time, observation.time, rng)
        diagnostics = belief.diagnostics
    belief, expected = repairs.valid(belief, model, "forecast"), None
    offered = offered_readings(observation, screening.withheld)
    if offered is None or not np.isnan(observation.values).all():
        belief, expected = repairs.readable(belief, scheme, observation, offered)
    return Prediction(belief, expected, offered, diagnostics, repairs)


def analyse(
    prediction: Prediction,
    state: State,
    observation: Observation,
    screening: Screening,
    workspace: Workspace | None = None,
) -> tuple[State, Outcome]:
    """Condition the prediction from `state` on the readings that pass the screening."""
    forecast, diagnostics, repairs = prediction.belief, prediction.diagnostics, prediction.repairs
    _, before, scheme, rng, levels = state
    screened = screen(observation, prediction.expected, prediction.offered, screening.reject)
    if (notes := before.notes) is not None:
        forecast = _noted(forecast, screened, notes)
    belief, log_likelihood, fit, tried = forecast, 0.0, None, None
    if screened.usable is not None:
        used, expected = screened.usable
        given, whole = screened.usable
        if scheme.sees_all_sensors and prediction.expected is not None:
            given, whole = screened.masked(observation), prediction.expected
        shown = given.in_filter(forecast.members, whole.members, repairs.model, workspace)
        belief = repairs.valid(scheme.condition(forecast, shown, whole, rng), scheme, "update")
        fit, known = belief.fit, belief.log_likelihood
        tried = shown.latest if used is observation else None
        if fit is None or fit is forecast.fit or len(fit.redundancies) != len(used.values):
            fit = innovation_fit(used.values, expected.mean, expected.deviations, used.noise)
        log_likelihood = fit.log_density if known is None else float(known)
        if screened.reweighting is not None:
            log_likelihood += screened.reweighting.log_density_change
        diagnostics = {**diagnostics, **belief.diagnostics} if diagnostics else belief.diagnostics
        scheme = scheme if belief.successor is None else belief.successor
    if (hindsight := belief.hindsight) is not None:
        screened = screened.in_hindsight(observation, hindsight)
        belief = attrs.evolve(belief, hindsight=None)
    outcome = Outcome(
        forecast,
        screened,
        diagnostics,
        repairs.replaced,
        log_likelihood,
        hindsight,
        prediction.expected,
        fit,
        tried,
    )
    return State(observation.time, belief, scheme, rng, levels), outcome


def _noted(forecast: Belief, screened: Screened, notes: dict[str, Any]) -> Belief:
    """Tell a smoother of the forecast and the readings, and let the scheme add to its notes."""
    notes["forecast"] = attrs.evolve(forecast, members=forecast.members.copy(), notes=None)
    if screened.usable is not None:
        notes["readings"] = screened.usable
    return attrs.evolve(forecast, notes=notes)
