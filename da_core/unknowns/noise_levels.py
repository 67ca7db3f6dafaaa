"""Learning unknown noise levels as the loop runs."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from da_core.arrays import Array
from da_core.components.noise import StudentNoise
from da_core.errors import FilterError
from da_core.interfaces.belief import Belief, Expectation
from da_core.interfaces.model import StateSpaceModel
from da_core.interfaces.noise import GaussianNoise
from da_core.interfaces.observation import Observation
from da_core.loop.advance import Outcome, State, advance, analyse, predict
from da_core.loop.screening import Screening, screen
from da_core.unknowns.augmentation import Augmentation
from da_core.unknowns.estimates import Estimate
from da_core.unknowns.levels import NUDGE, LevelPosterior, score

Placed = Callable[[StateSpaceModel, Observation], tuple[StateSpaceModel, Observation]]
"""Gives the model and the observation that the loop is to use for these, such as workers'."""

# A filter's covariance follows a new process noise only over some cycles, so the level that it uses
# changes by at most this factor in each. Set on scalar autoregressions.
_LARGEST_STEP = 1.5
# A twin's lead comes from the levels of the past. Once its level has changed by this factor, that
# would misstate the present level's effect, so it starts again. Set on scalar random walks.
_OUTDATED = 1.3
_FIRST_PASSES = 8


