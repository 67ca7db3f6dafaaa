"""What the Kalman filter and the hybrid share: a mean and a root, as the loop's belief."""

from abc import abstractmethod
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse import issparse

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
from da_core.algebra import (
    SMALL,
    Forecast,
    SquareRoot,
    condition,
    condition_small,
    inflation_factor,
    posterior_mode,
    regression_link,
    squares,
)
from da_plugins.lowrank.carried import kernels
from da_plugins.lowrank.carried.frames import frame
from da_plugins.lowrank.carried.links import Update, exact_link, limited_link
from da_plugins.lowrank.carried.motion import LinearForecast
from da_plugins.lowrank.carried.readings import Linearized, blend_of, condition_truncated, focused


class CarryingScheme(BeliefScheme):
    """Its members are laid out afresh from the root, so they have no identity."""

    iterations: int
    inflation: float | Inflation
    remedy: ClassVar[str] = "add process noise, or use lowrank.mixture if the prior is wide"

    @abstractmethod
    def _rank(self, members: int, size: int) -> int:
        """The most rows that the root may keep."""

    def _moved(self, belief: Belief, motion: LinearForecast, rng: Generator) -> Belief:
        shape = belief.members.shape
        if belief.notes is not None:
            belief.notes.update(moved=motion.rows, noise=motion.noise)
        root = root_of(belief).mapped(motion.rows).plus(motion.noise, self._rank(*shape), rng)
        carried = {**belief.carried, "memory": motion.memory, "missed": motion.missed}
        runs = {"model_runs": motion.runs}
        return believed(motion.mean, root, shape[0], carried, runs, motion.members)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        assert isinstance(expected, Linearized)
        assert belief.mean is not None
        before, noise, found = root_of(belief), observation.noise, None
        if self.iterations == 1 and noise.cov is None and not len(before.residual):
            readings = observation.values, expected.mean, expected.deviations, noise.std.ravel()
            found = condition_small(belief.mean, before.rows, *readings)
        if found is None:
            mean, root, diagnostics = self._updated(belief, observation, expected, rng)
        else:
            mean, root, diagnostics = found[0], SquareRoot(found[1], before.residual), {}
            if belief.notes is not None:
                belief.notes["update"] = Update(*_whitened(observation, expected), None)

        rule, successor = self.inflation, None
        if rule != 1:  # The members are a few samples, so the rule is shown the roots.
            responses, innovation = _whitened(observation, expected)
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
        members = len(belief.members)
        turn = (belief.carried.get("turn", 0) + members - 1) % max(len(root.stacked()), 1)
        result = believed(mean, root, members, {**belief.carried, "turn": turn}, diagnostics)
        result.successor, result.fit = successor, None if found is None else found[2]
        return result

    def _updated(
        self, belief: Belief, observation: Observation, expected: Linearized, rng: Generator
    ) -> tuple[Array, SquareRoot, dict[str, Any]]:
        """The analysis in every case, with its diagnostics."""
        assert belief.mean is not None
        mean, root, rank = belief.mean, root_of(belief), self._rank(*belief.members.shape)
        responses, innovation = _whitened(observation, expected)
        tangent = expected.tangent(observation.noise) if len(root.residual) else None
        if tangent is not None and "turn" not in belief.carried:
            errors = responses[: len(responses) - len(root.stacked())]
            root = focused(root, tangent, rank, rng)
            responses = np.concatenate([errors, tangent.forward(root.stacked())])

        diagnostics: dict[str, Any] = {}
        fitted = None
        if self.iterations > 1:
            products = not (
                isinstance(expected.jacobian, np.ndarray) or issparse(expected.jacobian)
            )
            fit = posterior_mode(
                mean, blend_of(root), observation, self.iterations, matrix_free=products
            )
            mean, diagnostics, innovation = fit.state, fit.diagnostics, 0 * innovation
            responses, fitted = fit.gain.jacobian.forward(root.stacked()), fit.coordinates
            tangent = None if tangent is None else fit.gain.jacobian
        if belief.notes is not None:
            belief.notes["update"] = Update(responses, innovation, fitted)
        if tangent is None:
            step, rows = condition(root.rows, responses, innovation)
            return mean + step, SquareRoot(rows, root.residual), diagnostics
        step, root = condition_truncated(root, tangent, responses, innovation)
        return mean + step, root.cut(rank, rng), diagnostics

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
    return SquareRoot(belief.carried["rows"], belief.carried["rest"])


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
    carried["rows"], carried["rest"] = root.rows, root.residual
    return Belief(samples if members is None else members, mean, spread, carried, diagnostics)


def _whitened(observation: Observation, expected: Expectation) -> tuple[Array, Array]:
    """The responses and the innovation."""
    whiten = observation.noise.whiten
    return whiten(expected.deviations), whiten(observation.values - expected.mean)


def _both_ways(rows: Array) -> Ensemble:
    """Members with the mean zero and exactly the covariance rowsᵀ rows."""
    members: Ensemble = (len(rows) - 0.5) ** 0.5 * np.concatenate([rows, -rows])
    return members
