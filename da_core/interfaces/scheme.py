"""The interface of an analysis scheme, which moves an ensemble towards the readings."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
from numpy.random import Generator

from da_core.arrays import Ensemble, Outputs, as_floats
from da_core.ensembles import centred
from da_core.errors import InputError
from da_core.interfaces.belief import Belief, Expectation
from da_core.interfaces.covariance import Prior
from da_core.interfaces.finding import Finding
from da_core.interfaces.link import Link
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen(eq=False, slots=False)  # With a dict it is quicker to make.
class Analysis:
    """What an update returns.

    Args:
        ensemble: The updated members.
        diagnostics: Numbers or arrays, which the result stores by name for each cycle.
        successor: The scheme for the next cycle, if this one adapts. It may differ only in fields
            that hold numbers or arrays, so that a checkpoint can store them.
    """

    ensemble: Ensemble
    diagnostics: Outputs = attrs.field(factory=dict)
    successor: "AnalysisScheme | None" = None


class AnalysisScheme(ABC):
    """Turns a forecast into an analysis. A scheme that needs only its members writes `update`.

    The filter drives every scheme in one way. It asks for a first belief by `begin`, or by
    `begin_from` if it has a prior. Then in each cycle it calls `propagate`, `expect` and
    `condition`. After `propagate` and `condition`, it replaces members that are not finite, and
    applies the model's `constrain`. Here the belief is the members, and `condition` calls `update`.

    Attributes:
        takes_unknowns: Whether it can estimate parameters that are appended to the state.
        learns_noise: Whether it finds the readings' noise for itself. Its last fit is then not
            judged against the stated noise, and `verdict_findings` has to judge it. An observation
            may then have no noise.
        sees_all_sensors: Whether `condition` gets all sensors, with NaN for each reading that is
            missing, withheld or rejected. It may then return a `Hindsight`, and use the
            observation's `workspace`.
        remedy: What to try if it goes astray with the right noise and prior, as a clause.
    """

    takes_unknowns: ClassVar[bool] = True
    learns_noise: ClassVar[bool] = False
    sees_all_sensors: ClassVar[bool] = False
    remedy: ClassVar[str] = "try the default scheme, or add process noise, inflation or members"

    @abstractmethod
    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        """The analysis. The filter passes finite members and at least one reading, none missing."""

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        """The belief that these members stand for."""
        return Belief(ensemble)

    def begin_from(self, prior: Prior, ensemble: Ensemble, rng: Generator) -> Belief:
        """The belief of a prior, from which `ensemble` was drawn. By default it is `begin`'s."""
        return self.begin(ensemble, rng)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        """The belief at time `stop`. By default each member is forecast, and `carried` is kept."""
        return Belief(model.forecast(belief.members, start, stop, rng), carried=belief.carried)

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        """What the sensors should read, withheld ones included. By default it is the members'."""
        readings = observation.predict(belief.members)
        return Expectation(*centred(readings), readings)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        """The belief after the readings, of which there is at least one and none is missing.

        `expected` is what `expect` gave for these sensors.
        """
        analysis = self.update(belief.members, observation, rng)
        if not isinstance(analysis, Analysis):
            raise InputError(
                f"{type(self).__name__}.update returned {type(analysis).__name__}. "
                "Return Analysis(ensemble)."
            )
        return Belief(analysis.ensemble, None, None, {}, analysis.diagnostics, analysis.successor)

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link | None:
        """What a smoother needs of the cycle between two analyses. `None` regresses on the members.

        Beside the scheme's own notes, `notes["forecast"]` is the belief before the readings, and
        `notes["readings"]` holds the observation and the expectation that `condition` got, if any.
        The filter first asks with no notes and the first belief twice, so that a refusal comes
        before the run.
        """
        return None

    def migrated(self, belief: Belief, version: int, rng: Generator) -> Belief:
        """The belief that a checkpoint of an earlier format `version` stored, in today's form.

        Version 1 stored only the members.
        """
        return belief if version > 1 else self.begin(belief.members, rng)

    def updates_unread(self, size: int) -> bool:
        """Whether, in a state of this size, it updates components that no sensor reads directly."""
        return True

    def final_outputs(self, belief: Belief) -> Outputs:
        """Variables with no `time`, from a finished run's last belief."""
        return {}

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        """Findings to add to the verdict of a finished run. `result` has its summary."""
        return ()


class BeliefScheme(AnalysisScheme):
    """A scheme that carries more than members, as a Kalman filter does. It writes `condition`."""

    @abstractmethod
    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        """The belief after the readings, of which there is at least one and none is missing."""

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link | None:
        """The default refuses, since the members may not stand for the belief."""
        raise InputError(
            f"smooth does not go with {type(self).__name__}, which has no `smoothing_link`. Remove "
            "smooth, or use another scheme, such as lowrank.hybrid or lowrank.kalman."
        )

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        """The members after one cycle's `condition`, outside a filter. No filter calls it."""
        observation.check_complete()
        belief = self.begin(as_floats(ensemble, "the ensemble"), rng)
        expected = self.expect(belief, observation)
        observation = observation.in_filter(belief.members, expected.members, observation.model)
        belief = self.condition(belief, observation, expected, rng)
        return Analysis(belief.members, belief.diagnostics, belief.successor)
