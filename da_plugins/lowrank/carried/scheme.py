"""What the Kalman filter and the hybrid share: a mean and a root, as the loop's belief."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Array,
    Belief,
    BeliefScheme,
    Ensemble,
    Expectation,
    Inflation,
    Link,
    Observation,
    Outputs,
)
from da_core.algebra import SMALL, Forecast, SquareRoot, inflation_factor, regression_link, squares
from da_plugins.lowrank.carried import kernels, small
from da_plugins.lowrank.carried.frames import frame
from da_plugins.lowrank.carried.links import Update, exact_link, limited_link
from da_plugins.lowrank.carried.motion import LinearForecast
from da_plugins.lowrank.carried.readings import Linearized
from da_plugins.lowrank.carried.updates import (
    HOLDS,
    Posterior,
    Whitened,
    fit_of,
    iterated,
    linearization_error,
    one_step,
)

_CURED = 0.01  # The share of the linearization's error that iterating may leave.
_FADING = 0.5  # What a cycle leaves of the last such error, which spares futile iterations.
_VERSION_2_NAMES = {"rest": "residual", "shortfall": "noise_test", "doubt": "uncertainty"}


class CarryingScheme(BeliefScheme):
    """Its members are laid out afresh from the root, so they have no identity."""

    iterations: int | None
    inflation: float | Inflation
    remedy: ClassVar[str] = "add process noise, or use lowrank.mixture if the prior is wide"

    @abstractmethod
    def _rank(self, belief: Belief) -> int:
        """The most rows that the root may keep."""

    def migrated(self, belief: Belief, version: int, rng: Generator) -> Belief:
        if version == 2:
            return attrs.evolve(belief, carried=_renamed(belief.carried))
        return super().migrated(belief, version, rng)

    def _moved(self, belief: Belief, motion: LinearForecast, rng: Generator) -> Belief:
        if belief.notes is not None:
            belief.notes.update(moved=motion.rows, noise=motion.noise)
        root = root_of(belief).mapped(motion.rows).plus(motion.noise, self._rank(belief), rng)
        carried = {**belief.carried, "memory": motion.memory, "missed": motion.missed}
        runs = {"model_runs": motion.runs}
        return believed(motion.mean, root, len(belief.members), carried, runs, motion.members)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        assert isinstance(expected, Linearized)
        is_plain, error = self.inflation == 1 and self.iterations is None, None
        if is_plain and (single := small.update(belief, observation, expected)) is not None:
            assert single.mean is not None
            if self._is_checked(belief, single.mean, observation, expected):
                return single
            if (error := linearization_error(belief, single.mean, observation, expected)) < HOLDS:
                if incurable := belief.carried.get("incurable"):
                    single.carried = {**single.carried, "incurable": _FADING * incurable}
                return single
        before, carried, members = root_of(belief), dict(belief.carried), len(belief.members)
        if len(before.residual) and "turn" not in carried:  # The first readings.
            before, expected = expected.focused(before, observation.noise, self._rank(belief), rng)
        posterior = self._posterior(belief, before, observation, expected, error)
        root, diagnostics = posterior.root, posterior.diagnostics
        if len(root.residual):
            root = root.cut(self._rank(belief), rng)
        if belief.notes is not None:
            linear = Update(*Whitened.of(observation, expected), None)
            belief.notes["update"] = posterior.update or linear

        rule, successor = self.inflation, None
        if rule != 1:  # The members are a few samples, so the rule is shown the roots.
            responses, innovation = Whitened.of(observation, expected)
            both = _both_ways(responses[-len(before.stacked()) :])
            shown = Forecast(
                _both_ways(before.stacked()), both / (len(both) - 1) ** 0.5, innovation
            )
            factor, following = inflation_factor(rule, shown, _both_ways(root.stacked()))
            root = root.mapped(root.stacked() * factor)
            if belief.notes is not None:
                belief.notes["inflation"] = float(np.mean(factor))
            if isinstance(rule, Inflation):
                diagnostics["inflation"] = float(np.mean(factor))
                successor = None if following is rule else attrs.evolve(self, inflation=following)  # type: ignore[misc]
        carried["incurable"] = posterior.error
        carried["turn"] = (carried.get("turn", 0) + members - 1) % max(len(root.stacked()), 1)
        result = believed(posterior.mean, root, members, carried, diagnostics)
        result.successor, result.fit = successor, posterior.fit
        return result

    def _posterior(
        self,
        belief: Belief,
        root: SquareRoot,
        observation: Observation,
        expected: Linearized,
        error: float | None,
    ) -> Posterior:
        """One step, or as many as `iterations` or the linearization's `error` call for."""
        mean = belief.mean
        assert mean is not None
        if self.iterations is not None and self.iterations > 1:
            return iterated(mean, root, observation, expected, self.iterations)
        single = one_step(mean, root, observation, expected)
        if error is None:
            if self.iterations == 1 or self._is_checked(belief, single.mean, observation, expected):
                return single
            error = linearization_error(belief, single.mean, observation, expected)
        if error >= HOLDS and expected.members is None:
            with np.errstate(all="ignore"):
                measured = expected.with_errors(mean, belief.members, observation)
            if np.isfinite(measured.deviations).all():
                single = one_step(mean, root, observation, measured)
                single.update = Update(*Whitened.of(observation, measured), None)
                single.fit = single.fit or fit_of(*single.update[:2], observation.noise)
                error = linearization_error(belief, single.mean, observation, measured)
        # Where the operator is about as curved across the posterior as it was before, the mode's
        # narrow Gaussian would be false. The single step has allowed for that curvature. After a
        # forecast that was itself approximate, the mode is trusted only if none of it is left.
        cured = _CURED * error
        if belief.carried.get("missed") is not None:
            cured = min(cured, HOLDS)
        single.error = _FADING * belief.carried.get("incurable", 0.0)
        if error < HOLDS or single.error > cured:
            return single
        pattern = frame(len(belief.members), len(root.stacked()), belief.carried.get("turn", 0))
        posterior = iterated(mean, root, observation, expected, None, pattern)
        single.error = posterior.error
        return posterior if posterior.error < cured else single

    def _is_checked(
        self, belief: Belief, mean: Array, observation: Observation, expected: Expectation
    ) -> bool:
        """Whether the linearization is already known to hold as far as this new mean."""
        return False

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        beliefs = before, notes.get("forecast", before), after
        roots = [root_of(belief) for belief in beliefs if belief.mean is not None]
        is_limited = any(len(root.residual) for root in roots)
        if len(roots) == len(beliefs):
            return limited_link(roots, notes) if is_limited else exact_link(roots[0].rows, notes)
        if is_limited:  # A hybrid begins or ends a blend. The past does without these readings.
            moved = {"moved": notes["moved"][: len(roots[0].rows)]} if "moved" in notes else {}
            notes = {"forecast": beliefs[1], **moved}
        return regression_link(before, after, notes, root_of=lambda belief: root_of(belief).rows)


