"""The scheme `inverse.tracker`: many frames of a field, under one operator."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Array,
    Belief,
    BeliefScheme,
    Ensemble,
    Expectation,
    Finding,
    GaussianNoise,
    Hindsight,
    InputError,
    Link,
    Observation,
    Prior,
    StateSpaceModel,
    UnstatedNoise,
    fields,
)
from da_core.algebra import InnovationCovariance, condition, squares
from da_plugins.inverse import static
from da_plugins.inverse.description import Field
from da_plugins.inverse.statement import dof_of, field_of
from da_plugins.inverse.tracking.findings import findings
from da_plugins.inverse.tracking.linearization import Linearization, prior_with
from da_plugins.inverse.tracking.sample import Frame
from da_plugins.inverse.tracking.track import Signal, Track

if TYPE_CHECKING:
    import xarray as xr

_REMEMBERED = 4  # operators


@attrs.frozen(eq=False)
class Tracker(BeliefScheme):
    """Follows a field through many frames of one operator that is nearly linear.

    From the frames so far it learns the prior's variances, the errors that the operator declares,
    each reading's noise, and how fast the field changes. A reading that the others contradict
    loses weight. It brings its own dynamics, so the model must be static.

    Args:
        prior: The field's distribution at any one time: a `FieldPrior`, whose size and lengths
            are learnt unless they are stated, or a Gaussian prior. The operator is linearized
            once, at its mean.
    """

    prior: Prior = attrs.field(validator=fields.instance(Prior))

    takes_unknowns: ClassVar[bool] = False
    learns_noise: ClassVar[bool] = True
    sees_all_sensors: ClassVar[bool] = True
    remedy: ClassVar[str] = "check where the sensors are, and what the readings are taken against"
    # It starts from its own prior and learns the noise, so it is not the check's Kalman filter.
    check_tolerance: ClassVar[float] = math.inf

    def __attrs_post_init__(self) -> None:
        field = self._field
        if field.bounds is not None or field.known is not None or field.is_sharp:
            raise InputError("Tracker takes no bounds, known values or edges. Remove them.")

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        mean = self._field.mean
        return Belief(static.checked_members(self, ensemble, len(mean)), mean)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        static.check_model(self, model)
        if belief.spread is None:
            return Belief(belief.members, belief.mean)
        if belief.notes is not None:
            belief.notes["has_moved"] = True
        track = Track.of(belief.carried).moved(stop - start)
        variances = track.kept**2 * belief.spread**2 + (1 - track.kept**2) * track.model.variances
        return self._belief(track, variances, rng)

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        if not belief.carried or belief.mean is None:
            return super().expect(belief, observation)
        track = Track.of(belief.carried)
        (mean, root), model = track.signal, track.model
        if (linear := self._own(track, observation)) is not None:
            return Expectation(linear.origin + mean, root)
        slopes = observation.operator.jacobian(belief.mean[None], observation.time)[0]
        through = model.image @ slopes.T
        prior = prior_with(self._field, track.variances.logs).gram(slopes)
        unseen, axes = np.linalg.eigh(prior - through.T @ model.signal @ through)
        deviations = np.vstack([root @ through, (axes * np.sqrt(np.maximum(unseen, 0))).T])
        return Expectation(observation.predict(belief.mean[None])[0], deviations)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        linear = self._linearized(observation)
        if belief.carried:
            track = Track.of(belief.carried)
        else:
            track = Track.begun(linear, len(belief.members), rng)
        if self._own(track, observation) is None:
            raise InputError(
                f"Tracker follows one operator, but the observation at time {observation.time:g} "
                "has another. Give every frame all sensors, with NaN for a missing reading."
            )
        frame = _frame(observation, linear)
        track, screened = track.learnt(linear, frame, rng)
        (mean, root), model, rows = track.signal, track.model, frame.rows
        if belief.notes is not None:
            belief.notes["ahead"] = track.signal
        noise = model.noise + model.excess + frame.stated
        std = np.sqrt(noise + screened.excess)
        innovation = (frame.values - mean)[rows] / std[rows]
        step, root = condition(root, root[:, rows] / std[rows], innovation)
        mean = mean + step
        bend, nonlinearity = linear.bend(observation, mean @ model.image, model.image)
        last = np.where(np.isnan(frame.values) | (screened.excess > 0), mean, frame.values)
        track = track._replace(signal=Signal(mean, root), elapsed=0.0, last=last, bend=bend)
        by_others, variances = linear.origin + mean, squares(root)
        by_others[rows] = observation.values[rows] - screened.errors
        variances[rows] = np.maximum(screened.variances, 0)
        left_out = Expectation(by_others, np.sqrt(variances)[None])
        return attrs.evolve(
            self._belief(track, model.unseen + squares(root @ model.image), rng),
            fit=screened.fit,
            hindsight=Hindsight(linear.origin + mean, left_out, GaussianNoise(std)),
            diagnostics={
                "noise_std": ("sensor", np.sqrt(noise)),
                "weight": ("sensor", screened.weights),
                "correlation_time": track.variances.memory,
                "nonlinearity": nonlinearity,
            },
        )

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        if not before.carried:
            later, size = len(after.carried.get("last", ())), before.members.shape[1]
            return Link(np.empty((0, size)), np.empty(0), np.empty((later, 0)), np.empty((0, 0)))
        old, new = Track.of(before.carried), Track.of(after.carried)
        ahead, root = notes.get("ahead", new.signal), old.signal.root
        kept = new.kept if "has_moved" in notes else 1.0
        back = kept * InnovationCovariance.of(ahead.root.T @ ahead.root, 0.0).solve(root).T
        gain = new.signal.root @ back
        loss = kept * root @ back - gain.T @ gain
        return Link(root @ old.model.image, (new.signal.mean - ahead.mean) @ back, gain, loss)

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        return findings(result)

    @cached_property
    def _field(self) -> Field:
        return field_of(self.prior, np.random.default_rng(0))

    @cached_property
    def _known(self) -> list[tuple[object, Linearization]]:
        """The latest operators. It only saves work: a result is the same without it."""
        return []

    def _linearized(self, observation: Observation) -> Linearization:
        for operator, linear in self._known:
            if operator is observation.operator:
                return linear
        linear = Linearization.of(observation.operator, self._field)
        self._known[:] = [(observation.operator, linear), *self._known[: _REMEMBERED - 1]]
        return linear

    def _own(self, track: Track, observation: Observation) -> Linearization | None:
        """The linearization, if these are the frames' sensors and not a derived output's."""
        if len(observation.values) != len(track.last):
            return None
        linear = self._linearized(observation)
        return linear if np.allclose(linear.mark, track.mark, 1e-6, 0) else None

    def _belief(self, track: Track, variances: Array, rng: Generator) -> Belief:
        (signal, root), model = track.signal, track.model
        mean = self._field.mean + signal @ model.image + track.bend
        seen = rng.standard_normal((len(model.draws), len(root))) @ root @ model.image
        return Belief(mean + model.draws + seen, mean, np.sqrt(variances), track.stored())


def _frame(observation: Observation, linear: Linearization) -> Frame:
    noise, values = observation.noise, observation.values
    if noise.cov is not None:
        raise InputError("Tracker takes no correlated noise. Give noise_std, or leave it out.")
    if dof_of(observation) is not None:
        raise InputError(
            "Tracker weighs outliers itself. Remove heavy_tails, or use GaussianNoise."
        )
    stated = np.zeros(len(values)) + (0.0 if isinstance(noise, UnstatedNoise) else noise.std**2)
    is_saturated = (values <= linear.limits[0]) | (values >= linear.limits[1])
    return Frame(values - linear.origin, stated, is_saturated)
