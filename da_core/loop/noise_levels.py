"""Learning unknown noise levels as the loop runs."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.errors import FilterError
from da_core.interfaces.adaptive_noise import AdaptiveNoise, SettledNoise, StudentNoise, scaled
from da_core.interfaces.belief import Belief, Expectation
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.loop.advance import Outcome, State
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.estimates import Estimate
from da_core.unknowns.levels import NUDGE, Evidence, score

Advance = Callable[..., tuple[State, Outcome]]

# A filter's covariance follows a new process noise only over some cycles, so the level that it uses
# changes by at most this factor in each. Set on scalar autoregressions.
_LARGEST_STEP = 1.5
_FIRST_PASSES = 8


class NoiseLevels:
    """Runs each cycle with the levels that are likeliest so far, and learns from it.

    A state's `levels` holds the `evidence`, the levels to be `used` next, and the beliefs of the
    `twins`. There is a twin filter for each level, unless the sensors' is the only one.
    """

    def __init__(self, problem: Augmentation) -> None:
        self._problem, levels = problem, problem.levels
        self._priors = [each.level_prior() for each in levels]
        self._of_sensors = [each.kind == "sensor noise" for each in levels]
        self._drifts = np.array([each.unknown.drift / each.stated.max() for each in levels])

    def begin(self, belief: Belief) -> dict[str, Any]:
        evidence, count = Evidence.none(self._priors), len(self._priors)
        twins = (
            [] if all(self._of_sensors) else [copy.deepcopy(_stored(belief)) for _ in range(count)]
        )
        return {"evidence": attrs.asdict(evidence), "used": evidence.mean, "twins": twins}

    def model(self, used: Array) -> StateSpaceModel:
        names = (each.name for each in self._problem.levels)
        return self._problem.model(dict(zip(names, used.tolist(), strict=True)))

    def noise(self, stated: GaussianNoise, used: Array) -> GaussianNoise:
        return scaled(stated, used[self._of_sensors][0]) if any(self._of_sensors) else stated

    def estimates(self, levels: Mapping[str, Any]) -> Iterator[tuple[Estimate, float, float]]:
        """Each level's mean and spread, as factors on the stated one."""
        evidence = levels["evidence"]
        return zip(self._problem.levels, evidence["mean"], evidence["spread"], strict=True)

    def advance(
        self, advance: Advance, state: State, observation: Observation, *screening: Any
    ) -> tuple[State, Outcome]:
        evidence, used = Evidence(**state.levels["evidence"]), state.levels["used"]
        if self._drifts.any():
            evidence = evidence.drifted(self._drifts**2 * (observation.time - state.time))
        noise = self.noise(observation.noise, used)
        if not evidence.cycles and any(self._of_sensors):
            noise = _Untried(observation.noise, partial(self._first_level, observation))
        seen = Observation(observation.time, observation.values, observation.operator, noise)
        generators = [copy.deepcopy(state.generator) for _ in state.levels["twins"]]
        after, outcome = advance(self.model(used), state, seen, *screening)

        usable, kept = outcome.screened.usable, np.flatnonzero(outcome.screened.kept())
        if usable is None:
            seen = Observation(seen.time, seen.values * np.nan, seen.operator, noise)
        else:
            operator = (
                seen.operator if len(kept) == len(seen.values) else seen.select(kept).operator
            )
            seen = Observation(seen.time, usable[0].values, operator, usable[0].noise)
            if isinstance(noise, _Untried) and isinstance(seen.noise, SettledNoise):
                used = np.where(self._of_sensors, seen.noise.level, used)
        twins, expected = [], list[Expectation | None]([None] * len(used))
        for i, generator in enumerate(generators):
            twin = State(state.time, Belief(**state.levels["twins"][i]), state.scheme, generator)
            nudges = np.where(np.arange(len(used)) == i, NUDGE, 1.0)
            nudged = Observation(
                seen.time, seen.values, seen.operator, self.noise(seen.noise, nudges)
            )
            try:
                twin, its = advance(self.model(used * nudges), twin, nudged, None, None)
            except FilterError:  # It starts again from the filter's own belief.
                twins.append(copy.deepcopy(_stored(after.belief)))
                continue
            twins.append(_stored(twin.belief))
            expected[i] = its.screened.usable and its.screened.usable[1]

        if usable is not None:
            found = score(seen, usable[1], expected, self._of_sensors)
            if isinstance(observation.noise, StudentNoise):
                dof = observation.noise.dof
                found = found._replace(fisher=found.fisher * dof / (dof + 3))
            evidence = evidence.after(found, used, self._priors)
            gradual = evidence.mean.clip(used / _LARGEST_STEP, used * _LARGEST_STEP)
            used = np.where(self._of_sensors, evidence.mean, gradual)
        levels = {"evidence": attrs.asdict(evidence), "used": used, "twins": twins}
        return after._replace(levels=levels), outcome

    def _first_level(
        self, observation: Observation, stated: GaussianNoise, residuals: Array, deviations: Array
    ) -> SettledNoise:
        """The noise that the first readings call for, before a wrong level can spoil the update."""
        priors = [self._priors[self._of_sensors.index(True)]]
        evidence, expected = Evidence.none(priors), Expectation(0 * residuals, deviations)
        level = evidence.mean
        for _ in range(_FIRST_PASSES):
            noise, last = scaled(stated, level[0]), level[0]
            if isinstance(noise, StudentNoise):
                noise = noise._settled(residuals, deviations)
            misses = Observation(observation.time, residuals, observation.operator, noise)
            level = evidence.after(score(misses, expected, [None], [True]), level, priors).mean
            if abs(math.log(level[0] / last)) < 0.05:
                break
        assert isinstance(noise, SettledNoise)
        return SettledNoise(noise, 1.0, noise.weights, noise.log_density_change, last)


@attrs.frozen(init=False, eq=False)
class _Untried(AdaptiveNoise):
    """A stated noise that no reading has tested yet."""

    stated: GaussianNoise
    settle: Callable[[GaussianNoise, Array, Array], SettledNoise]

    def __init__(self, stated: GaussianNoise, settle: Callable[..., SettledNoise]) -> None:
        self.__attrs_init__(stated.std, stated.cov, stated._factor, stated, settle)

    def select(self, sensors: NDArray[np.intp]) -> "_Untried":
        return _Untried(self.stated.select(sensors), self.settle)

    def _settled(self, residuals: Array, deviations: Array) -> SettledNoise:
        return self.settle(self.stated, residuals, deviations)


def _stored(belief: Belief) -> dict[str, Any]:
    kept = {"members": belief.members, "mean": belief.mean, "spread": belief.spread}
    return kept | {"carried": dict(belief.carried)}
