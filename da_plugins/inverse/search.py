"""Gauss-Newton steps to the posterior's mode, with the prior and the errors learnt on the way."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array
from da_core.algebra import LeastSquares, Step, gauss_newton
from da_plugins.inverse import learning
from da_plugins.inverse.description import Errors, Term
from da_plugins.inverse.forward import OutOfRuns
from da_plugins.inverse.hierarchy import Hierarchy, Linear
from da_plugins.inverse.linear import Posterior
from da_plugins.inverse.outliers import with_outliers
from da_plugins.inverse.priors.edges import STAGES
from da_plugins.inverse.problem import Problem
from da_plugins.inverse.thinning import MOST_ROWS

_AMBITION = 0.01  # A step aims at no less than this share of the mean squared residual.
_CHORDS = 3  # The most corrections of one trial with the same gain.
_STAGES_AT_ONCE = 4
_OUTLIER_ROUNDS = 8
# A fit has converged once a step is shorter than this, in squared posterior standard deviations
# for each direction that the readings can see. Learnt variances make the mode itself less sure.
_NEAR, _NEAR_IF_LEARNT = 0.003, 0.05
_STALLED_NEAR = 0.5  # The same for a step that fails, as with a Jacobian that is a little off.
_EXACT = 1e-10  # Readings are linear if a step bends them by less than this share, squared.
_FOR_TEST = 4  # The runs that the fit leaves over.
_MOVED = 0.3  # Shared errors are found again once the state has moved by this share.


class Point(NamedTuple):
    """A latent state with all its readings.

    Args:
        dual: The prior's precision times the departure from its mean, if the prior is fixed.
        bend: The misfit by which the last step's readings left the linear model's.
        length: The share of that step that was taken.
    """

    latent: Array
    predicted: Array
    dual: Array | None = None
    bend: float = math.inf
    length: float = 0.0


class Tangent(NamedTuple):
    """The Jacobian, with the rows in the problem's `order`, and where it holds.

    `fitted` has its fitted rows, and keeps what has been worked out from them.
    """

    point: Point
    jacobian: Array
    fitted: Linear

    @classmethod
    def of(cls, problem: Problem, point: Point, jacobian: Array) -> "Tangent":
        rows = problem.fitted
        return cls(point, jacobian, Linear(jacobian[: len(rows)], np.zeros(len(rows)), rows))

    def linear(self, residual: Array, departure: Array) -> Linear:
        """The linear problem about a state with this residual and departure from the mean."""
        return attrs.evolve(self.fitted, innovation=residual + self.fitted.jacobian @ departure)


class _Direction(NamedTuple):
    point: Point
    change: Array
    readings: Array  # Their change along it.
    dual: Array  # That of the point where it ends.
    curvature: float  # The change's squared length under the prior, or 0 if that is not known.
    is_settled: bool  # Whether the noise has its own level, and the edges their last stage.


@attrs.define(eq=False)
class Search(LeastSquares[Point]):
    """Each step linearizes the readings, learns from that linear problem, and moves to its mode.

    The cost is −2 ln posterior, less a constant that changes from step to step. From a far start
    the noise is raised, so that a step does not chase what the linear model cannot predict.
    """

    problem: Problem
    hierarchy: Hierarchy
    rng: Generator
    errors: Errors
    shared: Callable[[Array], Sequence[Term]] | None = None
    tangent: Tangent | None = None
    temper: float = math.inf
    linear: Linear = attrs.field(init=False)
    posterior: Posterior = attrs.field(init=False)
    _step: Step | None = attrs.field(default=None, init=False)
    _shared_at: Array | None = attrs.field(default=None, init=False)
    _judges: bool = attrs.field(default=False, init=False)
    _reshapes: int = attrs.field(default=0, init=False)

    sufficient = 0.05
    shrink = 0.4
    shortest = 1e-4

    def run(self, start: Point, iterations: int) -> tuple[Point, bool, int]:
        """The last point, whether it has converged, and the steps that were taken."""
        (found,) = gauss_newton(self, [start], iterations)
        direction: _Direction = found.step.direction
        is_near = direction.is_settled and found.step.slope / 2 < _STALLED_NEAR * self._seen
        has_ended = found.stalled or self.problem.forward.left <= _FOR_TEST
        return found.point, found.converged or (has_ended and is_near), found.iterations

    def linearize(self, point: Point, iteration: int) -> Step:
        problem, departure = self.problem, point.latent - self.hierarchy.field.mean
        residual, is_linear = problem.residuals(point.predicted), self._is_linear(point)
        if not (is_kept := not is_linear and self._still_holds(point)):
            self._find_tangent(point, is_linear)
        assert self.tangent is not None
        self.linear = self.tangent.linear(residual, departure)
        jacobian = self.linear.jacobian
        if not is_kept:
            self._find_shared(point, departure)
        before = self.hierarchy
        self._learn(iteration, is_linear)
        if self._is_costly and self._step is not None and (is_kept or is_linear):
            self.hierarchy = learning.if_worthwhile(before, self.hierarchy, self.linear)
        self._cool(point, residual, is_linear)
        self.posterior = self.hierarchy.posterior(self.linear, self.temper)
        self._judge(point, residual, departure)

        posterior, innovation = self.posterior, self.linear.innovation[None]
        change = posterior.gain(innovation)[0] - departure
        readings, dual = jacobian @ change, posterior.solve(innovation)[0] @ jacobian
        curvature = 0.0 if point.dual is None else max(float(change @ (dual - point.dual)), 0.0)
        is_settled = self.temper == 1 and all(e.stage >= STAGES for e in self.hierarchy.edges)
        direction = _Direction(point, change, readings, dual, curvature, is_settled)
        slope = 2 * (posterior.misfit(readings) + curvature)
        cost = posterior.misfit(residual) - 2 * float(dual @ change) + curvature
        # With no curvature, the cost is too low at the start, and a good step may raise it.
        self._step = Step(cost + (point.dual is None) * self._near, slope, direction)
        text = f"step {iteration + 1}: misfit {math.sqrt(self._mean_square(residual)):.3g}"
        logging.getLogger("ellida.progress").info(text)
        return self._step

    def attempt(self, step: Step, length: float) -> tuple[Point, float]:
        """A trial, and then chord steps: the same gain, applied to what the linear model missed."""
        direction: _Direction = step.direction
        start, posterior = direction.point, self.posterior
        planned = self.problem.residuals(start.predicted) - length * direction.readings
        best, missed = (start, math.inf), np.zeros(len(planned))
        for _ in range(1 + _CHORDS):
            shift, pull = np.zeros((2, len(start.latent)))
            if missed.any():
                shift = posterior.gain(missed[None])[0]
                pull = posterior.solve(missed[None])[0] @ posterior.jacobian
            latent = start.latent + length * direction.change + shift
            try:
                predicted = self.problem.predict(latent[None])[0]
            except OutOfRuns:
                break
            residual, back = self.problem.residuals(predicted), (length - 1) * direction.change
            cost = posterior.misfit(residual) + (1 - length) ** 2 * direction.curvature
            cost += float(2 * direction.dual @ (back + shift) + pull @ (2 * back + shift))
            if not cost < best[1]:
                break
            before, missed = missed, residual - planned + posterior.jacobian @ shift
            dual = None
            if start.dual is not None:
                dual = start.dual + length * (direction.dual - start.dual) + pull
            best = Point(latent, predicted, dual, posterior.misfit(missed), length), cost
            is_worth = posterior.misfit(missed - before) > 0.02 * length * step.slope + self._near
            if not is_worth or cost > step.cost + 20 * step.slope:
                break
        return best

    def is_negligible(self, step: Step) -> bool:
        return bool(step.direction.is_settled and step.slope / 2 <= 1e-4 * self._near)

    def is_final(self, point: Point) -> bool:
        step = self._step
        return step is not None and step.direction.is_settled and step.slope / 2 <= self._near

    def pursued(self, fits: list[Any], going: list[int], rounds: int) -> list[int]:
        return going if self.problem.forward.left > _FOR_TEST else []

    @property
    def _seen(self) -> int:
        return min(*self.linear.jacobian.shape, self.hierarchy.prior.size)

    @property
    def _near(self) -> float:
        return self._seen * (_NEAR_IF_LEARNT if self.hierarchy.learns_prior else _NEAR)

    @property
    def _is_costly(self) -> bool:
        """Whether the readings are many, and learnt variances leave the mode unsure anyway."""
        return len(self.problem.fitted) > MOST_ROWS and self.hierarchy.learns_prior

    def _mean_square(self, residual: Array) -> float:
        """That of the readings' residuals in units of the noise, were there no outliers."""
        rows = self.problem.fitted_readings
        variances = (self.hierarchy.sound_noise + self.hierarchy.excess)[rows]
        variances = variances + np.square(self.hierarchy.shared_root[rows]).sum(axis=1)
        return float(np.mean(residual[: len(rows)] ** 2 / variances))

    def _is_linear(self, point: Point) -> bool:
        step = self._step
        return step is not None and point.length == 1 and point.bend <= _EXACT * step.slope

    def _still_holds(self, point: Point) -> bool:
        """Whether a costly linear model gives the readings here to within their errors.

        Further steps then keep it, and with it the factor of the readings' covariance.
        """
        if self.tangent is None or self._step is None or not self._is_costly:
            return False
        old, fitted = self.tangent.point, self.tangent.fitted
        missed = (point.predicted - old.predicted)[fitted.rows]
        missed -= fitted.jacobian @ (point.latent - old.latent)
        return self.temper == 1 and point.length == 1 and self.posterior.misfit(missed) < self._seen

    def _find_tangent(self, point: Point, is_linear: bool) -> None:
        """A new Jacobian if one is needed, or Broyden's update of the last if the runs are few."""
        problem, old = self.problem, self.tangent
        if old is not None and (is_linear or old.point.latent is point.latent):
            self.tangent = old._replace(point=point)
        elif old is None or problem.forward.left >= problem.jacobian_runs + 2 * _FOR_TEST:
            spread = None
            if self._step is not None:
                if problem.directions is not None:
                    spread = np.sqrt(self.posterior.variances())
                del self.linear, self.posterior  # They hold the old one, which may be large.
            self.tangent = old = None
            jacobian = problem.jacobian(point.latent, point.predicted, spread)
            self.tangent = Tangent.of(problem, point, jacobian)
        else:
            moved = along = point.latent - old.point.latent
            if point.dual is not None and old.point.dual is not None:
                along = point.dual - old.point.dual
            missed = (point.predicted - old.point.predicted)[problem.order] - old.jacobian @ moved
            update = np.outer(missed, along / max(float(along @ moved), 1e-300))
            self.tangent = Tangent.of(problem, point, old.jacobian + update)

    def _find_shared(self, point: Point, departure: Array) -> None:
        if self.shared is None:
            return
        moved = point.latent - self._shared_at if self._shared_at is not None else 0 * departure
        if np.linalg.norm(moved) > _MOVED * np.linalg.norm(departure):
            terms = self.shared(self.problem.state(point.latent))
            self.hierarchy = attrs.evolve(self.hierarchy, shared=terms)
        elif self._shared_at is not None:
            return
        self._shared_at = point.latent

    def _learn(self, iteration: int, is_linear: bool) -> None:
        hierarchy, linear = self.hierarchy, self.linear
        if hierarchy.field.relative:
            hierarchy = hierarchy.with_field(hierarchy.field, hierarchy.matched_scale(linear))
        if hierarchy.edges and not hierarchy.edges[0].stage:
            mean = hierarchy.learnt(linear, 5).posterior(linear).gain(linear.innovation[None])[0]
            hierarchy = hierarchy.reweighted(mean)
        hierarchy = hierarchy.learnt(linear, 4 if iteration and not is_linear else 12)
        # The shape is sought on the way, and again once the readings are nearly fitted.
        is_near = is_linear or self.temper == 1
        if iteration and (self._reshapes == 0 or (self._reshapes == 1 and is_near)):
            self._reshapes = 1 + is_near
            hierarchy = learning.reshaped(hierarchy, linear).learnt(linear, 4)
        if hierarchy.edges and (stages := STAGES - hierarchy.edges[0].stage) > 0:
            stages = stages if is_linear else min(stages, _STAGES_AT_ONCE)
            hierarchy = learning.sharpened(hierarchy, linear, stages, self.rng)
        self.hierarchy = hierarchy

    def _judge(self, point: Point, residual: Array, departure: Array) -> None:
        """Outliers are sought once the step no longer explains most of the residual.

        Before that, a sound reading that is far from linear would lose its weight, and stay out.
        """
        posterior, linear = self.posterior, self.linear
        if not self._judges:
            change = posterior.gain(linear.innovation[None])[0] - departure
            explained = posterior.misfit(linear.jacobian @ change)
            most = posterior.misfit(residual) / 2 if point.length >= self.shrink else 0.0
            self._judges = explained < max(most, self._seen)
        for _ in range(_OUTLIER_ROUNDS * (self.errors.are_weighed and self._judges)):
            before, count = self.hierarchy, len(self.problem.fitted_readings)
            plain = self.posterior if self.temper == 1 else before.posterior(linear)
            found = with_outliers(before, plain, linear, count, self.errors)
            new, old = (before.sound_noise + each.excess for each in (found, before))
            if np.allclose(new, old, rtol=0.25 if self.errors.dof is None else 0.05, atol=0):
                break
            # With many readings, other variances would cost as much as another step.
            self.hierarchy = found if len(linear.rows) > MOST_ROWS else found.learnt(linear, 3)
            self.posterior = self.hierarchy.posterior(linear, self.temper)

    def _cool(self, point: Point, residual: Array, is_linear: bool) -> None:
        """The factor on the noise falls at every step, and fast where the linear model holds."""
        holds = self._step is not None and point.bend < 0.01 * self._step.slope
        most = 1.0 if is_linear else self.temper / (100 if holds else 3)
        self.temper = max(1.0, min(_AMBITION * self._mean_square(residual), most))
