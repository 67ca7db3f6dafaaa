"""Running the loop on a state with unknowns appended, and showing its cycles without them."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from da_core.arrays import Array, Outputs
from da_core.errors import EllidaWarning, InputError
from da_core.interfaces.belief import Belief
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.outlook import Outlook
from da_core.interfaces.recorder import Cycle, Recorder
from da_core.interfaces.scheme import AnalysisScheme, BeliefScheme
from da_core.interfaces.variables import CORE_NAMES, Variable, variable
from da_core.loop.advance import Outcome, State, advance
from da_core.loop.screening import Screening
from da_core.outputs.derived import DerivedOutput
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.erosion import UncorrelatedNoise, has_repeatable_noise
from da_core.unknowns.estimates import Estimate
from da_core.unknowns.noise_levels import NoiseLevels, Placed
from da_core.unknowns.operator import AtEstimate
from da_core.unknowns.varied import Varied

_BRANCHES = "branch_mean", "branch_spread"


class Estimation:
    """The loop's body for a run with unknowns. Parameters are further components of the members."""

    first_scheme: AnalysisScheme

    def __init__(self, problem: Augmentation, recorders: Sequence[Recorder]) -> None:
        self.problem, self.size = problem, problem.appendix.size
        self._levels = NoiseLevels(problem) if problem.levels else None
        self._has_constants = any(not each.unknown.drift for each in problem.parameters)
        self._is_noisy: bool | None = None
        self._recorders = [_following(each, problem) for each in recorders]
        for each in problem.estimates:
            if taken := {f"{each.name}_mean", f"{each.name}_spread"} & CORE_NAMES:
                raise InputError(f"unknowns.{each.name}: results have {min(taken)}. Rename it.")

    def appended(self, state: State) -> State:
        """A state of bare members, with draws from the unknowns' priors."""
        problem, ensemble, scheme = self.problem, state.belief.members, state.scheme
        count, name = len(problem.appendix.centre), type(scheme).__name__
        if problem.unread and not scheme.updates_unread(self.size + count):
            raise InputError(
                f"unknowns.{problem.unread[0]}: no sensor reads it directly, and with these "
                f"settings {name} never updates such a number. Use lowrank.kalman, the default "
                'lowrank.hybrid or enkf.etkf, or give lowrank.lrenkf whitening = "ensemble".'
            )
        if not isinstance(scheme, BeliefScheme) and count >= len(ensemble):
            text = (
                f"{len(ensemble)} members cannot span {count} unknown parameters, so their spreads "
                "may be far too small. Add members, or use lowrank.kalman."
            )
            warnings.warn(text, EllidaWarning, stacklevel=2)
        if count:
            ensemble = problem.appendix.appended(ensemble, state.generator)
        self.first_scheme = problem.scheme(scheme)
        return State(state.time, Belief(ensemble), self.first_scheme, state.generator)

    def with_levels(self, state: State) -> State:
        """A state with its first belief, and with the priors of the unknown noise levels."""
        return (
            state
            if self._levels is None
            else state._replace(levels=self._levels.begin(state.belief))
        )

    def model(self, state: State) -> StateSpaceModel:
        """The model that moves this state's members."""
        if self._levels is None:
            return self.problem.model({})
        return self._levels.model(state.levels["used"])

    def advance(
        self, state: State, observation: Observation, screening: Screening, placed: Placed
    ) -> tuple[State, Outcome]:
        """One cycle, by the loop's own `advance`."""
        if self.problem.parameters:
            operator = self.problem.sensors(observation)
            observation = Observation(
                observation.time, observation.values, operator, observation.noise
            )
        if self._has_constants and state.belief.spread is None:
            placed = self._without_erosion(placed, state, observation.time)
        if self._levels is None:
            model, observation = placed(self.model(state), observation)
            return advance(model, state, observation, screening)
        return self._levels.advance(state, observation, screening, placed)

    def _without_erosion(self, placed: Placed, state: State, time: float) -> Placed:
        """`placed`, with a model whose noise does not wear down an ensemble's parameters."""
        if self._is_noisy is None and time > state.time:
            first = state.belief.members[0]
            self._is_noisy = has_repeatable_noise(self.model(state), first, state.time, time)

        def with_uncorrelated_noise(
            model: StateSpaceModel, observation: Observation
        ) -> tuple[StateSpaceModel, Observation]:
            model, observation = placed(model, observation)
            return UncorrelatedNoise(model), observation

        return with_uncorrelated_noise if self._is_noisy else placed

    def shown(
        self, observation: Observation, state: State, outcome: Outcome
    ) -> tuple[Observation, Belief, Outcome]:
        """A cycle in the model's own state, with the estimates among its diagnostics."""
        belief, size, operator = state.belief, self.size, observation.operator
        mean, spread = belief.moments()[0]
        noise, estimates = observation.noise, dict[str, Any]()
        if self._levels is not None:
            noise = self._levels.noise(noise, state.levels["used"])
            for each, *factors in self._levels.estimates(state.levels):
                estimates |= _level(each, observation, *factors)
        diagnostics = outcome.diagnostics
        if self.problem.parameters:
            whole = self.problem.sensors(observation)
            operator = AtEstimate(operator, whole, (belief.members, outcome.forecast.members), mean)
            estimates |= self.parameters(belief, mean, spread, observation)
            estimates |= self._of_branches(diagnostics)
            diagnostics = {name: self._cut(name, x) for name, x in diagnostics.items()}
            belief = Belief(belief.members[:, :size].copy(), mean[:size], spread[:size])
            outcome = attrs.evolve(
                outcome, forecast=Belief(outcome.forecast.members[:, :size].copy())
            )
        if taken := estimates.keys() & diagnostics.keys():
            raise InputError(f"the scheme records {min(taken)} too. Give the unknown another name.")
        parts = observation.time, observation.values, operator, noise, observation.references
        return (
            Observation(*parts),
            belief,
            attrs.evolve(outcome, diagnostics={**diagnostics, **estimates}),
        )

    def parameters(
        self, belief: Belief, mean: Array, spread: Array, observation: Observation
    ) -> Iterator[tuple[str, Any]]:
        """`NAME_mean` and `NAME_spread` of each parameter, from the moments of a whole belief."""
        size, whole = self.size, self.problem.sensors(observation)
        for each in self.problem.parameters:
            bounds, columns = each.bounds, each.bounds.columns
            if belief.spread is None and not bounds.is_open:
                values = bounds.values(belief.members[:, size:][:, columns])
                pair = values.mean(axis=0), values.std(axis=0, ddof=1)
            else:
                pair = bounds.moments(mean[size:][columns], spread[size:][columns])
            if each.sensors and each.mean.ndim:
                if (found := whole.offsets if each.kind == "offset" else whole.gains) is not None:
                    yield from _named(
                        each, ("sensor",), *(x[found.columns - columns.start] for x in pair)
                    )
            else:
                yield from _named(each, None, *(x.reshape(each.mean.shape) for x in pair))

    def smoothed(self, means: Array, spreads: Array) -> Iterator[tuple[str, Variable]]:
        """`NAME_smoothed_mean` and its spread, from whole moments with a row for each cycle."""
        for each in self.problem.parameters:
            shape = each.mean.shape
            dims = [f"{each.name}_dim_{axis}" for axis in range(len(shape))]
            over = ("time", "sensor") if each.sensors and shape else ("time", *dims)
            own = (x[:, self.size :][:, each.bounds.columns].ravel() for x in (means, spreads))
            for word, values in zip(("mean", "spread"), each.bounds.moments(*own), strict=True):
                yield f"{each.name}_smoothed_{word}", Variable(over, values.reshape(-1, *shape))

    def recorders(self, state: State) -> tuple[Recorder, ...]:
        """Those that hold a parameter, such as a flow's, are built again with its estimate."""
        return tuple(
            x.rebuilt(self._values(state)) if isinstance(x, Varied) else x for x in self._recorders
        )

    def _values(self, state: State) -> Array:
        return np.ravel(self.problem.appendix.split(state.belief.moments()[0][:1])[1])

    def _of_branches(self, diagnostics: Outputs) -> Iterator[tuple[str, Any]]:
        """Each single parameter in each rival explanation, if the scheme records any."""
        for each in self.problem.parameters if diagnostics.keys() >= {*_BRANCHES} else ():
            if not each.mean.ndim:
                column = self.size + each.bounds.columns.start
                own = (variable(x, diagnostics[x]).values[:, column] for x in _BRANCHES)
                for name, values in zip(_BRANCHES, each.bounds.moments(*own), strict=True):
                    yield name.replace("_", f"_{each.name}_"), (("branch",), values)

    def _cut(self, name: str, output: Any) -> Any:
        """A scheme's diagnostic, without the parameters along its dimension `state`."""
        if not isinstance(output, tuple):
            return output
        dims, values = variable(name, output)
        return dims, values[tuple(slice(self.size if dim == "state" else None) for dim in dims)]