def root_of(belief: Belief) -> SquareRoot:
    return SquareRoot(belief.carried["rows"], belief.carried["residual"])


def believed(
    mean: Array,
    root: SquareRoot,
    count: int,
    carried: dict[str, Any],
    diagnostics: Outputs,
    members: Ensemble | None = None,
) -> Belief:
    """The belief with this mean and root. Unless they are given, its members sample them."""
    rows = root.stacked()
    pattern = frame(count if members is None else 0, len(rows), carried.get("turn", 0))
    if rows.size <= SMALL * SMALL:
        samples, spread = np.empty((len(pattern), len(mean))), np.empty(len(mean))
        kernels.lay_out(mean, np.ascontiguousarray(rows), pattern, samples, spread)
    else:
        samples, spread = mean + pattern.dot(rows), np.sqrt(squares(rows))
    carried["rows"], carried["residual"] = root.rows, root.residual
    return Belief(samples if members is None else members, mean, spread, carried, diagnostics)


def _renamed(carried: Mapping[str, Any]) -> dict[str, Any]:
    return {
        _VERSION_2_NAMES.get(name, name): _renamed(value) if isinstance(value, dict) else value
        for name, value in carried.items()
    }


def _both_ways(rows: Array) -> Ensemble:
    """Members with the mean zero and exactly the covariance rowsᵀ rows."""
    members: Ensemble = (len(rows) - 0.5) ** 0.5 * np.concatenate([rows, -rows])
    return members
