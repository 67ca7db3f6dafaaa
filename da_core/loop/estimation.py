"""Running the loop on a state with unknowns appended, and showing its cycles without them."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.errors import EllidaWarning, FilterError, InputError
from da_core.interfaces.belief import Belief
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.observation import Observation
from da_core.interfaces.operator import ObservationOperator
from da_core.interfaces.outlook import Outlook
from da_core.interfaces.recorder import Recorder
from da_core.interfaces.scheme import AnalysisScheme
from da_core.loop import members
from da_core.loop.advance import Outcome, State
from da_core.loop.blocks import CORE_NAMES, Variable, variable
from da_core.loop.plain import Plain, driven, given
from da_core.loop.unread import ignores_unread
from da_core.outputs.derived import DerivedOutput
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.augmented import AtEstimate
from da_core.unknowns.estimates import Estimate
from da_core.unknowns.levels import Level, UncertainNoise, scored

_NUDGE = 0.05  # Of a process noise's logarithm, between the filter and its twin.


class Estimation:
    """The loop's body for a run with unknowns.

    Parameters are further components of the members. Noise levels are in the state's `levels`, by
    name: a `Level`, and for a process noise the belief of a twin filter with a little more of it.
    """

    first_scheme: AnalysisScheme

    def __init__(self, problem: Augmentation, recorders: Sequence[Recorder]) -> None:
        self.problem, self.size = problem, problem.appendix.size
        self._process = [each for each in problem.levels if each.kind == "process noise"]
        self._sensor = next((x for x in problem.levels if x.kind == "sensor noise"), None)
        self._recorders = [
            None if isinstance(each, DerivedOutput) else problem.varied(each) for each in recorders
        ]
        for each in problem.estimates:
            if taken := {f"{each.name}_mean", f"{each.name}_spread"} & CORE_NAMES:
                raise InputError(f"unknowns.{each.name}: results have {min(taken)}. Rename it.")

    def begin(self, state: State) -> State:
        """The first state, with the unknowns' priors."""
        problem, ensemble, scheme = self.problem, state.belief.members, given(state.scheme)
        count, name = len(problem.appendix.centre), type(scheme).__name__
        if problem.unread and ignores_unread(scheme, problem, len(ensemble)):
            raise InputError(
                f"unknowns.{problem.unread[0]}: no sensor reads it directly, and with these "
                f"settings {name} never updates such a number. Use lowrank.kalman, the default "
                'lowrank.hybrid or enkf.etkf, or give lowrank.lrenkf whitening = "ensemble".'
            )
        if isinstance(state.scheme, Plain) and count >= len(ensemble):
            text = (
                f"{len(ensemble)} members cannot span {count} unknown parameters, so their spreads "
                "may be far too small. Add members, or use lowrank.kalman."
            )
            warnings.warn(text, EllidaWarning, stacklevel=2)
        if count:
            ensemble = problem.appendix.appended(ensemble, state.generator)
        levels = {each.name: {"level": list(each.first_level())} for each in problem.levels}
        for each in self._process:
            levels[each.name]["twin"] = _stored(Belief(ensemble.copy()))
        self.first_scheme = problem.scheme(scheme)
        return State(
            state.time, Belief(ensemble), driven(self.first_scheme), state.generator, levels
        )

    def model(self, state: State, nudged: str | None = None) -> StateSpaceModel:
        """The model that moves this state's members."""
        logs = {x.name: state.levels[x.name]["level"][0] for x in self._process}
        return self.problem.model(
            logs if nudged is None else logs | {nudged: logs[nudged] + _NUDGE}
        )

    def advance(
        self,
        advance: Callable[..., tuple[State, Outcome]],
        state: State,
        observation: Observation,
        withheld: NDArray[np.bool_] | None,
        reject: float | None,
    ) -> tuple[State, Outcome]:
        """One cycle, by the loop's own `advance`."""
        levels = {x.name: _drifted(x, state, observation.time) for x in self.problem.levels}
        noise = observation.noise
        if (sensor := self._sensor) is not None:
            noise = UncertainNoise(noise, levels[sensor.name], sensor.limits())
        operator = observation.operator
        if self.problem.parameters:
            operator = self.problem.sensors(observation)
        seen = Observation(observation.time, observation.values, operator, noise)
        generators = [copy.deepcopy(state.generator) for _ in self._process]
        after, outcome = advance(self.model(state), state, seen, withheld, reject)
        if not levels:
            return after, outcome

        usable, twins = outcome.screened.usable, dict[str, Any]()
        if sensor is not None and usable is not None:
            levels[sensor.name] = usable[0].noise.level  # type: ignore[attr-defined]
        used = Observation(seen.time, seen.values * np.nan, operator, noise)
        used = used if usable is None else usable[0]
        for each, generator in zip(self._process, generators, strict=True):
            name, belief = each.name, Belief(**state.levels[each.name]["twin"])
            twin = State(state.time, belief, state.scheme, generator)
            try:
                twin, seen_by_twin = advance(self.model(state, name), twin, used, None, None)
            except FilterError:  # It starts again from the filter's own belief.
                twins[name] = {"twin": copy.deepcopy(_stored(after.belief))}
                continue
            twins[name] = {"twin": _stored(twin.belief)}
            if usable is not None and (other := seen_by_twin.screened.usable) is not None:
                both = usable[1], other[1]
                levels[name] = scored(levels[name], used, both, _NUDGE, each.limits())
        stored = {name: {"level": list(x), **twins.get(name, {})} for name, x in levels.items()}
        return after._replace(levels=stored), outcome

    def shown(
        self, observation: Observation, state: State, outcome: Outcome
    ) -> tuple[Observation, Belief, Outcome]:
        """A cycle in the model's own state, with the estimates among its diagnostics."""
        belief, size, operator = state.belief, self.size, observation.operator
        mean, spread = members.moments(belief)[0]
        noise = observation.noise
        if (sensor := self._sensor) is not None:
            noise = UncertainNoise(noise, Level(*state.levels[sensor.name]["level"]), (0, 0))
        estimates = dict(self._levels(state, observation))
        diagnostics = outcome.diagnostics
        if self.problem.parameters:
            whole = self.problem.sensors(observation)
            operator = AtEstimate(operator, whole, (belief.members, outcome.forecast.members), mean)
            estimates |= self.parameters(belief, mean, spread, observation)
            diagnostics = {name: self._cut(name, x) for name, x in diagnostics.items()}
            belief = Belief(belief.members[:, :size].copy(), mean[:size], spread[:size])
            outcome = outcome._replace(forecast=Belief(outcome.forecast.members[:, :size].copy()))
        if taken := estimates.keys() & diagnostics.keys():
            raise InputError(f"the scheme records {min(taken)} too. Give the unknown another name.")
        parts = observation.time, observation.values, operator, noise, observation.references
        return (
            Observation(*parts),
            belief,
            outcome._replace(diagnostics={**diagnostics, **estimates}),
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

    def recorders(self, recorders: tuple[Recorder, ...], state: State) -> tuple[Recorder, ...]:
        """Those that hold a parameter, such as a flow's, are built again with its estimate."""
        if not any(varied is not None and varied.columns for varied in self._recorders):
            return recorders
        values = self.problem.appendix.split(members.moments(state.belief)[0][:1])[1][0]
        return tuple(
            varied.rebuilt(values) if varied is not None and varied.columns else recorder
            for recorder, varied in zip(recorders, self._recorders, strict=True)
        )

    def _levels(self, state: State, observation: Observation) -> Iterator[tuple[str, Any]]:
        for each in self.problem.levels:
            level, stated, dims = Level(*state.levels[each.name]["level"]), each.stated, None
            if each is self._sensor and stated.ndim:
                stated, dims = observation.noise.std + 0 * observation.values, ("sensor",)
            elif each is self._sensor and not observation.noise.std.ndim:
                stated = observation.noise.std
            value = stated * math.exp(level.log)
            yield from _named(each, dims, value, value * math.sqrt(level.variance))

    def _cut(self, name: str, output: Any) -> Any:
        """A scheme's diagnostic, without the parameters along its dimension `state`."""
        if not isinstance(output, tuple):
            return output
        dims, values = variable(name, output)
        return dims, values[tuple(slice(self.size if dim == "state" else None) for dim in dims)]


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


def _drifted(estimate: Estimate, state: State, time: float) -> Level:
    level = Level(*state.levels[estimate.name]["level"])
    if not (drift := estimate.unknown.drift):
        return level
    return level.drifted((drift / estimate.mean.max()) ** 2 * (time - state.time))


def _stored(belief: Belief) -> dict[str, Any]:
    kept = {"members": belief.members, "mean": belief.mean, "spread": belief.spread}
    return kept | {"carried": dict(belief.carried)}
