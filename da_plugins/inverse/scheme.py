"""The scheme `inverse.invert`: one observation of a state that does not change."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from attrs.validators import optional
from numpy.random import Generator

from da_core import (
    Array,
    Belief,
    BeliefScheme,
    Ensemble,
    Expectation,
    Finding,
    InputError,
    Observation,
    Outputs,
    Prior,
    StateSpaceModel,
    Workspace,
    fields,
    jacobian_runs,
)
from da_plugins.inverse import statement, static
from da_plugins.inverse.description import Errors, Field
from da_plugins.inverse.diagnostics import diagnostics
from da_plugins.inverse.estimate import Estimate, estimate, hindsight
from da_plugins.inverse.findings import findings
from da_plugins.inverse.fitting import Fit, fit
from da_plugins.inverse.forward import Forward
from da_plugins.inverse.gaussian_check import check_gaussian
from da_plugins.inverse.modes import modes

if TYPE_CHECKING:
    import xarray as xr

_CHAIN_DIMS = {
    "draws": ("chain", "draw", "state"),
    "effective_size": ("state",),
    "r_hat": ("state",),
    "divergent": (),
}


@attrs.define(eq=False)
class PriorBelief(Belief):
    """The belief before the readings. `prior` is `None` if only the members are known."""

    prior: Prior | None = None


@attrs.frozen(eq=False)
class Invert(BeliefScheme):
    """The posterior of a static state, from one observation. It learns what is not stated.

    It iterates to the mode, and tests the Gaussian about it. See `invert`.

    Args:
        max_runs: A cap on all runs of the operator. Those that the fit leaves go to sampling.
        outliers: Whether a reading that the others contradict loses weight.
        iterations: The most Gauss-Newton steps.
        seed: That of its draws, in place of the run's.
    """

    max_runs: int | None = attrs.field(default=None, validator=optional(fields.count(at_least=1)))
    outliers: bool = attrs.field(default=True, validator=fields.flag())
    iterations: int = attrs.field(default=60, validator=fields.count(at_least=1))
    seed: int | None = attrs.field(default=None, validator=optional(fields.count()))

    takes_unknowns: ClassVar[bool] = False
    learns_noise: ClassVar[bool] = True
    sees_all_sensors: ClassVar[bool] = True
    remedy: ClassVar[str] = "check the readings' order and unit, and the operator"

    def describe(self, prior: Prior, observation: Observation) -> tuple[Field, Errors]:
        """The problem as `fit` takes it. An application may override this."""
        field = statement.field_of(prior, np.random.default_rng(self.seed or 0))
        return field, statement.errors_of(observation, self.outliers)

    def outputs(self, found: Fit) -> Outputs:
        """Further variables for the result. An application may override this."""
        return {}

    def begin(self, ensemble: Ensemble, rng: Generator) -> Belief:
        return PriorBelief(ensemble)

    def begin_from(self, prior: Prior, ensemble: Ensemble, rng: Generator) -> Belief:
        return PriorBelief(ensemble, prior=prior)

    def propagate(
        self, belief: Belief, model: StateSpaceModel, start: float, stop: float, rng: Generator
    ) -> Belief:
        static.check_model(self, model)
        return attrs.evolve(belief, diagnostics={})

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        """Before the fit it spends no run on this, and expects anything."""
        if not isinstance(belief, PriorBelief):
            return super().expect(belief, observation)
        return static.anything(observation)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        if not isinstance(belief, PriorBelief):
            raise InputError(
                f"{type(self).__name__} takes one observation, but there is another at time "
                f"{observation.time:g}. Put all readings in one, or use the scheme lowrank.hybrid."
            )
        rng = rng if self.seed is None else np.random.default_rng(self.seed)
        workspace = observation.workspace
        if belief.prior is None:
            field = statement.field_of_draws(belief.members)
            errors = statement.errors_of(observation, self.outliers)
        else:
            field, errors = self.describe(belief.prior, observation)
        errors = statement.as_asked(errors, observation)
        forward = self._forward(observation, workspace, field)
        found = fit(forward, field, errors, observation.values, rng, iterations=self.iterations)
        test = check_gaussian(found, rng)
        rivals = None if test.is_exact else modes(found, errors, rng)
        if rivals is not None and rivals.best is not found:
            found, test = rivals.best, check_gaussian(rivals.best, rng)
        answer = estimate(found, test, len(belief.members), workspace, rng)
        if field.bounds is not None and not answer.chains:
            answer = self._at_mean(answer, found)
        outputs: dict[str, Any] = diagnostics(found, test) | {"runs": forward.runs}
        if rivals is not None and len(rivals.others):
            outputs["other_modes"] = rivals.missed(answer.members)
        outputs["predicted_spread"] = "sensor", np.sqrt(answer.reading_variance)
        carried = answer.chains | _points([belief.prior, workspace.operator], len(answer.mean))
        return Belief(
            *(answer.members, answer.mean, answer.spread, carried),
            diagnostics=outputs | dict(self.outputs(found)),
            log_likelihood=found.log_evidence,
            hindsight=hindsight(found, answer, errors.reject),
        )

    def final_outputs(self, belief: Belief) -> Outputs:
        dims = _CHAIN_DIMS | {"points": ("state", "axis")}
        return {name: (dims[name], belief.carried[name]) for name in dims if name in belief.carried}

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        return findings(result)

    def _forward(self, observation: Observation, workspace: Workspace, field: Field) -> Forward:
        operator, most = observation.operator, self.max_runs
        if most is not None and jacobian_runs(operator, 1, len(field.mean)) is not None:
            # Workers round a Jacobian in their own way, and the chains would magnify that.
            operator = workspace.operator
        if most is not None and field.bounds is not None:
            most -= 1
        return Forward(operator, observation.time, max_runs=most)

    def _at_mean(self, answer: Estimate, found: Fit) -> Estimate:
        """Within bounds the mean is not the mode, so it gets the run that was held back."""
        forward = found.problem.forward
        forward.max_runs = self.max_runs
        readings: Array = forward.observe(answer.mean[None], found.problem.readings)[0]
        is_read = np.isfinite(readings[found.problem.fitted_readings]).all()
        return answer._replace(predicted=readings + found.shared) if is_read else answer


def _points(owners: Iterable[object], size: int) -> dict[str, Array]:
    """The place of each component, for the pictures, if the prior or the operator has `points`."""
    for owner in owners:
        points = getattr(owner, "points", None)
        if isinstance(points, np.ndarray) and points.shape in [(size, 1), (size, 2), (size, 3)]:
            return {"points": points}
    return {}
