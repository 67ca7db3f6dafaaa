"""What a filter believes about the state, and the kind of scheme that carries more than members."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, Outputs, as_floats
from da_core.errors import InputError
from da_core.interfaces.link import Link
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.scheme import Analysis, AnalysisScheme


@attrs.define(eq=False)
class Belief:
    """The members, and whatever else a scheme knows of the state. Treat one as a frozen value.

    Args:
        members: The ensemble, (members, state). Its shape stays the same throughout a run.
        mean: The estimate, if it is not the members' mean.
        spread: Its standard deviations, if they are not the members'.
        carried: What the scheme needs in the next cycle, such as a covariance's root. So that a
            checkpoint can store it, it holds only numbers, arrays, and lists and dicts of them.
        diagnostics: Numbers or arrays about the step that led here, for the result.
        successor: The scheme for the next cycle, if this one adapts. See `Analysis`.
        log_likelihood: That of the readings which `condition` took, if the scheme knows it better
            than its expectation's `log_density` does.
        notes: In a run that smooths, the filter sets this for `propagate` and `condition`. They may
            put in it what `smoothing_link` will need.
    """

    members: Ensemble
    mean: Array | None = None
    spread: Array | None = None
    carried: Mapping[str, Any] = attrs.field(factory=dict)
    diagnostics: Outputs = attrs.field(factory=dict)
    successor: AnalysisScheme | None = None
    log_likelihood: float | None = None
    notes: dict[str, Any] | None = None


@attrs.define(eq=False)
class Expectation:
    """The readings that a belief expects, free of noise.

    Args:
        mean: Their mean, (sensors,).
        deviations: Rows D, where DᵀD is their covariance: (any number, sensors).
        members: Each member's readings, (members, sensors), if they were computed.
    """

    mean: Array
    deviations: Array
    members: Array | None = None

    def select(self, sensors: NDArray[np.intp]) -> "Expectation":
        """The expectation of the sensors with these indices."""
        members = None if self.members is None else self.members.take(sensors, axis=1)
        return Expectation(self.mean[sensors], self.deviations.take(sensors, axis=1), members)


class BeliefScheme(AnalysisScheme):
    """A scheme that also moves its belief through the model, as a Kalman filter does.

    In each cycle the filter calls `propagate`, `expect` and `condition`, and only the last is
    required. After `propagate` and `condition`, it replaces members that are not finite, and
    applies the model's `constrain` to the members and to the mean.

    A subclass that overrides `update` but not `condition` is run through `update` alone.
    """

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        """The belief that these members stand for. The filter asks while it carries nothing."""
        return Belief(ensemble)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        """The belief at time `stop`. By default each member is forecast, and `carried` is kept."""
        return Belief(model.forecast(belief.members, start, stop, rng), carried=belief.carried)

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        """What the sensors should read, withheld ones included. By default it is the members'."""
        readings = observation.predict(belief.members)
        with np.errstate(invalid="ignore", over="ignore"):
            mean = readings[0] + (readings - readings[0]).mean(axis=0)
            return Expectation(mean, (readings - mean) / (len(readings) - 1) ** 0.5, readings)

    @abstractmethod
    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        """The belief after the readings, of which there is at least one and none is missing.

        `expected` is what `expect` gave for these sensors.
        """

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        """What a smoother needs of the cycle between two analyses.

        Beside the scheme's own notes, `notes["forecast"]` is the belief before the readings, and
        `notes["readings"]` holds the observation and the expectation that `condition` got, if any.
        The filter first asks with no notes and the first belief twice, so that a refusal comes
        before the run. The default refuses; `da_core.algebra.regression_link` suits many schemes.
        """
        raise InputError(
            f"smooth does not go with {type(self).__name__}, which has no `smoothing_link`. Remove "
            "smooth, or use another scheme, such as lowrank.hybrid or lowrank.kalman."
        )

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        """One analysis outside a filter, of the belief that `begin` gives."""
        belief = self.begin(as_floats(ensemble, "the ensemble"), rng)
        belief = self.condition(belief, observation, self.expect(belief, observation), rng)
        return Analysis(belief.members, belief.diagnostics, belief.successor)