def _following(recorder: Recorder, problem: Augmentation) -> Recorder | Varied:
    """A recorder, as it must be if it holds a parameter."""
    if not isinstance(recorder, DerivedOutput):
        varied = problem.varied(recorder)
        return varied if varied.columns else recorder
    if recorder.true_operator is None and problem.operator(recorder.operator).varied.columns:
        return _WithoutTruth(recorder)
    return recorder


@attrs.frozen(eq=False)
class _WithoutTruth(Recorder):
    """An output that depends on a parameter, whose true value a true state does not tell."""

    output: DerivedOutput

    def record(self, cycle: Cycle) -> Outputs:
        return self.output.record(attrs.evolve(cycle, truth=None))


@attrs.frozen(eq=False)
class OwnOutlook(Outlook):
    """The outlook of a state with parameters appended, for operators of the model's own state."""

    whole: Outlook
    problem: Augmentation
    time: float = attrs.field(init=False, default=attrs.Factory(lambda x: x.whole.time, True))
    interval: float | None = attrs.field(
        init=False, default=attrs.Factory(lambda x: x.whole.interval, True)
    )

    def state(self) -> tuple[Array, Array]:
        (mean, spread), size = self.whole.state(), self.problem.appendix.size
        return mean[:size], spread[:size]

    def read(self, operator: ObservationOperator) -> tuple[Array, Array]:
        if isinstance(operator, AtEstimate):
            return self.whole.read(operator.whole)
        return self.whole.read(self.problem.operator(operator))

    def ahead(self, lead: float, step: float | None = None) -> Outlook:
        return OwnOutlook(self.whole.ahead(lead, step), self.problem)


def _named(
    estimate: Estimate, dims: tuple[str, ...] | None, mean: Array, spread: Array
) -> Iterator[tuple[str, Any]]:
    dims = dims or tuple(f"{estimate.name}_dim_{axis}" for axis in range(np.ndim(mean)))
    for word, values in (("mean", mean), ("spread", spread)):
        yield f"{estimate.name}_{word}", (dims, values) if dims else float(values)


def _level(
    estimate: Estimate, observation: Observation, mean: float, spread: float
) -> Iterator[tuple[str, Any]]:
    """A noise level, from the mean and the spread of its factor on the stated one."""
    stated, dims, now = estimate.stated, None, observation.noise.std
    if estimate.kind == "sensor noise" and stated.ndim:
        stated, dims = now + 0 * observation.values, ("sensor",)
    elif estimate.kind == "sensor noise" and not now.ndim:
        stated = now
    return _named(estimate, dims, stated * mean, stated * spread)