class NoiseLevels:
    """Runs each cycle with the levels that are likeliest so far, and learns from it.

    A state's `levels` holds the `evidence`, the levels to be `used` next, the beliefs of the
    `twins`, and the levels with which those `began`. There is a twin filter for each level, unless
    the sensors' is the only one.
    """

    def __init__(self, problem: Augmentation) -> None:
        self._problem, levels = problem, problem.levels
        self._priors = [each.level_prior() for each in levels]
        self._of_sensors = [each.kind == "sensor noise" for each in levels]
        self._drifts = np.array([each.unknown.drift / each.stated.max() for each in levels])

    def begin(self, belief: Belief) -> dict[str, Any]:
        evidence, count = LevelPosterior.none(self._priors), len(self._priors)
        twins = (
            [] if all(self._of_sensors) else [copy.deepcopy(_stored(belief)) for _ in range(count)]
        )
        used = evidence.mean
        return {"evidence": attrs.asdict(evidence), "used": used, "twins": twins, "began": used}

    def model(self, used: Array) -> StateSpaceModel:
        names = (each.name for each in self._problem.levels)
        return self._problem.model(dict(zip(names, used.tolist(), strict=True)))

    def noise(self, stated: GaussianNoise, used: Array) -> GaussianNoise:
        return stated.scaled(used[self._of_sensors][0]) if any(self._of_sensors) else stated

    def estimates(self, levels: Mapping[str, Any]) -> Iterator[tuple[Estimate, float, float]]:
        """Each level's mean and spread, as factors on the stated one."""
        evidence = levels["evidence"]
        return zip(self._problem.levels, evidence["mean"], evidence["spread"], strict=True)

    def advance(
        self, state: State, observation: Observation, screening: Screening, placed: Placed
    ) -> tuple[State, Outcome]:
        evidence, used = LevelPosterior(**state.levels["evidence"]), state.levels["used"]
        if self._drifts.any():
            evidence = evidence.drifted(self._drifts**2 * (observation.time - state.time))
        generators = [copy.deepcopy(state.generator) for _ in state.levels["twins"]]
        noise = self.noise(observation.noise, used)
        seen = Observation(observation.time, observation.values, observation.operator, noise)
        model, read = placed(self.model(used), seen)
        prediction = predict(model, state, read, screening)
        if not evidence.cycles and any(self._of_sensors):
            first = screen(read, prediction.expected, prediction.offered, screening.reject)
            if first.usable is not None:
                level = self._first_level(
                    observation, np.flatnonzero(first.kept()), first.usable[1]
                )
                used = np.where(self._of_sensors, level, used)
                read = attrs.evolve(read, noise=observation.noise.scaled(level))
        after, outcome = analyse(prediction, state, read, screening)
        if (usable := outcome.screened.usable) is None:
            seen = Observation(seen.time, seen.values * np.nan, seen.operator, noise)
        else:
            kept = np.flatnonzero(outcome.screened.kept())
            operator = (seen.select(kept) if len(kept) < len(seen.values) else seen).operator
            seen = Observation(seen.time, usable[0].values, operator, usable[0].noise)
        twins: list[dict[str, Any] | None] = []
        expected: list[Expectation | None] = [None] * len(used)
        for i, generator in enumerate(generators):
            twin = State(state.time, Belief(**state.levels["twins"][i]), state.scheme, generator)
            belief, expected[i] = self._twin(placed, twin, seen, used, i)
            twins.append(belief)

        if usable is not None:
            found = score(seen, usable[1], expected, self._of_sensors)
            if isinstance(observation.noise, StudentNoise):
                dof = observation.noise.dof
                found = found._replace(fisher=found.fisher * dof / (dof + 3))
            evidence = evidence.after(found, used, self._priors)
            gradual = evidence.mean.clip(used / _LARGEST_STEP, used * _LARGEST_STEP)
            used = np.where(self._of_sensors, evidence.cautious(used, self._priors), gradual)
        began = state.levels["began"].copy()
        for i, belief in enumerate(twins):
            if belief is None or not 1 / _OUTDATED < used[i] / began[i] < _OUTDATED:
                twins[i], began[i] = copy.deepcopy(_stored(after.belief)), used[i]
        levels = {"evidence": attrs.asdict(evidence), "used": used, "twins": twins, "began": began}
        return after._replace(levels=levels), outcome

    def _twin(
        self, placed: Placed, twin: State, seen: Observation, used: Array, level: int
    ) -> tuple[dict[str, Any] | None, Expectation | None]:
        """The next belief of one level's twin, unless it diverged, and what it expected to read."""
        nudges = np.where(np.arange(len(used)) == level, NUDGE, 1.0)
        nudged = Observation(seen.time, seen.values, seen.operator, self.noise(seen.noise, nudges))
        try:
            model, nudged = placed(self.model(used * nudges), nudged)
            twin, outcome = advance(model, twin, nudged, Screening())
        except FilterError:
            return None, None
        usable = outcome.screened.usable
        return _stored(twin.belief), None if usable is None else usable[1]

    def _first_level(
        self, observation: Observation, kept: NDArray[np.intp], expected: Expectation
    ) -> float:
        """The level that the first readings call for, before a wrong one can spoil the update."""
        if not np.isfinite(expected.mean).all() or not np.isfinite(expected.deviations).all():
            raise FilterError("the predicted readings are not finite. The filter has diverged.")
        priors, stated = [self._priors[self._of_sensors.index(True)]], observation.select(kept)
        evidence = LevelPosterior.none(priors)
        level = evidence.mean
        for _ in range(_FIRST_PASSES):
            noise, last = stated.noise.scaled(level[0]), level[0]
            if weighted := noise.reweighting(stated.values, expected.mean, expected.deviations):
                noise = weighted.noise
            found = score(attrs.evolve(stated, noise=noise), expected, [None], [True])
            level = evidence.after(found, level, priors).cautious(level, priors)
            if abs(math.log(level[0] / last)) < 0.05:
                break
        return float(level[0])


def migrated_levels(
    levels: Mapping[str, Any], migrated: Callable[[Belief], Belief]
) -> Mapping[str, Any]:
    """What a checkpoint of an earlier version stored, with its twins' beliefs in today's form."""
    twins = [_stored(migrated(Belief(**twin))) for twin in levels.get("twins", ())]
    return {**levels, "twins": twins} if twins else levels


def _stored(belief: Belief) -> dict[str, Any]:
    kept = {"members": belief.members, "mean": belief.mean, "spread": belief.spread}
    return kept | {"carried": dict(belief.carried)}
